import { createHmac } from 'node:crypto';
import type { Queries } from '../database/queries.js';
import { randomHexKey } from '../wire/secrets.js';
import type { DataKeyList } from './data-key-list.js';
import type { HubSecretRepository } from './hub-secret.repository.js';
import type { MasterKeyService } from './master-key.service.js';

const FINGERPRINT_KEY = 'fingerprint-key';

/** Keeps secrets under the data keys. */
export class VaultService {
  #fingerprintKey = '';

  private constructor(
    private readonly keys: DataKeyList,
    private readonly secrets: HubSecretRepository,
    private readonly refreshKeys: () => Promise<void>,
  ) {}

  static async unlock(secrets: HubSecretRepository, masterKey: MasterKeyService): Promise<VaultService> {
    const vault = new VaultService(await masterKey.unlock(), secrets, masterKey.refresh);
    vault.#fingerprintKey = await vault.hubSecret(FINGERPRINT_KEY, randomHexKey());
    return vault;
  }

  seal(secret: string, purpose: string): Buffer {
    return this.keys.seal(secret, purpose);
  }

  open(sealed: Buffer, purpose: string): string {
    return this.keys.open(sealed, purpose);
  }

  /** Takes up the latest rotation first, if one of these values is under a key that this replica lacks. */
  async catchUpWith(sealed: Buffer[]): Promise<void> {
    if (!sealed.every((value) => this.keys.hasKeyOf(value))) await this.refreshKeys();
  }

  /** Recognises a secret without revealing it. It is keyed, so a stolen database is no help in guessing. */
  fingerprint(secret: string): string {
    return createHmac('sha256', this.#fingerprintKey).update(secret).digest('hex');
  }

  /** A secret of the hub itself, which is `first` unless some replica stored one before. */
  async hubSecret(name: string, first: string): Promise<string> {
    return this.open(await this.secrets.storeOnce(name, this.seal(first, name)), name);
  }

  /** Several of the hub's own secrets, from one snapshot. */
  async hubSecrets(...names: string[]): Promise<(string | undefined)[]> {
    const rows = await this.secrets.find(names);
    const secrets = new Map(rows.map(({ name, sealed }) => [name, this.open(sealed, name)]));
    return names.map((name) => secrets.get(name));
  }

  async setHubSecret(transaction: Queries, name: string, secret: string | null): Promise<void> {
    if (secret === null) await this.secrets.delete(transaction, name);
    else await this.secrets.save(name, this.seal(secret, name), transaction);
  }
}
