import { Injectable } from '@nestjs/common';
import { HubSettings } from '../config/hub.settings.js';
import { AccessSyncService } from '../database/access-sync.service.js';
import { DatabaseConnection } from '../database/database-connection.js';
import { DatabaseService } from '../database/database.service.js';
import { LogService } from '../observability/log.service.js';
import { WarningsService } from '../observability/warnings.service.js';
import { DataKeyList } from './data-key-list.js';
import { configuredMasterKey, DATA_KEYS, openDataKeys, purposeOfReplica, unlockDataKeys } from './data-keys.js';
import { HubSecretRepository } from './hub-secret.repository.js';
import { EnvelopeKey } from './key-envelope.js';
import { ReplicaKeyRepository } from './replica-key.repository.js';

/** Unlocks the data keys, and follows rotations of the master key while the replica runs. */
@Injectable()
export class MasterKeyService {
  private readonly envelopeKey = new EnvelopeKey();
  #masterKey = '';
  private dataKeys = new DataKeyList([]);
  readonly refresh: () => Promise<void>;

  constructor(
    private readonly replicas: ReplicaKeyRepository,
    private readonly database: DatabaseService,
    private readonly connection: DatabaseConnection,
    private readonly settings: HubSettings,
    private readonly log: LogService,
    access: AccessSyncService,
    statusWarnings: WarningsService,
  ) {
    this.refresh = access.registerCache('master-key', () => this.follow());
    statusWarnings.register('master_key_outdated', () => this.warnings());
  }

  /** One transaction, which locks the data keys' row. So a rotation either comes first, or finds this replica. */
  async unlock(): Promise<DataKeyList> {
    const { replicaId, memory } = this.connection;
    await this.database.transaction(async (transaction) => {
      const secrets = new HubSecretRepository(transaction);
      const replicas = new ReplicaKeyRepository(transaction);
      const { masterKey, keys } = await unlockDataKeys(secrets, this.settings, 'database', [...memory.masterKeys]);
      this.hold(masterKey);
      this.dataKeys = new DataKeyList(keys);
      const publicKey = this.dataKeys.seal(this.envelopeKey.publicKey.toString('hex'), purposeOfReplica(replicaId));
      await replicas.register(replicaId, publicKey, keys.length);
      if ((await replicas.countConnected(keys.length)).behind > 0) this.dataKeys.usePrevious();
    });
    return this.dataKeys;
  }

  /** A new data key seals nothing until every connected replica can open it. */
  private async follow(): Promise<void> {
    if (this.dataKeys.length === 0) return;
    const { replicaId } = this.connection;
    const handed = await this.replicas.findHanded(replicaId, DATA_KEYS);
    if (handed) {
      const masterKey = this.envelopeKey.open(handed.masterKey);
      const keys = openDataKeys(masterKey, handed.dataKeys) ?? [];
      if (keys.length > this.dataKeys.length) {
        this.hold(masterKey);
        this.dataKeys.replace(keys);
        this.log.info('The master key was rotated, and this replica has the new one.');
      }
    }
    if (this.dataKeys.usesNewest) return;
    await this.replicas.noteDataKeys(replicaId, this.dataKeys.length);
    if ((await this.replicas.countConnected(this.dataKeys.length)).behind === 0) this.dataKeys.useNewest();
  }

  private warnings(): string[] {
    const { place, key } = configuredMasterKey(this.settings);
    if (key === this.#masterKey) return [];
    return [
      `The master key in ${place} is not the current one. Put the current key there before this replica restarts.`,
    ];
  }

  private hold(masterKey: string): void {
    this.#masterKey = masterKey;
    this.connection.memory.masterKeys.add(masterKey);
  }
}
