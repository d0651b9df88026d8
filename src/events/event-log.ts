import { Injectable } from '@nestjs/common';
import { BulkInsert, type Column, column } from '../database/bulk-insert.js';
import { Database, onlyRow, prepared, type Queries, type Statement } from '../database/database.js';
import { Signals } from '../database/signals.js';
import { Metrics } from '../observability/metrics.js';
import { Clock } from '../wire/clock.js';
import type { EventEntity, NewEvent } from './event.entity.js';

type Inserts<Rows extends unknown[]> = { [Table in keyof Rows]: BulkInsert<Rows[Table]> };
type Records<Rows extends unknown[]> = { [Table in keyof Rows]: Rows[Table][] };

export interface AppendKind<Rows extends unknown[] = []> {
  protocol: string;
  pinned: boolean;
  records: Inserts<Rows>;
  statement: Statement;
}

/** For a record that has one row for each event: that event's number. */
export const EVENT_SEQ: Column<unknown> = {
  expression: (count) => `generate_series(base + 1, base + ${count}::integer)`,
  encode: (rows) => rows.length,
};

type Logged = Pick<EventEntity, 'receivedAt' | 'pinned' | 'protocol' | 'runLength'> & { event: NewEvent };

const EVENTS = new BulkInsert<Logged>('events', {
  seq: EVENT_SEQ,
  received_at: column.same(({ receivedAt }) => receivedAt),
  pinned: column.same(({ pinned }) => pinned),
  protocol: column.same(({ protocol }) => protocol),
  run_length: column.number(({ runLength }) => runLength),
  peer_id: column.text(({ event }) => event.peerId),
  type: column.text(({ event }) => event.type),
  meta: column.text(({ event }) => event.meta),
  payload: column.text(({ event }) => event.payload),
});

/**
 * Defines how a protocol appends. `records` are its own tables, whose rows must commit with the events.
 *
 * The lock on the head row is held until the commit, so numbers are in commit order. As all is one statement,
 * a process that freezes cannot hold that lock. Reading `head` also makes the records wait for it.
 *
 * Without the `limit`, the planner expects many head rows, finds its general plan too dear, and plans each append anew.
 */
export function appendKind<Rows extends unknown[] = []>(
  protocol: string,
  { pinned = false } = {},
  ...records: Inserts<Rows>
): AppendKind<Rows> {
  let parameters = 1;
  const inserts = [EVENTS, ...records].map(
    (insert, index) => `insert_${index} as (${insert.sql(() => `$${++parameters}`)} from head)`,
  );
  const statement = prepared(`
    with moved as (update log_head set last_seq = last_seq + $1 returning last_seq - $1 as base),
    head as not materialized (table moved limit 1), ${inserts.join(', ')}
    select base from head`);
  return { protocol, pinned, records, statement };
}

/** The writing end of the log. */
@Injectable()
export class EventLog {
  private readonly appended;

  constructor(
    private readonly database: Database,
    private readonly signals: Signals,
    private readonly clock: Clock,
    metrics: Metrics,
  ) {
    this.appended = metrics.counter('events', 'Events committed to the log by this replica.', ['protocol']);
  }

  /** Commits events with the rows for each of the kind's records, and returns the number of the first. */
  async append<Rows extends unknown[]>(
    kind: AppendKind<Rows>,
    events: NewEvent[],
    ...rows: Records<Rows>
  ): Promise<number> {
    const firstSeq = await this.appendWithin(this.database, kind, events, ...rows);
    this.announce(kind, events.length);
    return firstSeq;
  }

  /** For the last statement of a longer transaction. Call `announce` after its commit. */
  async appendWithin<Rows extends unknown[]>(
    queries: Queries,
    { protocol, pinned, records, statement }: AppendKind<Rows>,
    events: NewEvent[],
    ...rows: Records<Rows>
  ): Promise<number> {
    const receivedAt = this.clock.date();
    let runStart = 0;
    const logged = events.map((event, index): Logged => {
      const next = events[index + 1];
      const runLength = next?.peerId === event.peerId && next.type === event.type ? null : index + 1 - runStart;
      runStart += runLength ?? 0;
      return { event, receivedAt, pinned, protocol, runLength };
    });
    const values = [
      events.length,
      ...EVENTS.values(logged),
      ...records.flatMap((insert, index) => insert.values(rows[index] ?? [])),
    ];
    return onlyRow(await queries.rows<{ base: number }>(statement, values)).base + 1;
  }

  announce({ protocol }: { protocol: string }, count: number): void {
    if (count === 0) return;
    this.appended.inc({ protocol }, count);
    void this.signals.raise('events');
  }
}
