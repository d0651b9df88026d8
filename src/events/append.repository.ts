import { Injectable } from '@nestjs/common';
import { type BulkColumn, BulkInsert, column } from '../database/bulk-insert.js';
import { DatabaseService } from '../database/database.service.js';
import { prepared, type Queries, type Statement } from '../database/queries.js';
import { tagsOf } from './event-filter.js';
import type { EventEntity, NewEvent } from './event.entity.js';

type Inserts<Rows extends unknown[]> = { [Table in keyof Rows]: BulkInsert<Rows[Table]> };
export type Records<Rows extends unknown[]> = { [Table in keyof Rows]: Rows[Table][] };

export interface AppendKind<Rows extends unknown[] = []> {
  protocol: string;
  pinned: boolean;
  records: Inserts<Rows>;
  statement: Statement;
  /** For events of which some have tags. Others need not pay for the index of tags. */
  taggedStatement: Statement;
}

/** For a record that has one row for each event: that event's number. */
export const EVENT_SEQ: BulkColumn<unknown> = {
  expression: (count) => `generate_series(base + 1, base + ${count}::integer)`,
  encode: (rows) => rows.length,
};

/** For a record that has rows for only some events. `get` gives the event's place in its append, from 1. */
export function seqOfEvent<Row>(get: (row: Row) => number): BulkColumn<Row> {
  const numbers = column.number(get);
  return { ...numbers, expression: (parameter) => `base + ${numbers.expression(parameter)}` };
}

export type EventRow = Pick<EventEntity, 'authority' | 'receivedAt' | 'pinned' | 'protocol' | 'runLength' | 'tags'> & {
  event: NewEvent;
};

export const EVENTS = new BulkInsert<EventRow>('events', {
  seq: EVENT_SEQ,
  received_at: column.same(({ receivedAt }) => receivedAt),
  pinned: column.same(({ pinned }) => pinned),
  protocol: column.same(({ protocol }) => protocol),
  run_length: column.number(({ runLength }) => runLength),
  peer_id: column.text(({ event }) => event.peerId),
  type: column.text(({ event }) => event.type),
  meta: column.text(({ event }) => event.meta),
  payload: column.text(({ event }) => event.payload),
  authority: column.text(({ authority }) => authority),
  tags: column.text(({ tags }) => tags),
});

interface TagRow {
  tag: string;
  /** The event's place in its append, from 1. */
  number: number;
}

const EVENT_TAGS = new BulkInsert<TagRow>('event_tags', {
  tag: column.text(({ tag }) => tag),
  seq: seqOfEvent(({ number }) => number),
});

function tagRowsOf(events: EventRow[]): TagRow[] {
  const rows: TagRow[] = [];
  events.forEach((event, index) => {
    if (event.tags !== null && event.runLength !== null)
      for (const tag of tagsOf(event)) rows.push({ tag, number: index + 1 });
  });
  return rows;
}

/**
 * Defines how a protocol appends. `records` are its own tables, whose rows must commit with the events.
 *
 * The lock on the head row is held until the commit, so numbers are in commit order. As all is one statement,
 * a process that freezes cannot hold that lock. Reading `head` also makes the records wait for it.
 * A change of access takes the same lock, and an append that was authorised before that change then stores nothing.
 *
 * Without the `limit`, the planner expects many head rows, rejects the generic plan as too expensive, and plans each append anew.
 */
export function appendKind<Rows extends unknown[] = []>(
  protocol: string,
  { pinned = false } = {},
  ...records: Inserts<Rows>
): AppendKind<Rows> {
  const statementFor = (...tables: Pick<BulkInsert<never>, 'sql'>[]) => {
    let parameters = 2;
    const inserts = tables.map(
      (insert, index) => `insert_${index} as (${insert.sql(() => `$${++parameters}`)} from head)`,
    );
    return prepared(`
      with moved as (update log_head set last_seq = last_seq + $1 where access_version = $2 returning last_seq - $1 as base),
      head as not materialized (table moved limit 1), ${inserts.join(', ')}
      select base from head`);
  };
  return {
    protocol,
    pinned,
    records,
    statement: statementFor(EVENTS, ...records),
    taggedStatement: statementFor(EVENTS, ...records, EVENT_TAGS),
  };
}

@Injectable()
export class AppendRepository {
  constructor(private readonly database: DatabaseService) {}

  /** The number of the first event. Undefined, and nothing is stored, unless `accessVersion` is the current one. */
  async append<Rows extends unknown[]>(
    { statement, taggedStatement, records }: AppendKind<Rows>,
    accessVersion: string,
    events: EventRow[],
    rows: Records<Rows>,
    queries: Queries = this.database.reservedFor('appends'),
  ): Promise<number | undefined> {
    const tagRows = tagRowsOf(events);
    const values = [
      events.length,
      accessVersion,
      ...EVENTS.values(events),
      ...records.flatMap((insert, index) => insert.values(rows[index] ?? [])),
      ...(tagRows.length > 0 ? EVENT_TAGS.values(tagRows) : []),
    ];
    const [head] = await queries.rows<{ base: number }>(tagRows.length > 0 ? taggedStatement : statement, values);
    return head && head.base + 1;
  }
}
