import { isOutage } from './errors.js';
import { firstOrThrow, type Queries } from './queries.js';

/** Which history a primary is writing. Its standbys share its `system`, and each promotion takes a higher `number`. */
export interface Timeline {
  system: string;
  number: number;
}

/** Some hosted servers have no write-ahead log of the usual kind. */
const UNKNOWN: Timeline = { system: '', number: 0 };

// The control file has the timeline too, but only from the first checkpoint after a promotion.
const TIMELINE = `
  select system_identifier::text as system, case when pg_is_in_recovery() then 0
    else ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::int end as number
  from pg_control_system()`;

/** Call it outside a transaction, which a server that refuses the query would abort. */
export async function timelineOf(queries: Queries): Promise<Timeline> {
  try {
    return firstOrThrow(await queries.rows<Timeline>(TIMELINE));
  } catch (error) {
    if (isOutage(error)) throw error;
    return UNKNOWN;
  }
}

export const isKnown = ({ system }: Timeline): boolean => system !== '';

export const isSame = (one: Timeline, other: Timeline): boolean =>
  one.system === other.system && one.number === other.number;

/** Whether a promotion has come between the two. */
export const precedes = (earlier: Timeline, later: Timeline): boolean =>
  earlier.system === later.system && earlier.number < later.number;
