import { networkInterfaces } from 'node:os';

/** Defines tests that would send packets outward, and so run only where there is nothing but loopback. */
export function whereIsolated(what: string, define: () => void) {
  const isIsolated = Object.values(networkInterfaces()).every((addresses) =>
    addresses?.every(({ internal }) => internal),
  );
  if (isIsolated || process.env.TEST_ON_THIS_NETWORK) return define();
  if (process.env.CI) throw new Error(`The tests of ${what} need a network namespace, and CI must run them.`);
  process.stderr.write(
    `Skipping the tests of ${what}: there is no network namespace. Set TEST_ON_THIS_NETWORK=1 to run them anyway.\n`,
  );
  test.skip(what, () => undefined);
}
