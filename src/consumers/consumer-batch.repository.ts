import { Injectable } from '@nestjs/common';
import { In } from 'typeorm';
import { fieldsOf } from '../database/columns.js';
import type { DbSession } from '../database/database.service.js';
import { prepared, type Queries } from '../database/queries.js';
import { type Range, SCAN_STEP } from '../database/steps.js';
import type { LogFilter } from '../events/event-filter.js';
import { filterCondition, FILTERED_COLUMNS, filterValues } from '../events/event-search.repository.js';
import type { ConsumerEntity } from './consumer.entity.js';
import type { BatchRow } from './event-batch.js';
import { StaleClaimEntity } from './stale-claim.entity.js';

/** How many events one step takes from the log into batches. */
const ADMIT_STEP = 5000;
export const WAKE_STEP = 200;

/** New events of one lane. */
export interface LaneEvents {
  lane: string | null;
  seqs: number[];
  /** Whether the lane has batches already, behind which these have to wait. */
  isOccupied: boolean;
}

export interface BatchChanges {
  saved: BatchRow[];
  deletedIds: number[];
}

const COLUMNS = 'id, lane, first_seq as "firstSeq", size, turn, wake_at as "wakeAt", entries';

// $1 is the queue, and $2 says whether its events go in lanes.
const inLanes = (events: string) => `
  select lane, seqs, exists (select from consumer_batches where queue_id = $1 and lane = grouped.lane) as "isOccupied"
  from (
    select case when $2 then coalesce(peer_id, '') end collate "C" as lane, json_agg(seq order by seq) as seqs, min(seq) as first
    from (${events}) events group by 1
  ) grouped order by first`;

const MATCHING = prepared(
  inLanes(`
  select seq, peer_id from (select seq, ${FILTERED_COLUMNS} from events where seq > $3 and seq <= $4 order by seq offset 0) step
  where ${filterCondition(5)}
  limit ${ADMIT_STEP}`),
);

const LISTED = inLanes('select seq, peer_id from events where seq = any($3)');

const READY = prepared(`
  select ${COLUMNS} from (
    select *, sum(least(size, $3)) over (order by turn, id) - least(size, $3) as before
    from (select * from consumer_batches where queue_id = $1 and turn is not null order by turn limit $2) ready
  ) counted where before < $2 order by turn, id`);

const BEHIND = prepared(`
  select behind.* from unnest($2::text[], $3::integer[]) given(name, wanted), lateral (
    select ${COLUMNS} from (
      select *, sum(size) over (order by first_seq, id) - size as before from (
        select * from consumer_batches
        where queue_id = $1 and lane = name and turn is null and wake_at is null order by first_seq limit wanted
      ) oldest
    ) counted where before < wanted
  ) behind limit $4`);

const BY_IDS = prepared(`select ${COLUMNS} from consumer_batches where queue_id = $1 and id = any($2)`);
const WAKING = prepared(
  `select ${COLUMNS} from consumer_batches where queue_id = $1 and wake_at <= $2 order by wake_at limit ${WAKE_STEP}`,
);

const SAVE = prepared(`
  with deleted as (
    delete from consumer_batches where queue_id = $1 and id = any($2)
  ), saved as (
    insert into consumer_batches (queue_id, id, lane, first_seq, size, turn, wake_at, entries)
    select $1, * from unnest($3::bigint[], $4::text[], $5::bigint[], $6::integer[], $7::bigint[], $8::bigint[], $9::text[])
    on conflict (queue_id, id) do update
    set first_seq = excluded.first_seq, size = excluded.size, turn = excluded.turn, wake_at = excluded.wake_at, entries = excluded.entries
  )
  update consumers set position = $10, counter = $11, unfinished = $12, claimed = $13, dead = $14, changed_at = $15 where queue_id = $1`);

