import { Injectable } from '@nestjs/common';
import { Database, onlyRow, prepared, type Queries } from '../database/database.js';
import { HubIdentity } from '../database/hub-state.js';
import { badCursor } from '../http/paging.js';
import { Problem } from '../http/problem.js';
import type { EventDocument, EventFilter } from '../wire/api.js';
import { RawJson } from '../wire/json-text.js';
import type { StoredEvent } from './event.entity.js';

const MAX_PAGE_BYTES = 8 * 2 ** 20;

export interface LogBounds {
  lastSeq: number;
  prunedThrough: number;
}

export interface EventPage {
  events: StoredEvent[];
  /** Where to go on from. On the last page it is the log's head, however few events the filter let through. */
  throughSeq: number;
  hasMore: boolean;
}

const BOUNDS = 'select last_seq as "lastSeq", pruned_through as "prunedThrough" from log_head';

const AFTER = 'coalesce($1::bigint, (select pruned_through from log_head))';

const MATCHES =
  '($3::text is null or peer_id = $3) and ($4::text is null or protocol = $4) and ($5::text is null or type = $5)';
const ALL = `select * from events where seq > ${AFTER} order by seq limit $2`;

// The indexes lead to the ends of runs. The inner limits only bound the work: the outer one cuts the page.
const FILTERED = `
  select * from events where seq = any(array(
    select member from (
      select seq, run_length from events
      where run_length is not null and seq > ${AFTER} and ${MATCHES}
      order by seq limit $2
    ) run, lateral (select generate_series(greatest(run.seq - run_length, ${AFTER}) + 1, run.seq) limit $2) members(member)
    order by run.seq, member limit $2
  ))`;

const BEFORE_LAST = `
  select member as seq from (
    select seq, run_length from events
    where run_length is not null and seq > ${AFTER} and ${MATCHES} order by seq desc limit $2 + 1
  ) run, lateral (select generate_series(run.seq, greatest(run.seq - run_length, ${AFTER}) + 1, -1) limit $2 + 1) members(member)
  order by member desc offset $2 limit 1`;

// One statement, so that the bounds and the events are of the same instant.
const pageOf = (matching: string, maxBytes: number) => `
  select bounds.*, seq, received_at as "receivedAt", protocol, peer_id as "peerId", type,
    case when bytes_before < ${maxBytes} then meta end as meta,
    case when bytes_before < ${maxBytes} then payload end as payload
  from (${BOUNDS}) bounds left join (
    select *, sum(bytes) over (order by seq) - bytes as bytes_before
    from (select *, octet_length(payload) + octet_length(meta) as bytes from (${matching}) matching) sized
  ) page on true order by seq`;

/** The reading end of the log, and its cursors. */
@Injectable()
export class EventReader {
  constructor(
    private readonly database: Database,
    private readonly identity: HubIdentity,
  ) {}

  cursorAt(seq: number): string {
    return `${this.identity.logId}-${seq}`;
  }

  seqOf(cursor: string): number {
    const [, logId, seq] = /^([0-9a-f]{12})-(\d{1,15})$/.exec(cursor) ?? [];
    if (!logId) throw badCursor();
    if (logId !== this.identity.logId && Number(seq) > (this.identity.earlierLogs[logId] ?? -1)) {
      throw new Problem(
        400,
        'cursor_from_another_log',
        "The cursor belongs to another hub's database, or to events that a restore has undone. Start again without a cursor.",
      );
    }
    return Number(seq);
  }

  async bounds(queries: Queries = this.database): Promise<LogBounds> {
    return onlyRow(await queries.rows<LogBounds>(BOUNDS));
  }

  /** Throws unless reading on from `afterSeq` misses nothing. */
  checkPosition(afterSeq: number, { lastSeq, prunedThrough }: LogBounds): void {
    if (afterSeq < prunedThrough) {
      const detail = `Retention has removed ${prunedThrough - afterSeq} events after this cursor.`;
      throw new Problem(
        410,
        'cursor_expired',
        `${detail} To read on from the oldest that is left, use ${this.cursorAt(prunedThrough)}.`,
      );
    }
    if (afterSeq > lastSeq) {
      throw new Problem(
        400,
        'cursor_ahead_of_log',
        'The cursor is past the end of the log, as happens after a restore from an older backup.',
      );
    }
  }

  /** `afterSeq`, or a later position if more than `count` matching events follow it. */
  async skipToLast(
    count: number,
    afterSeq: number | undefined,
    { peer, protocol, type }: EventFilter,
  ): Promise<number | undefined> {
    const [skipped] = await this.database.rows<{ seq: number }>(BEFORE_LAST, [afterSeq, count, peer, protocol, type]);
    return skipped?.seq ?? afterSeq;
  }

  /** The events after `afterSeq`, or from the oldest. A page of large events is shorter than `limit`. */
  async read(
    afterSeq: number | undefined,
    { peer, protocol, type }: EventFilter,
    limit: number,
    maxBytes = MAX_PAGE_BYTES,
  ): Promise<EventPage> {
    type Row = LogBounds & (StoredEvent | { seq: number | null; payload: null });
    const rows = await ((peer ?? protocol ?? type) === undefined
      ? this.database.rows<Row>(prepared(pageOf(ALL, maxBytes)), [afterSeq, limit + 1])
      : this.database.rows<Row>(pageOf(FILTERED, maxBytes), [afterSeq, limit + 1, peer, protocol, type]));
    const [bounds] = rows as [Row];
    if (afterSeq !== undefined) this.checkPosition(afterSeq, bounds);
    const events = rows.filter((row): row is LogBounds & StoredEvent => row.payload !== null).slice(0, limit);
    const last = events.at(-1);
    const hasMore = last !== undefined && rows.length > events.length;
    return { events, hasMore, throughSeq: hasMore ? last.seq : bounds.lastSeq };
  }

  show({ seq, protocol, peerId, type, payload, receivedAt, meta }: StoredEvent): EventDocument {
    return {
      id: String(seq),
      cursor: this.cursorAt(seq),
      protocol,
      peerId,
      type,
      payload: new RawJson(payload),
      receivedAt: receivedAt.toISOString(),
      meta: new RawJson(meta),
    };
  }
}
