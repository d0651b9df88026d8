import { Injectable } from '@nestjs/common';
import { In } from 'typeorm';
import { fieldsOf } from '../../database/columns.js';
import { DatabaseService, type DbSession } from '../../database/database.service.js';
import type { Queries } from '../../database/queries.js';
import { chunksOf, collect, deleteSome, distinctValues, newestFirst, slicesOf } from '../../database/steps.js';
import { hasIdentity } from '../../peers/peer.repository.js';
import { ItemProblemEntity } from '../entities/item-problem.entity.js';
import type { Direction } from '../wire/api.js';

export type NewItemProblem = Pick<ItemProblemEntity, 'digest' | 'reason' | 'message' | 'eventIds' | 'item'>;
export type ListedProblem = Omit<ItemProblemEntity, 'item' | 'digest'> & { retryable: boolean };
export type SetAsideItem = { id: number; item: string };

const TABLE = 'federation_problems';
const SET_ASIDE_PAGE = 20;

const INSERT = `
  insert into federation_problems (digest, reason, message, event_ids, item, peer_id, direction, at)
  select *, $6, $7, $8 from unnest($1::text[], $2::text[], $3::text[], $4::text[], $5::text[])
  on conflict do nothing returning reason, message, event_ids as "eventIds"`;

const LIST = `
  select id, split_part(peer_id, '#', 1) as "peerId", direction, reason, message, event_ids as "eventIds", item is not null as retryable, at
  from federation_problems
  where id > $1 and id <= $2 and ($3::text is null or peer_id = $3) and (select true from peers where ${hasIdentity('peer_id')})
  order by id desc limit $4`;

const ORPHANED = `select value from (${distinctValues(TABLE, 'peer_id')}) named where not exists (select from peers where ${hasIdentity('value')}) limit 1`;

/** Rows are kept under a peer's identity. */
@Injectable()
export class ItemProblemRepository {
  constructor(private readonly database: DatabaseService) {}

  /** Returns those that were not stored before. */
  insertNew(
    identity: string,
    direction: Direction,
    problems: NewItemProblem[],
    at: Date,
    queries: Queries = this.database,
  ): Promise<Omit<NewItemProblem, 'digest' | 'item'>[]> {
    return queries.rows(INSERT, [
      ...fieldsOf(problems, 'digest', 'reason', 'message', 'eventIds', 'item'),
      identity,
      direction,
      at,
    ]);
  }

  /** Newest first, and only those of peers that exist, which are named by their ids. */
  async list(identity: string | undefined, beforeId: number | undefined, limit: number): Promise<ListedProblem[]> {
    return collect(await newestFirst(this.database, TABLE, 'id', beforeId), limit, ({ after, through }, wanted) =>
      this.database.rows<ListedProblem>(LIST, [after, through, identity, wanted]),
    );
  }

  async count(identity: string, direction: Direction): Promise<number> {
    let total = 0;
    for await (const slice of this.slicesOf(identity))
      total += (
        await this.database.row<{ count: number }>(`select count(*) from ${slice} where direction = $2`, [
          identity,
          direction,
        ])
      ).count;
    return total;
  }

  /** Whether a pull has reported that it may have missed items. */
  async hasGap(identity: string): Promise<boolean> {
    for await (const slice of this.slicesOf(identity)) {
      const found = await this.database.rows(
        `select from ${slice} where direction = 'pull' and reason = 'possible_gap' limit 1`,
        [identity],
      );
      if (found.length > 0) return true;
    }
    return false;
  }

  /** Whether the items that are set aside take more than `maxBytes`. */
  async setAsideExceeds(identity: string, maxBytes: number): Promise<boolean> {
    let total = 0;
    for await (const slice of this.slicesOf(identity)) {
      total += (
        await this.database.row<{ bytes: number }>(
          `select coalesce(sum(octet_length(item) + 500), 0) as bytes from ${slice}`,
          [identity],
        )
      ).bytes;
      if (total > maxBytes) return true;
    }
    return false;
  }

  /** A few at a time, oldest first. */
  async *findSetAside(identity: string): AsyncGenerator<SetAsideItem[]> {
    for await (const slice of this.slicesOf(identity)) {
      const found = await this.database.rows<{ id: number }>(
        `select id from ${slice} where item is not null order by id`,
        [identity],
      );
      for (const ids of chunksOf(
        found.map(({ id }) => id),
        SET_ASIDE_PAGE,
      ))
        yield await this.database.rows<SetAsideItem>(
          'select id, item from federation_problems where id = any($1) order by id',
          [ids],
        );
    }
  }

  /** What could not be pushed, oldest first. */
  async *findUnpushed(identity: string): AsyncGenerator<Pick<ItemProblemEntity, 'id' | 'eventIds'>> {
    for await (const slice of this.slicesOf(identity))
      yield* await this.database.rows<{ id: number; eventIds: string }>(
        `select id, event_ids as "eventIds" from ${slice} where direction = 'push' order by id`,
        [identity],
      );
  }

  async update(
    { manager }: DbSession,
    id: number,
    changes: Pick<ItemProblemEntity, 'reason' | 'message'>,
  ): Promise<void> {
    await manager.update(ItemProblemEntity, { id }, changes);
  }

  async delete({ manager }: DbSession, ids: number[]): Promise<void> {
    await manager.delete(ItemProblemEntity, { id: In(ids) });
  }

  deleteOfPeer(identity: string, queries: Queries = this.database): Promise<boolean> {
    return deleteSome(queries, TABLE, 'peer_id = $1', [identity]);
  }

  async deleteOfRemovedPeers(transaction: Queries): Promise<boolean> {
    const [orphaned] = await transaction.rows<{ value: string }>(ORPHANED);
    if (orphaned) await this.deleteOfPeer(orphaned.value, transaction);
    return orphaned !== undefined;
  }

  /** Keeps set-aside items, as the hub has no other copy, and reports of gaps. They stay until retried or cleared. */
  deleteReportsBefore(transaction: Queries, time: Date): Promise<boolean> {
    return deleteSome(transaction, TABLE, `item is null and at < $1 and reason <> 'possible_gap'`, [time]);
  }

  private slicesOf(identity: string): AsyncGenerator<string> {
    // With a plain equality the planner would drop peer_id from the order.
    const where = 'peer_id = any(array[$1])';
    return slicesOf(this.database, { table: TABLE, key: ['id'], leading: ['peer_id'], where, values: [identity] });
  }
}
