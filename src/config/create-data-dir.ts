import { chmodSync, mkdirSync } from 'node:fs';
import path from 'node:path';
import { messageOf } from '../wire/errors.js';
import { isRoot } from './data-dir.js';
import { StartupError } from './startup-error.js';

export function createDataDirectory(dataDir: string): void {
  try {
    const firstMade = mkdirSync(dataDir, { recursive: true, mode: 0o700 });
    // Under root, the embedded database's account has to pass through whatever was made here.
    if (firstMade && isRoot())
      for (let made = dataDir; made.startsWith(firstMade); made = path.dirname(made)) chmodSync(made, 0o755);
  } catch (error) {
    throw new StartupError(
      `Cannot create the data directory: ${messageOf(error)}. Set HANDFAST_DATA_DIR to a place you can write to.`,
    );
  }
}
