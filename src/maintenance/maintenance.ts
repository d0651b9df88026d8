import { existsSync, statSync } from 'node:fs';
import { createDataDirectory } from '../config/create-data-dir.js';
import { clusterDirectory, masterKeyFile } from '../config/data-dir.js';
import type { Environment } from '../config/env-file.js';
import { HubSettings } from '../config/hub.settings.js';
import { checkSettings } from '../config/settings-group.js';
import { StartupError } from '../config/startup-error.js';
import { opensDataKeys } from '../keys/data-keys.js';
import { HubSecretRepository } from '../keys/hub-secret.repository.js';
import { messageOf } from '../wire/errors.js';
import { readTextFile } from '../wire/private-file.js';
import { requireWhole } from './backup-format.js';
import { type BackedUp, backUp } from './backup.js';
import { requireStopped, withDatabase, withScratchDatabase } from './direct-access.js';
import { loadFile, restore, type Restored } from './restore.js';
import { type Rotated, rotateMasterKey } from './rotate-master-key.js';

/** Work on the database itself, which needs no running hub. */
export class Maintenance {
  private readonly settings: HubSettings;

  constructor(env: Environment, envProblems: string[]) {
    checkSettings([HubSettings], env, envProblems);
    this.settings = new HubSettings(env);
  }

  get masterKeyPlace(): string {
    return this.settings.masterKey ? 'HANDFAST_MASTER_KEY' : masterKeyFile(this.settings.dataDir);
  }

  backUp(file: string): Promise<BackedUp> {
    this.requireData();
    return withDatabase(this.settings, (database) => backUp(database, file), { readOnly: true });
  }

  /** Restores the file into a scratch database, and tries the master key on it if that is at hand. */
  async verify(file: string): Promise<Restored & { masterKeyChecked: boolean }> {
    const failure = (cause: string) => `${file} cannot be restored: ${cause}.`;
    // Creating a database takes seconds, so check first that the file is not damaged.
    await requireWhole(file).catch((error: unknown) => {
      throw new StartupError(failure(messageOf(error)));
    });
    return withScratchDatabase(async (database) => {
      await database.rows('begin');
      const restored = await loadFile(database, file, failure);
      const masterKey = this.settings.masterKey ?? readTextFile(masterKeyFile(this.settings.dataDir));
      if (masterKey !== undefined && !(await opensDataKeys(new HubSecretRepository(database), masterKey)))
        throw new StartupError(
          `${file} is whole, but the master key in ${this.masterKeyPlace} does not match it. Give the key of its time in HANDFAST_MASTER_KEY.`,
        );
      return { ...restored, masterKeyChecked: masterKey !== undefined };
    });
  }

  restore(file: string, replace: boolean): Promise<Restored> {
    createDataDirectory(this.settings.dataDir);
    return withDatabase(this.settings, async (database) => {
      await requireStopped(database);
      return restore(database, this.settings, file, replace);
    });
  }

  rotateMasterKey(): Promise<Rotated> {
    this.requireData();
    return withDatabase(this.settings, (database) => rotateMasterKey(database, this.settings));
  }

  private requireData(): void {
    const { databaseUrl, dataDir } = this.settings;
    if (databaseUrl === undefined && existsSync(dataDir) && !existsSync(`${dataDir}/.`))
      throw new StartupError(`This user may not enter ${dataDir}. Run this as the account that owns it, or as root.`);
    if (databaseUrl === undefined && !statSync(clusterDirectory(dataDir), { throwIfNoEntry: false }))
      throw new StartupError(
        `There is no database in ${dataDir}. Set HANDFAST_DATA_DIR or DATABASE_URL as for the hub.`,
      );
  }
}
