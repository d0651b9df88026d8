import { existsSync, readFileSync } from 'node:fs';
import path from 'node:path';

/** Defines tests on bytes recorded from an original program. They lie outside the project, and only CI insists on them. */
export function withVectors(name: string, define: (vectors: any) => void) {
  const file = path.resolve('../shared/vectors', `${name}.json`);
  if (existsSync(file)) return define(JSON.parse(readFileSync(file, 'utf8')));
  if (process.env.CI) throw new Error(`${file} is missing, and CI must run the vectors.`);
  process.stderr.write(`Skipping the ${name} vectors: ${file} is not there.\n`);
  test.skip(`the ${name} vectors`, () => undefined);
}
