import { Between, type FindOperator } from 'typeorm';
import { firstOrThrow, type Queries } from './queries.js';

// Ways to work over a table that grows, so that no one statement does.

/** The most rows that one statement writes. */
export const WRITE_STEP = 2000;
/** The most rows that one statement looks through. */
export const SCAN_STEP = 20_000;

/** Deleting a row writes all of its pages to the write-ahead log, so a step also ends at so many bytes. */
const STEP_BYTES = 4 * 2 ** 20;

/** An SQL query for the first of these rows, by `seq`, that make up a step. `bytes` must not read a value, as `pg_column_size` does not. */
export const withinStepBytes = (rows: string, bytes: string): string => `
  select * from (select *, sum(bytes) over (order by seq) - bytes as bytes_before from (select ${bytes} as bytes, ${rows}) each) sized
  where bytes_before < ${STEP_BYTES}`;

/** The rows of a table that an index on `key` leads to directly. `where` may use `values`. */
export interface TableScope {
  table: string;
  key: string[];
  /** The index's columns before the key. Ordering by them too keeps the planner off an index on the key alone. */
  leading?: string[];
  where?: string;
  values?: unknown[];
}

/**
 * Cuts a scope into slices in the order of its key. Each is a subquery under the table's own name, for the `from` of a
 * statement whose first values are the scope's. Slices grow from `firstSize`, for a reader that may stop early.
 */
export async function* slicesOf(
  queries: Queries,
  { table, key, leading = [], where = 'true', values }: TableScope,
  firstSize = SCAN_STEP,
): AsyncGenerator<string> {
  const columns = key.join();
  const order = [...leading, ...key].join();
  const literals = key.map((column) => `quote_literal(${column})`).join(` || ',' || `);
  let rest = `from ${table} where (${where})`;
  for (let size = firstSize; ; size = Math.min(4 * size, SCAN_STEP)) {
    const [last] = await queries.rows<{ key: string }>(
      `select ${literals} as key from (select ${columns} ${rest} order by ${order} offset ${size - 1} limit 1) last`,
      values,
    );
    // An index scan does not stop at a bound on several columns, hence the limit. It leaves room for rows that arrive meanwhile.
    const ahead = `select * ${rest} order by ${order} limit ${size + 1000}`;
    yield `(select * from (${ahead}) ahead${last ? ` where (${columns}) <= (${last.key})` : ''}) ${table}`;
    if (!last) return;
    rest = `from ${table} where (${where}) and (${columns}) > (${last.key})`;
  }
}

export async function countInSteps(queries: Queries, scope: TableScope): Promise<number> {
  let total = 0;
  for await (const slice of slicesOf(queries, scope))
    total += firstOrThrow(await queries.rows<{ count: number }>(`select count(*) from ${slice}`, scope.values)).count;
  return total;
}

export interface Range {
  after: number;
  through: number;
}

export function* rangesOf({ after, through }: Range, order: 'ASC' | 'DESC' = 'ASC'): Generator<Range> {
  for (let done = 0; done < through - after; done += SCAN_STEP) {
    yield order === 'ASC'
      ? { after: after + done, through: Math.min(through, after + done + SCAN_STEP) }
      : { after: Math.max(after, through - done - SCAN_STEP), through: through - done };
  }
}

/** Reads step after step until it has `limit` rows. */
export async function collect<Step, Row>(
  steps: Iterable<Step> | AsyncIterable<Step>,
  limit: number,
  read: (step: Step, wanted: number) => Promise<Row[]>,
): Promise<Row[]> {
  const rows: Row[] = [];
  for await (const step of steps) {
    rows.push(...(await read(step, limit - rows.length)));
    if (rows.length >= limit) break;
  }
  return rows;
}

/** The numbers that a table's rows have, newest first, in ranges. */
export async function newestFirst(
  queries: Queries,
  table: string,
  key: string,
  before = Infinity,
): Promise<Iterable<Range>> {
  const { first, last } = firstOrThrow(
    await queries.rows<{ first: number | null; last: number | null }>(
      `select min(${key}) as first, max(${key}) as last from ${table}`,
    ),
  );
  return rangesOf({ after: (first ?? 1) - 1, through: Math.min(last ?? 0, before - 1) }, 'DESC');
}

/** Deletes some of the rows that an index finds for `condition`, and says whether there may be more. */
export async function deleteSome(
  queries: Queries,
  table: string,
  condition: string,
  values: unknown[] = [],
): Promise<boolean> {
  const deleted = await queries.rows(
    `delete from ${table} where ctid = any(array(select ctid from ${table} where ${condition} limit ${WRITE_STEP} for update skip locked)) returning 1`,
    values,
  );
  return deleted.length === WRITE_STEP;
}

/** For a TypeORM condition. */
export const within = ({ after, through }: Range): FindOperator<number> => Between(after + 1, through);

export function* chunksOf<Item>(items: readonly Item[], size = WRITE_STEP): Generator<Item[]> {
  for (let from = 0; from < items.length; from += size) yield items.slice(from, from + size);
}

/** An SQL query for the different values of a column. It steps through the index, so a value's many rows cost no more than one. */
export const distinctValues = (table: string, column: string, where = 'true'): string => `
  with recursive found as (
    select min(${column}) as value from ${table} where ${where}
    union all
    select (select min(${column}) from ${table} where ${where} and ${column} > found.value) from found where value is not null
  )
  select value from found where value is not null`;
