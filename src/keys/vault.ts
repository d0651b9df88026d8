import { createHmac, randomBytes } from 'node:crypto';
import { masterKeyFile } from '../config/data-dir.js';
import type { HubSettings } from '../config/hub-settings.js';
import { hexKey } from '../config/setting.js';
import { StartupError } from '../config/startup-error.js';
import type { Database, Queries } from '../database/database.js';
import { readOrCreateSecretFile, readTextFile } from '../wire/private-file.js';
import type { HubSecretEntity } from './key.entity.js';
import { MasterKey } from './master-key.js';

const FINGERPRINT_KEY = 'fingerprint-key';

export const randomHexKey = (): string => randomBytes(32).toString('hex');

async function findMasterKey(
  database: Database,
  { masterKey, dataDir }: HubSettings,
): Promise<{ hex: string; source: string }> {
  if (masterKey) return { hex: masterKey, source: 'HANDFAST_MASTER_KEY' };
  const file = masterKeyFile(dataDir);
  if (readTextFile(file) === undefined && (await database.rows('select from hub_secrets limit 1')).length > 0) {
    throw new StartupError(
      `This database's secrets need their master key. Set HANDFAST_MASTER_KEY, or restore ${file}.`,
    );
  }
  const hex = readOrCreateSecretFile(file, randomHexKey);
  if (hexKey.parse(hex) === undefined) throw new StartupError(`The master key in ${file} must be 64 hex digits.`);
  return { hex, source: file };
}

/** Keeps secrets under the master key. */
export class Vault extends MasterKey {
  #fingerprintKey = '';

  private constructor(
    masterKeyHex: string,
    private readonly database: Database,
  ) {
    super(masterKeyHex);
  }

  static async unlock(database: Database, settings: HubSettings): Promise<Vault> {
    const { hex, source } = await findMasterKey(database, settings);
    const vault = new Vault(hex, database);
    const sealed = await vault.sealedOnce(FINGERPRINT_KEY, randomHexKey());
    try {
      vault.#fingerprintKey = vault.open(sealed, FINGERPRINT_KEY);
    } catch {
      throw new StartupError(
        `The master key in ${source} does not match this database. Give the key that the database was first started with.`,
      );
    }
    return vault;
  }

  /** Recognises a secret without revealing it. It is keyed, so a stolen database is no help in guessing. */
  fingerprint(secret: string): string {
    return createHmac('sha256', this.#fingerprintKey).update(secret).digest('hex');
  }

  /** A secret of the hub itself, which is `first` unless some replica stored one before. */
  async hubSecret(name: string, first: string): Promise<string> {
    return this.open(await this.sealedOnce(name, first), name);
  }

  /** Several, as of one instant. */
  async hubSecrets(...names: string[]): Promise<(string | undefined)[]> {
    const rows = await this.database.rows<HubSecretEntity>('select * from hub_secrets where name = any($1)', [names]);
    const secrets = new Map(rows.map(({ name, sealed }) => [name, this.open(sealed, name)]));
    return names.map((name) => secrets.get(name));
  }

  async setHubSecret(transaction: Queries, name: string, secret: string | null): Promise<void> {
    if (secret === null) await transaction.rows('delete from hub_secrets where name = $1', [name]);
    else
      await transaction.rows('insert into hub_secrets values ($1, $2) on conflict (name) do update set sealed = $2', [
        name,
        this.seal(secret, name),
      ]);
  }

  private async sealedOnce(name: string, first: string): Promise<Buffer> {
    const statement =
      'insert into hub_secrets values ($1, $2) on conflict (name) do update set sealed = hub_secrets.sealed returning sealed';
    return (await this.database.row<HubSecretEntity>(statement, [name, this.seal(first, name)])).sealed;
  }
}
