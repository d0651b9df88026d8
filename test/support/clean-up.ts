import { chmodSync, mkdtempSync, rmSync } from 'node:fs';

const steps: (() => unknown)[] = [];

/** Runs `step` when the current test ends. The last one registered runs first. */
export function afterTest(step: () => unknown) {
  steps.push(step);
}

afterEach(async () => {
  for (const step of steps.splice(0).reverse()) await step();
});

export function tempDirectory() {
  const directory = mkdtempSync('/tmp/handfast-test-');
  chmodSync(directory, 0o755);
  afterTest(() => rmSync(directory, { recursive: true, force: true, maxRetries: 10 }));
  return directory;
}
