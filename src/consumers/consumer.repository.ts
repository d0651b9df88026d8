import { Injectable } from '@nestjs/common';
import { IsNull, MoreThan, Not } from 'typeorm';
import { DatabaseService, type DbSession } from '../database/database.service.js';
import { firstOrThrow, prepared, type Queries } from '../database/queries.js';
import { deleteSome } from '../database/steps.js';
import { filterOf } from '../events/follower.entity.js';
import { isWithin, type TagLimit } from '../wire/tags.js';
import { ConsumerEntity } from './consumer.entity.js';

/** A named consumer, or a parallel webhook's. With the `tags` of a limited token, one outside that limit is not found. */
export type ConsumerKey = { name: string; tags?: TagLimit } | { id: string };

const isAllowed = (key: ConsumerKey, consumer: ConsumerEntity) =>
  !('tags' in key) || !key.tags || isWithin(filterOf(consumer).withinTags, key.tags);

export type LockedConsumer = ConsumerEntity & { lastSeq: number; wakeAt: number | null };

export interface OldestEvents {
  id: string;
  unfinishedSeq: number | null;
  deadSeq: number | null;
}

const lockWhere = (condition: string) =>
  prepared(`
  select id, name, queue_id as "queueId", filter, start, ordering, lease_seconds as "leaseSeconds", max_attempts as "maxAttempts",
    position, counter, unfinished, claimed, dead, changed_at as "changedAt", created_at as "createdAt",
    (select last_seq from log_head) as "lastSeq",
    (select min(wake_at) from consumer_batches where queue_id = consumers.queue_id and wake_at is not null) as "wakeAt"
  from consumers where ${condition} for no key update`);

const LOCK_BY_NAME = lockWhere('name = $1');
const LOCK_BY_ID = lockWhere('id = $1');

const OLDEST = `
  select id, name, queue_id as "queueId", position,
    (select min(first_seq) from consumer_batches where queue_id = consumers.queue_id) as "unfinishedSeq",
    (select min(seq) from consumer_dead_events where consumer_id = consumers.id) as "deadSeq"
  from consumers where $1::uuid is null or id = $1`;

@Injectable()
export class ConsumerRepository {
  constructor(private readonly database: DatabaseService) {}

  /** Every change to a consumer's batches and dead events is made under this lock. */
  async lock(transaction: Queries, key: ConsumerKey): Promise<LockedConsumer | undefined> {
    const [row] = await ('name' in key
      ? transaction.rows<LockedConsumer>(LOCK_BY_NAME, [key.name])
      : transaction.rows<LockedConsumer>(LOCK_BY_ID, [key.id]));
    return row && isAllowed(key, row) ? row : undefined;
  }

  async find(key: ConsumerKey, transaction?: DbSession): Promise<ConsumerEntity | null> {
    const where = 'name' in key ? { name: key.name } : key;
    const row = await this.database.orm((manager) => manager.findOneBy(ConsumerEntity, where), transaction);
    return row && isAllowed(key, row) ? row : null;
  }

  findAll(): Promise<ConsumerEntity[]> {
    return this.database.orm((manager) => manager.find(ConsumerEntity));
  }

  findWithDead(): Promise<ConsumerEntity[]> {
    return this.database.orm((manager) => manager.findBy(ConsumerEntity, { dead: MoreThan(0) }));
  }

  /** The named ones, in the order of their names. */
  list(afterName: string, limit: number): Promise<ConsumerEntity[]> {
    return this.database.orm((manager) =>
      manager.find(ConsumerEntity, { where: { name: MoreThan(afterName) }, order: { name: 'ASC' }, take: limit }),
    );
  }

  countNamed({ manager }: DbSession): Promise<number> {
    return manager.countBy(ConsumerEntity, { name: Not(IsNull()) });
  }

  async countLimitedTo(transaction: Queries, tags: string[]): Promise<number> {
    const statement = `select count(*) from consumers where filter::jsonb -> 'withinTags' = $1::jsonb`;
    return firstOrThrow(await transaction.rows<{ count: number }>(statement, [JSON.stringify(tags)])).count;
  }

  /** For one consumer, or for all. Each row is of one instant. */
  findOldest(
    id: string | undefined,
    queries: Queries = this.database,
  ): Promise<(OldestEvents & Pick<ConsumerEntity, 'name' | 'queueId' | 'position'>)[]> {
    return queries.rows(OLDEST, [id]);
  }

  async insert({ manager }: DbSession, consumer: ConsumerEntity): Promise<void> {
    await manager.insert(ConsumerEntity, consumer);
  }

  async update(
    { manager }: DbSession,
    where: Partial<Pick<ConsumerEntity, 'id' | 'position'>> & { queueId?: string },
    changes: Partial<ConsumerEntity>,
  ): Promise<void> {
    await manager.update(ConsumerEntity, where, changes);
  }

  /** Its batches and dead events are deleted afterwards, in steps. */
  async delete({ manager }: DbSession, id: string): Promise<void> {
    await manager.delete(ConsumerEntity, { id });
  }

  /** Deletes some rows that belong to no consumer any more, and says whether there may be more. */
  async deleteOrphans(transaction: Queries): Promise<boolean> {
    for (const [table, column, owner] of [
      ['consumer_batches', 'queue_id', 'queue_id'],
      ['consumer_dead_events', 'consumer_id', 'id'],
    ] as const) {
      const [orphan] = await transaction.rows<{ value: string }>(`
        with recursive found as (
          (select ${column} as value from ${table} order by 1 limit 1)
          union all
          select (select ${column} from ${table} where ${column} > value order by 1 limit 1) from found where value is not null
        )
        select value from found where value is not null and not exists (select from consumers where ${owner} = value) limit 1`);
      if (!orphan) continue;
      await deleteSome(transaction, table, `${column} = $1`, [orphan.value]);
      return true;
    }
    return false;
  }

  deleteStaleClaimsBefore(transaction: Queries, time: Date): Promise<boolean> {
    return deleteSome(transaction, 'consumer_stale_claims', 'at < $1', [time]);
  }
}
