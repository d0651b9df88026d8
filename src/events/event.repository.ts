import { Injectable } from '@nestjs/common';
import { DatabaseService, type DbSession } from '../database/database.service.js';
import { firstOrThrow, prepared, type Queries, type Statement } from '../database/queries.js';
import { SCAN_STEP, withinStepBytes, WRITE_STEP } from '../database/steps.js';
import { EventEntity, type StoredEvent } from './event.entity.js';

export type EventKind = Pick<StoredEvent, 'seq' | 'peerId' | 'protocol' | 'type' | 'tags'>;

export interface LogBounds {
  lastSeq: number;
  prunedThrough: number;
}

/** The bounds and the events come from one snapshot. */
export interface EventRows extends LogBounds {
  accessVersion: string;
  /** They stop at the byte limit. */
  events: StoredEvent[];
  /** With those that the byte limit has left out. */
  found: number;
}

const BOUNDS =
  'select last_seq as "lastSeq", pruned_through as "prunedThrough", access_version as "accessVersion" from log_head';
const PRUNED_THROUGH = '(select pruned_through from log_head)';

const pageOf = (matching: string) => `
  select bounds.*, seq, received_at as "receivedAt", protocol, peer_id as "peerId", type, authority, tags,
    case when bytes_before < $1 then meta end as meta, case when bytes_before < $1 then payload end as payload
  from (${BOUNDS}) bounds left join (
    select *, sum(bytes) over (order by seq) - bytes as bytes_before
    from (select *, octet_length(payload) + octet_length(meta) as bytes from (${matching}) matching) sized
  ) page on true
  order by seq`;

const PAGE_AFTER = prepared(
  pageOf(`select * from events where seq > coalesce($2::bigint, ${PRUNED_THROUGH}) order by seq limit $3`),
);
const PAGE_OF_SEQS = prepared(pageOf(`select * from events where seq = any($2) and seq + 0 > ${PRUNED_THROUGH}`));

// A run that reaches past the step is found by the next step, which reads its end.
const KINDS_AFTER = prepared(`
  select last_seq as "lastSeq", kinds.* from log_head left join (
    select peer_id as "peerId", protocol, type, tags, max(seq) as seq from events
    where seq > $1 and seq <= $1 + ${SCAN_STEP} and run_length is not null group by 1, 2, 3, 4
  ) kinds on true`);

// Events have no index on time, but their numbers rise with it, so each time is found by binary search.
const LAST_SEQS_BEFORE = `
  with recursive search(edge, low, high) as (
    select edge, pruned_through, last_seq from unnest($1::timestamptz[]) edge, log_head
    union all
    select edge, case when is_before then middle else low end, case when is_before then high else middle - 1 end
    from search, lateral (select (low + high + 1) / 2 as middle) half,
      lateral (select coalesce((select received_at < edge from events where seq = middle), true) as is_before) probe
    where low < high
  )
  select low as seq from search where low >= high order by edge`;

export const EVENT_BYTES = 'pg_column_size(payload) + pg_column_size(meta)';
const OLDEST = `seq, received_at from events where seq > ${PRUNED_THROUGH} order by seq limit ${WRITE_STEP}`;

// It stops at the first event that is too young or still held, so that what is left has no gap.
// One that is dated in the future came from a wrong clock, and goes with the old events that follow it. The probes find those past a long run.
const PRUNE = `
  with oldest as (
    select seq, received_at from (${withinStepBytes(OLDEST, EVENT_BYTES)}) step
  ), probes as (
    select seq, received_at from events where seq = any(array(select ${PRUNED_THROUGH} + (1::bigint << power) from generate_series(1, 40) power))
  ), due as (
    select seq from oldest
    where seq <= $3 and seq <= (select max(seq) from (table oldest union all table probes) dated where received_at < $1)
      and seq < coalesce((select min(seq) from oldest where received_at between $1 and $2), seq + 1)
  ), deleted as (
    delete from events where seq = any(array(table due)) and not pinned
  ), untagged as (
    delete from event_tags where ctid = any(array(
      select listed.ctid from events, unnest(string_to_array(tags, ' ')) name, lateral (
        select ctid from event_tags where tag = name and seq = events.seq offset 0
      ) listed where seq = any(array(table due)) and run_length is not null
    ))
  ), moved as (
    update log_head set pruned_through = (select max(seq) from due) where exists (table due)
  )
  select count(*) from due`;

type PageRow = LogBounds & { accessVersion: string } & (StoredEvent | { seq: number | null; payload: null });

@Injectable()
export class EventRepository {
  constructor(private readonly database: DatabaseService) {}

  async bounds(queries: Queries = this.database): Promise<LogBounds> {
    return firstOrThrow(await queries.rows<LogBounds>(BOUNDS));
  }

  /** Without `afterSeq`, from the oldest. */
  findAfter(afterSeq: number | undefined, limit: number, maxBytes: number): Promise<EventRows> {
    return this.page(PAGE_AFTER, [maxBytes, afterSeq, limit]);
  }

  findBySeqs(seqs: number[], maxBytes: number): Promise<EventRows> {
    return this.page(PAGE_OF_SEQS, [maxBytes, `{${seqs.join()}}`]);
  }

  /** The kinds of event in the next step of the log, each with the number of its last event. */
  async kindsAfter(after: number): Promise<{ kinds: EventKind[]; throughSeq: number; lastSeq: number }> {
    const rows = await this.database.rows<{ lastSeq: number } & (EventKind | { seq: null })>(KINDS_AFTER, [after]);
    const { lastSeq } = firstOrThrow(rows);
    const kinds = rows.filter((row) => row.seq !== null);
    if (lastSeq <= after + SCAN_STEP) return { kinds, throughSeq: lastSeq, lastSeq };
    return { kinds, throughSeq: kinds.reduce((last, { seq }) => Math.max(last, seq), 0) || after + SCAN_STEP, lastSeq };
  }

  async receivedAtOf(seq: number): Promise<Date | undefined> {
    const event = await this.database.orm((manager) =>
      manager.findOne(EventEntity, { select: { seq: true, receivedAt: true }, where: { seq } }),
    );
    return event?.receivedAt;
  }

  /** For each time, in ascending order, the last event that was received before it. */
  async lastSeqsBefore(times: Date[]): Promise<number[]> {
    return (await this.database.rows<{ seq: number }>(LAST_SEQS_BEFORE, [times])).map(({ seq }) => seq);
  }

  /** Removes some of the events from before `cutoff`, up to `throughSeq`, and says whether there may be more. */
  async prune(transaction: Queries, cutoff: Date, latestPlausible: Date, throughSeq: number): Promise<boolean> {
    return (
      firstOrThrow(await transaction.rows<{ count: number }>(PRUNE, [cutoff, latestPlausible, throughSeq])).count > 0
    );
  }

  /** If retention has passed the event already, it goes now. */
  async unpin({ manager }: DbSession, seq: number): Promise<void> {
    await manager
      .createQueryBuilder()
      .delete()
      .from(EventEntity)
      .where(`seq = :seq and seq <= ${PRUNED_THROUGH}`, { seq })
      .execute();
    await manager.update(EventEntity, { seq }, { pinned: false });
  }

  private async page(statement: Statement, values: unknown[]): Promise<EventRows> {
    const rows = await this.database.rows<PageRow>(statement, values);
    const { lastSeq, prunedThrough, accessVersion, seq } = firstOrThrow(rows);
    const events = rows.filter((row): row is PageRow & StoredEvent => row.payload !== null);
    return { lastSeq, prunedThrough, accessVersion, events, found: seq === null ? 0 : rows.length };
  }
}
