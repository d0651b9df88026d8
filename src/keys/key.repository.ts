import { Injectable } from '@nestjs/common';
import { In, IsNull, MoreThan, Not, Or } from 'typeorm';
import { DatabaseService, type DbSession } from '../database/database.service.js';
import { firstOrThrow, type Queries } from '../database/queries.js';
import { collect, rangesOf, within } from '../database/steps.js';
import { KeyEntity } from './key.entity.js';
import { RevokedKeyEntity } from './revoked-key.entity.js';

const EPOCH = new Date(0);

@Injectable()
export class KeyRepository {
  constructor(private readonly database: DatabaseService) {}

  async insert({ manager }: DbSession, key: Omit<KeyEntity, 'serial'>): Promise<void> {
    await manager.insert(KeyEntity, key);
  }

  /** Newest first. */
  findOfPeers(peerIds: string[], transaction?: DbSession): Promise<KeyEntity[]> {
    return this.database.orm(
      (manager) => manager.find(KeyEntity, { where: { peerId: In(peerIds) }, order: { serial: 'DESC' } }),
      transaction,
    );
  }

  findBySerial(serial: number): Promise<KeyEntity | null> {
    return this.database.orm((manager) => manager.findOneBy(KeyEntity, { serial }));
  }

  /** The key of this id, among those of peers that exist. */
  findById({ manager }: DbSession, id: string): Promise<KeyEntity | null> {
    return manager.findOneBy(KeyEntity, { id, peerId: Not(IsNull()) });
  }

  /** Every time that these bytes were given to a peer, oldest first. */
  async findByFingerprint({ manager }: DbSession, fingerprint: string): Promise<KeyEntity[]> {
    return (await manager.findBy(KeyEntity, { fingerprint })).sort((a, b) => a.serial - b.serial);
  }

  findLatestIssuedTo({ manager }: DbSession, issuedTo: string): Promise<KeyEntity | null> {
    return manager.findOne(KeyEntity, { where: { issuedTo, verifyOnly: false }, order: { serial: 'DESC' } });
  }

  /** The keys of peers that exist, oldest first. */
  async list(peerId: string | undefined, after: number, limit: number): Promise<KeyEntity[]> {
    const through = (await this.database.orm((manager) => manager.maximum(KeyEntity, 'serial'))) ?? 0;
    return collect(rangesOf({ after, through }), limit, (range, take) =>
      this.database.orm((manager) =>
        manager.find(KeyEntity, {
          where: { peerId: peerId ?? Not(IsNull()), serial: within(range) },
          order: { serial: 'ASC' },
          take,
        }),
      ),
    );
  }

  /** Brings the end of each of a peer's keys forward to `expiresAt`. */
  async expireBy({ manager }: DbSession, peerId: string, expiresAt: Date): Promise<void> {
    await manager.update(KeyEntity, { peerId, expiresAt: Or(IsNull(), MoreThan(expiresAt)) }, { expiresAt });
  }

  async revoke({ manager }: DbSession, fingerprints: string[], revokedAt: Date): Promise<void> {
    if (fingerprints.length === 0) return;
    const rows = fingerprints.map((fingerprint) => ({ fingerprint, revokedAt }));
    await manager.createQueryBuilder().insert().into(RevokedKeyEntity).values(rows).orIgnore().execute();
    // The epoch, so that no replica's slow clock can keep the key alive.
    await manager.update(KeyEntity, { fingerprint: In(fingerprints) }, { expiresAt: EPOCH });
  }

  isRevoked(fingerprint: string, transaction?: DbSession): Promise<boolean> {
    return this.database.orm((manager) => manager.existsBy(RevokedKeyEntity, { fingerprint }), transaction);
  }

  async nextId(transaction: Queries): Promise<string> {
    return firstOrThrow(await transaction.rows<{ id: string }>(`select nextval('key_ids')::text as id`)).id;
  }
}
