import { Injectable } from '@nestjs/common';
import { plainColumn, textColumn } from '../database/columns.js';
import { Database, onlyRow, prepared, type Queries, type Statement } from '../database/database.js';
import { Signals } from '../database/signals.js';
import { Metrics } from '../observability/metrics.js';
import { Clock } from '../wire/clock.js';
import type { NewEvent } from './event.entity.js';

export interface AppendKind {
  protocol: string;
  pinned: boolean;
  statement: Statement;
}

const OWN_PARAMETERS = 8;

/**
 * Defines how a protocol appends. `records` are further parts of the same statement, as `name as (insert …)`, for what
 * must commit with the events. They number their parameters from $1, and event N (from 1) gets `head.base + N`.
 *
 * The lock on the head row is held until the commit, so numbers are in commit order. As all is one statement,
 * a process that freezes cannot hold that lock. Reading `head` also makes the records wait for it.
 *
 * Without the `limit`, the planner expects many head rows, finds its general plan too dear, and plans each append anew.
 */
export function appendKind(
  protocol: string,
  { records, pinned = false }: { records?: string; pinned?: boolean } = {},
): AppendKind {
  const renumbered = records?.replace(/\$(\d+)/g, (_, number: string) => `$${Number(number) + OWN_PARAMETERS}`);
  const statement = prepared(`
    with moved as (
      update log_head set last_seq = last_seq + cardinality($1::text[]) returning last_seq - cardinality($1::text[]) as base
    ), head as not materialized (
      table moved limit 1
    ), appended as (
      insert into events (seq, received_at, pinned, protocol, peer_id, type, meta, payload, run_length)
      select base + number, $6, $7, $8, peer_id, type, meta, payload, run_length
      from head, unnest($1::text[], $2::text[], $3::text[], $4::text[], $5::integer[])
        with ordinality given(peer_id, type, meta, payload, run_length, number)
    )${renumbered ? `, ${renumbered}` : ''}
    select base from head`);
  return { protocol, pinned, statement };
}

function runLengths(events: NewEvent[]): string {
  let lastEnd = -1;
  return plainColumn(events, ({ peerId, type }, index) => {
    const next = events[index + 1];
    if (next?.peerId === peerId && next.type === type) return null;
    const length = index - lastEnd;
    lastEnd = index;
    return length;
  });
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

  /** Commits events with their records, and returns the number of the first. */
  async append(kind: AppendKind, events: NewEvent[], recordValues: unknown[] = []): Promise<number> {
    const firstSeq = await this.appendWithin(this.database, kind, events, recordValues);
    this.announce(kind, events.length);
    return firstSeq;
  }

  /** For the last statement of a longer transaction. Call `announce` after its commit. */
  async appendWithin(
    queries: Queries,
    kind: AppendKind,
    events: NewEvent[],
    recordValues: unknown[] = [],
  ): Promise<number> {
    const given = [
      textColumn(events, ({ peerId }) => peerId),
      textColumn(events, ({ type }) => type),
      textColumn(events, ({ meta }) => meta),
      textColumn(events, ({ payload }) => payload),
      runLengths(events),
    ];
    const values = [...given, this.clock.date(), kind.pinned, kind.protocol, ...recordValues];
    return onlyRow(await queries.rows<{ base: number }>(kind.statement, values)).base + 1;
  }

  announce({ protocol }: AppendKind, count: number): void {
    if (count === 0) return;
    this.appended.inc({ protocol }, count);
    void this.signals.raise('events');
  }
}
