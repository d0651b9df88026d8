import { existsSync } from 'node:fs';
import path from 'node:path';
import { createDataDirectory } from '../config/create-data-dir.js';
import { masterKeyFile } from '../config/data-dir.js';
import type { Environment } from '../config/env-file.js';
import { HubSettings } from '../config/hub-settings.js';
import { checkSettings } from '../config/settings-group.js';
import { StartupError } from '../config/startup-error.js';
import { rotateMasterKey } from '../keys/data-keys.js';
import { backUp } from './backup.js';
import { requireStopped, tablesOf, withDatabase } from './direct-access.js';
import { restore, type Restored } from './restore.js';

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

  backUp(file: string): Promise<number> {
    this.requireData();
    return withDatabase(this.settings, (database) => backUp(database, file));
  }

  restore(file: string, replace: boolean): Promise<Restored> {
    createDataDirectory(this.settings.dataDir);
    return withDatabase(this.settings, async (database) => {
      await requireStopped(database);
      return restore(database, this.settings, file, replace);
    });
  }

  rotateMasterKey(): Promise<void> {
    this.requireData();
    return withDatabase(this.settings, async (database) => {
      await requireStopped(database);
      if (!(await tablesOf(database)).includes('hub_secrets'))
        throw new StartupError('No hub has used this database. Check DATABASE_URL.');
      await rotateMasterKey(database, this.settings, this.settings.newMasterKey);
      await database.rows(
        `insert into audit (at, last_at, count, action, outcome, actor) values (now(), now(), 1, 'master_key.rotate', 'ok', 'command line')`,
      );
    });
  }

  private requireData(): void {
    const { databaseUrl, dataDir } = this.settings;
    if (databaseUrl === undefined && !existsSync(path.join(dataDir, 'postgres')))
      throw new StartupError(
        `There is no database in ${dataDir}. Set HANDFAST_DATA_DIR or DATABASE_URL as for the hub.`,
      );
  }
}
