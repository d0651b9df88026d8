import { Injectable } from '@nestjs/common';
import { In, MoreThan, Not } from 'typeorm';
import { DatabaseService, type DbSession } from '../../database/database.service.js';
import { SyncLinkEntity } from '../entities/sync-link.entity.js';

export type SyncLinkKey = Pick<SyncLinkEntity, 'peerId' | 'direction' | 'url'>;

@Injectable()
export class SyncLinkRepository {
  constructor(private readonly database: DatabaseService) {}

  findAll(): Promise<SyncLinkEntity[]> {
    return this.database.orm((manager) => manager.find(SyncLinkEntity));
  }

  findFailing(): Promise<SyncLinkEntity[]> {
    return this.database.orm((manager) => manager.findBy(SyncLinkEntity, { failures: MoreThan(0) }));
  }

  /** The stored link, or else `fresh`. Storing that also deletes the peer's links to URLs other than `keptUrls`. */
  findOrInsert(fresh: SyncLinkEntity, keptUrls: string[]): Promise<SyncLinkEntity> {
    const { peerId, direction, url } = fresh;
    return this.database.orm(async (manager) => {
      const stored = await manager.findOneBy(SyncLinkEntity, { peerId, direction, url });
      if (stored) return stored;
      await manager.delete(SyncLinkEntity, { peerId, direction, url: Not(In(keptUrls)) });
      await manager.createQueryBuilder().insert().into(SyncLinkEntity).values(fresh).orIgnore().execute();
      return fresh;
    });
  }

  async addUndeliverable(
    { manager }: DbSession,
    { peerId, direction, url }: SyncLinkKey,
    count: number,
  ): Promise<void> {
    if (count > 0) await manager.increment(SyncLinkEntity, { peerId, direction, url }, 'undeliverable', count);
  }

  /** The node may have been fixed or upgraded, so the hub finds out again whether it accepts old items. */
  async addResend(transaction: DbSession, peerId: string, urls: string[], seqs: number[]): Promise<void> {
    await transaction.rows(
      `update federation_links
       set resend = resend || $3::bigint[], undeliverable = greatest(0, undeliverable - cardinality($3::bigint[])), takes_backlog = nullif(takes_backlog, false)
       where peer_id = $1 and direction = 'push' and url = any($2)`,
      [peerId, urls, seqs],
    );
  }

  async dropResend(
    transaction: DbSession,
    { peerId, url, resend }: Pick<SyncLinkEntity, 'peerId' | 'url' | 'resend'>,
    seqs: number[],
  ): Promise<void> {
    if (resend.length === 0 || seqs.length === 0) return;
    await transaction.rows(
      `update federation_links set resend = array(select seq from unnest(resend) seq where seq <> all($3::bigint[]))
       where peer_id = $1 and direction = 'push' and url = $2`,
      [peerId, url, seqs],
    );
  }

  async clearUndeliverable(peerId: string): Promise<void> {
    await this.database.orm((manager) => manager.update(SyncLinkEntity, { peerId }, { undeliverable: 0 }));
  }

  /** False if no row fits `where`. */
  async update(
    { manager }: DbSession,
    where: SyncLinkKey & Partial<Pick<SyncLinkEntity, 'position'>>,
    changes: Partial<SyncLinkEntity>,
  ): Promise<boolean> {
    return (await manager.update(SyncLinkEntity, where, changes)).affected === 1;
  }
}
