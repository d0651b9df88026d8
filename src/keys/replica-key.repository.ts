import { Inject, Injectable } from '@nestjs/common';
import { DatabaseService } from '../database/database.service.js';
import { firstOrThrow, type Queries } from '../database/queries.js';
import { isConnected } from '../database/replica-presence.js';
import type { ReplicaKeyEntity } from './replica-key.entity.js';

/** Plain SQL, as a rotation uses it on a bare connection. */
@Injectable()
export class ReplicaKeyRepository {
  constructor(@Inject(DatabaseService) private readonly database: Queries) {}

  /** Also forgets the replicas that are long gone: a lease in a replica's name outlasts it by a day. */
  async register(replica: string, sealedPublicKey: Buffer, dataKeys: number): Promise<void> {
    await this.database.rows(
      `delete from replica_keys where not ${isConnected('replica')} and not exists (select from leases where name = replica)`,
    );
    await this.database.rows('insert into replica_keys (replica, sealed_public_key, data_keys) values ($1, $2, $3)', [
      replica,
      sealedPublicKey,
      dataKeys,
    ]);
  }

  findAll(): Promise<Pick<ReplicaKeyEntity, 'replica' | 'sealedPublicKey'>[]> {
    return this.database.rows('select replica, sealed_public_key as "sealedPublicKey" from replica_keys');
  }

  async hand(replica: string, sealedMasterKey: Buffer): Promise<void> {
    await this.database.rows('update replica_keys set sealed_master_key = $2 where replica = $1', [
      replica,
      sealedMasterKey,
    ]);
  }

  /** The master key that was last handed to this replica, and the data keys that it seals, as of one instant. */
  async findHanded(replica: string, secretName: string): Promise<{ masterKey: Buffer; dataKeys: Buffer } | undefined> {
    const [row] = await this.database.rows<{ masterKey: Buffer; dataKeys: Buffer }>(
      `select sealed_master_key as "masterKey", (select sealed from hub_secrets where name = $2) as "dataKeys"
       from replica_keys where replica = $1 and sealed_master_key is not null`,
      [replica, secretName],
    );
    return row;
  }

  async noteDataKeys(replica: string, count: number): Promise<void> {
    await this.database.rows('update replica_keys set data_keys = $2 where replica = $1 and data_keys < $2', [
      replica,
      count,
    ]);
  }

  /** The replicas that are connected, and those of them that have fewer data keys than this. */
  async countConnected(dataKeys: number): Promise<{ replicas: number; behind: number }> {
    return firstOrThrow(
      await this.database.rows<{ replicas: number; behind: number }>(
        `select count(*) as replicas, count(*) filter (where data_keys < $1) as behind from replica_keys where ${isConnected('replica')}`,
        [dataKeys],
      ),
    );
  }
}
