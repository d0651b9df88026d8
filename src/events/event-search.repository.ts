import { Injectable } from '@nestjs/common';
import { DatabaseService } from '../database/database.service.js';
import { distinctValues, type Range, SCAN_STEP } from '../database/steps.js';
import type { LogFilter } from './event-filter.js';

/** A prefix that covers more types than this is found by reading through the log. */
const MAX_PREFIXED_TYPES = 32;

type Order = 'ASC' | 'DESC';

/** Where matching events are looked for: under some values of an indexed column. */
interface Source {
  column: 'peer_id' | 'type' | 'protocol' | 'tag';
  values: readonly (string | undefined)[];
}

export const FILTERED_COLUMNS = 'peer_id, protocol, type, tags, received_at';

/** An SQL condition on `FILTERED_COLUMNS`, whose parameters are the `filterValues` and begin with that number. */
export function filterCondition(first: number): string {
  const tests: [type: string, test: string][] = [
    ['text', 'peer_id = ?'],
    ['text', 'protocol = ?'],
    ['text', 'type = ?'],
    ['text', 'starts_with(type, ?)'],
    ['text', `? = any(string_to_array(tags, ' '))`],
    ['text[]', `string_to_array(tags, ' ') && ?`],
    ['timestamptz', 'received_at >= ?'],
    ['timestamptz', 'received_at <= ?'],
  ];
  return tests
    .map(([type, test], index) => `(?::${type} is null or ${test})`.replaceAll('?', () => `$${first + index}`))
    .join(' and ');
}

export const filterValues = ({
  peer,
  protocol,
  type,
  typePrefix,
  tag,
  withinTags,
  since,
  until,
}: LogFilter): unknown[] => [peer, protocol, type, typePrefix, tag, withinTags, since, until];

const MATCHES = filterCondition(4);

// The indexes lead to the ends of runs. As rows are compared and ordered, the planner has to take the column's own index.
// A limit that it cannot see makes it plan for an early stop, and not sort all of a value's rows.
function runsOf(column: Source['column'], order: Order, aggregate: string): string {
  const fromIndex = (columns: string, table: string) => `
    select found.* from unnest($1::text[]) value, lateral (
      select ${columns} from ${table}
        ${order === 'ASC' ? `(${column}, seq) > (value, $2) and ${column} <= value` : `(${column}, seq) < (value, $2) and ${column} >= value`}
      order by ${column} ${order}, seq ${order} limit (select $3::bigint)
    ) found`;
  const columns = `seq, run_length, ${FILTERED_COLUMNS}`;
  const runs =
    column === 'tag'
      ? `select run.* from (select distinct seq from (${fromIndex('seq', 'event_tags where')}) tagged order by seq ${order} limit $3) ends,
           lateral (select ${columns} from events where seq = ends.seq offset 0) run`
      : `${fromIndex(columns, 'events where run_length is not null and')} order by seq ${order} limit $3`;
  return `select count(*) as scanned, ${order === 'ASC' ? 'max' : 'min'}(seq) as last, ${aggregate} from (${runs}) scanned`;
}

const listRuns = (order: Order) =>
  `coalesce(json_agg(json_build_array(seq, run_length) order by seq ${order}) filter (where ${MATCHES}), '[]') as runs`;
const COUNT_RUNS = `coalesce(sum(least(run_length, seq - $2)) filter (where ${MATCHES}), 0)::bigint as count`;

const PROTOCOLS = distinctValues('events', 'protocol', 'run_length is not null');
// Types are ordered by their bytes, so those with a prefix lie together.
const TYPES_FROM = `${distinctValues('events', 'type', 'run_length is not null and type >= $1')} limit ${MAX_PREFIXED_TYPES + 1}`;

/** Finds the events that match a filter, through the index that narrows it most. */
@Injectable()
export class EventSearchRepository {
  constructor(private readonly database: DatabaseService) {}

  /** The numbers of the first or the last matching events in a range. */
  async findSeqs(filter: LogFilter, { after, through }: Range, limit: number, order: Order): Promise<number[]> {
    const source = await this.sourceFor(filter);
    const seqs: number[] = [];
    let position = order === 'ASC' ? after : (await this.endOfRun(through)) + 1;
    for (let size = limit; ; size = Math.min(4 * size, stepOf(source))) {
      const step = await this.database.row<{ scanned: number; last: number; runs: [end: number, length: number][] }>(
        runsOf(source.column, order, listRuns(order)),
        [source.values, position, size, ...filterValues(filter)],
      );
      for (const [end, length] of step.runs) {
        const [first, last] = [Math.max(after + 1, end - length + 1), Math.min(through, end)];
        for (let offset = 0; first + offset <= last && seqs.length < limit; offset++)
          seqs.push(order === 'ASC' ? first + offset : last - offset);
      }
      position = step.last;
      if (seqs.length === limit || step.scanned < size || position <= after || position > through) return seqs;
    }
  }

  /** It stops counting once it has exceeded `limit`. */
  async countAfter(filter: LogFilter, after: number, limit: number): Promise<number> {
    const source = await this.sourceFor(filter);
    const size = stepOf(source);
    let total = 0;
    for (let position = after; ;) {
      const step = await this.database.row<{ scanned: number; last: number; count: number }>(
        runsOf(source.column, 'ASC', COUNT_RUNS),
        [source.values, position, size, ...filterValues(filter)],
      );
      total += step.count;
      position = step.last;
      if (total >= limit || step.scanned < size) return total;
    }
  }

  private async endOfRun(seq: number): Promise<number> {
    const statement = 'select coalesce(min(seq), $1) as seq from events where seq >= $1 and run_length is not null';
    return (await this.database.row<{ seq: number }>(statement, [seq])).seq;
  }

  private async sourceFor({ peer, tag, withinTags, type, typePrefix, protocol }: LogFilter): Promise<Source> {
    if (peer) return { column: 'peer_id', values: [peer] };
    if (tag ?? withinTags) return { column: 'tag', values: tag ? [tag] : (withinTags ?? []) };
    if (type) return { column: 'type', values: [type] };
    if (typePrefix) {
      const types = (await this.valuesOf(TYPES_FROM, typePrefix)).filter((each) => each.startsWith(typePrefix));
      if (types.length <= MAX_PREFIXED_TYPES) return { column: 'type', values: types };
    }
    return { column: 'protocol', values: protocol ? [protocol] : await this.valuesOf(PROTOCOLS) };
  }

  private async valuesOf(statement: string, ...values: unknown[]): Promise<string[]> {
    return (await this.database.rows<{ value: string }>(statement, values)).map(({ value }) => value);
  }
}

/** Each value's part of the index is read on its own, so they share a step between them. */
const stepOf = ({ values }: Source) => Math.ceil(SCAN_STEP / Math.max(1, values.length));
