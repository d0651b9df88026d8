import { spawnSync } from 'node:child_process';
import { chmodSync, chownSync, mkdtempSync, readdirSync, statSync } from 'node:fs';
import path from 'node:path';
import { isRoot } from '../../config/data-dir.js';
import { StartupError } from '../../config/startup-error.js';

const NOBODY = 65534;

/** Spawn options for PostgreSQL's programs. They refuse to run as root, and must not inherit the hub's secrets. */
export const asDatabaseAccount = () => ({
  cwd: '/',
  env: { PATH: '/usr/bin:/bin', LC_ALL: 'C' },
  ...(isRoot() ? { uid: NOBODY, gid: NOBODY } : {}),
});

export function giveToDatabaseAccount(file: string): void {
  if (isRoot()) chownSync(file, NOBODY, NOBODY);
}

export function privateTempDirectory(prefix: string): string {
  const directory = mkdtempSync(prefix);
  giveToDatabaseAccount(directory);
  return directory;
}

/** Lets the database account into the data directory, whose secret files stay owner-only. */
export function admitDatabaseAccount(dataDir: string, report: (message: string) => void): void {
  if (!isRoot()) return;
  const { mode } = statSync(dataDir);
  if ((mode & 0o001) === 0) {
    chmodSync(dataDir, mode | 0o001);
    if (readdirSync(dataDir).length > 0)
      report(`Other accounts may now enter, but not list, ${dataDir}: the embedded database runs as uid ${NOBODY}.`);
  }
  const canEnter = (directory: string) =>
    spawnSync('/bin/sh', ['-c', 'cd "$0"', directory], asDatabaseAccount()).status === 0;
  let closed: string | undefined;
  for (let directory = dataDir; directory !== '/' && !canEnter(directory); directory = path.dirname(directory)) {
    closed = directory;
  }
  if (closed) {
    throw new StartupError(
      `The embedded database runs as uid ${NOBODY} when the hub is root, and that account cannot enter ${closed}. ` +
        `Choose another HANDFAST_DATA_DIR, run "chmod o+x ${closed}", or set DATABASE_URL.`,
    );
  }
}