const PROMOTE = prepared(`
  update consumer_batches set turn = next.turn from (
    select oldest.id, given.turn from unnest($2::text[], $3::bigint[]) given(name, turn),
      lateral (select id from consumer_batches where queue_id = $1 and lane = name order by first_seq limit 1) oldest
  ) next
  where queue_id = $1 and consumer_batches.id = next.id returning 1`);

/** The batches of one consumer's queue. The caller holds the consumer's lock. */
@Injectable()
export class ConsumerBatchRepository {
  /** The next step of the log, and where it ends. */
  async findMatching(
    transaction: Queries,
    queueId: string,
    inOrder: boolean,
    filter: LogFilter,
    range: Range,
  ): Promise<{ lanes: LaneEvents[]; throughSeq: number }> {
    const through = Math.min(range.through, range.after + SCAN_STEP);
    const lanes = await transaction.rows<LaneEvents>(MATCHING, [
      queueId,
      inOrder,
      range.after,
      through,
      ...filterValues(filter),
    ]);
    const isFull = lanes.reduce((count, { seqs }) => count + seqs.length, 0) === ADMIT_STEP;
    return { lanes, throughSeq: isFull ? Math.max(...lanes.map(({ seqs }) => seqs.at(-1) ?? 0)) : through };
  }

  sortIntoLanes(transaction: Queries, queueId: string, inOrder: boolean, seqs: number[]): Promise<LaneEvents[]> {
    return transaction.rows<LaneEvents>(LISTED, [queueId, inOrder, seqs]);
  }

  /** In turn, about as many as hold `limit` events if each gives `perBatch` at most. */
  findReady(transaction: Queries, queueId: string, limit: number, perBatch: number): Promise<BatchRow[]> {
    return transaction.rows<BatchRow>(READY, [queueId, limit, perBatch]);
  }

  /** For each lane, the oldest batches behind its head, until they hold the `wanted` number of events. */
  findBehind(
    transaction: Queries,
    queueId: string,
    lanes: { lane: string | null; wanted: number }[],
    limit: number,
  ): Promise<BatchRow[]> {
    return transaction.rows<BatchRow>(BEHIND, [queueId, ...fieldsOf(lanes, 'lane', 'wanted'), limit]);
  }

  findByIds(transaction: Queries, queueId: string, ids: number[]): Promise<BatchRow[]> {
    return transaction.rows<BatchRow>(BY_IDS, [queueId, ids]);
  }

  findWakingBy(transaction: Queries, queueId: string, time: number): Promise<BatchRow[]> {
    return transaction.rows<BatchRow>(WAKING, [queueId, time]);
  }

  /** Writes the batches and the consumer's own totals. */
  async save(transaction: Queries, consumer: ConsumerEntity, { saved, deletedIds }: BatchChanges): Promise<void> {
    const { queueId, position, counter, unfinished, claimed, dead, changedAt } = consumer;
    const rows = fieldsOf(saved, 'id', 'lane', 'firstSeq', 'size', 'turn', 'wakeAt', 'entries');
    await transaction.rows(SAVE, [
      queueId,
      deletedIds,
      ...rows,
      position,
      counter,
      unfinished,
      claimed,
      dead,
      changedAt,
    ]);
  }

  /** Gives the oldest batch of each lane its turn, and says whether there was any. */
  async promote(transaction: Queries, queueId: string, lanes: { lane: string; turn: number }[]): Promise<boolean> {
    return (await transaction.rows(PROMOTE, [queueId, ...fieldsOf(lanes, 'lane', 'turn')])).length > 0;
  }

  async insertStaleClaims({ manager }: DbSession, claims: StaleClaimEntity[]): Promise<void> {
    await manager.insert(StaleClaimEntity, claims);
  }

  findStaleClaims({ manager }: DbSession, queueId: string, claims: number[]): Promise<StaleClaimEntity[]> {
    return manager.findBy(StaleClaimEntity, { queueId, claim: In(claims) });
  }
}
