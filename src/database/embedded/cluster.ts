import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { StartupError } from '../../config/startup-error.js';
import { readOrCreateSecretFile } from '../../wire/private-file.js';
import { asDatabaseAccount, giveToDatabaseAccount, privateTempDirectory } from './account.js';

export const DATABASE_USER = 'handfast';

export interface Cluster {
  directory: string;
  password: string;
}

/** The database's files. They are made aside and renamed into place, so an interrupted start leaves no half of them. */
export function openCluster(dataDir: string, binaries: string): Cluster {
  const directory = path.join(dataDir, 'postgres');
  const passwordFile = path.join(dataDir, 'postgres-password');
  if (existsSync(directory) && !existsSync(passwordFile)) {
    throw new StartupError(
      `${passwordFile} is missing, and the database in ${directory} cannot be opened without it. Restore it.`,
    );
  }
  const password = readOrCreateSecretFile(passwordFile, () => randomBytes(24).toString('hex'));
  if (existsSync(directory)) return { directory, password };

  const draft = privateTempDirectory(`${directory}.new-`);
  try {
    const [files, handover] = [path.join(draft, 'files'), path.join(draft, 'password')];
    writeFileSync(handover, password, { mode: 0o600 });
    giveToDatabaseAccount(handover);
    const options = ['-U', DATABASE_USER, '-E', 'UTF8', '--locale=C', '-A', 'scram-sha-256', `--pwfile=${handover}`];
    const { status, stderr, error } = spawnSync(
      path.join(binaries, 'initdb'),
      [...options, files],
      asDatabaseAccount(),
    );
    if (status !== 0 && String(stderr).includes('effective user ID')) {
      throw new StartupError(
        'PostgreSQL needs its user to be in /etc/passwd, and this one is not. Run as a user that is, or set DATABASE_URL.',
      );
    }
    if (status !== 0)
      throw new StartupError(`The embedded database could not be created: ${error?.message ?? stderr.toString()}`);
    if (!existsSync(directory)) renameSync(files, directory);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return { directory, password };
}
