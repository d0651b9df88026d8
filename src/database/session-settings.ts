import pg from 'pg';
import { StartupError } from '../config/startup-error.js';
import { messageOf } from '../wire/errors.js';
import { DatabaseNotReady, isOutage } from './errors.js';
import { firstOrThrow } from './queries.js';

// Everything about a session that the hub's SQL and its reading of results depend on. docs/database.md lists the same.
const FIXED = {
  // Durability and transactions.
  synchronous_commit: 'on',
  default_transaction_isolation: 'read committed',
  default_transaction_read_only: 'off',
  exit_on_error: 'off',
  lock_timeout: '0',
  idle_session_timeout: '0',
  // How values are written and read.
  client_encoding: 'UTF8',
  DateStyle: 'ISO, MDY',
  IntervalStyle: 'postgres',
  TimeZone: 'UTC',
  bytea_output: 'hex',
  extra_float_digits: '1',
  standard_conforming_strings: 'on',
  array_nulls: 'on',
  transform_null_equals: 'off',
  // A policy would hide rows, such as a revoked key, without a word. With this it is an error.
  row_security: 'off',
  // A statement prepared while its table was small would otherwise go on scanning it as it grows.
  enable_seqscan: 'off',
  enable_indexscan: 'on',
  enable_indexonlyscan: 'on',
  enable_bitmapscan: 'on',
  enable_tidscan: 'on',
  enable_nestloop: 'on',
  plan_cache_mode: 'auto',
  jit: 'off',
  // Tells the triggers that keep out the first release that this session is not one of its.
  'handfast.checks_schema': 'on',
};

/** Facts about the server that the hub checks, but cannot set. */
export interface ServerFacts {
  major: number;
  encoding: string;
  fsync: string;
  fullPageWrites: string;
  isStandby: boolean;
  schema: string | null;
  searchPath: string;
  synchronousCommit: string;
  replicationRole: string;
  backendPid: number;
}

interface Setting {
  name: string;
  value: string;
}

export interface SessionNeeds {
  /** 0 for none. */
  timeoutMs: number;
  /** Set once it is known, so that a later change to a role or a database cannot move the hub to other tables. */
  searchPath?: string;
  readOnly?: boolean;
}

const FACTS = `
  select current_setting('server_version_num')::int / 10000 as major, current_setting('server_encoding') as encoding,
    current_setting('fsync') as fsync, current_setting('full_page_writes') as "fullPageWrites", pg_is_in_recovery() as "isStandby",
    current_schema() as schema, current_setting('search_path') as "searchPath", pg_backend_pid() as "backendPid",
    current_setting('synchronous_commit') as "synchronousCommit", current_setting('session_replication_role') as "replicationRole"`;

function checkServer(
  { major, encoding, fsync, isStandby, schema, searchPath }: ServerFacts,
  { readOnly }: SessionNeeds,
): void {
  if (major < 15) throw new StartupError(`Handfast needs PostgreSQL 15 or later, and this server is ${major}.`);
  if (encoding !== 'UTF8')
    throw new StartupError(
      `The database's encoding is ${encoding}. Create one with ENCODING 'UTF8' TEMPLATE template0.`,
    );
  if (schema === null)
    throw new StartupError(
      `The search_path (${searchPath}) names no schema that exists and that this role may use. Create it, or grant it.`,
    );
  if (readOnly) return;
  if (fsync !== 'on')
    throw new StartupError('The database runs with fsync off, so it could lose what was acknowledged. Turn it on.');
  if (isStandby)
    throw new DatabaseNotReady(
      'The database is a standby (in_hot_standby), which takes no writes. Name the primary in DATABASE_URL.',
    );
}

function wantedSettings(facts: ServerFacts, { timeoutMs }: SessionNeeds): Record<string, string> {
  return {
    ...FIXED,
    statement_timeout: String(timeoutMs),
    // A frozen replica must not keep its locks.
    idle_in_transaction_session_timeout: String(Math.ceil(timeoutMs / 2)),
    ...(facts.major >= 17 && { transaction_timeout: '0' }),
    // This one waits for more than "on" does.
    ...(facts.synchronousCommit === 'remote_apply' && { synchronous_commit: 'remote_apply' }),
    // As "replica" it would turn off the triggers that announce a revocation. Only a superuser may set it.
    ...(facts.replicationRole === 'replica' && { session_replication_role: 'origin' }),
  };
}

/**
 * Sets a new connection up and reads each setting back. They are set by statements, which outrank the URL, the role,
 * the database and a reload of the server's configuration, and which a pooler passes on.
 */
export async function prepareSession(client: pg.Client, needs: SessionNeeds): Promise<ServerFacts> {
  const searchPath = needs.searchPath ? `set search_path = ${needs.searchPath}` : '';
  await client.query(`set statement_timeout = ${needs.timeoutMs}; ${searchPath}`);
  const facts = firstOrThrow((await client.query<ServerFacts>(FACTS)).rows);
  checkServer(facts, needs);
  const wanted = wantedSettings(facts, needs);
  const [names, values] = [Object.keys(wanted), Object.values(wanted)];
  const { rows: applied } = await client
    .query<Setting>(
      'select name, set_config(name, value, false) as value from unnest($1::text[], $2::text[]) wanted(name, value)',
      [names, values],
    )
    .catch((error: unknown) => {
      throw isOutage(error)
        ? error
        : new StartupError(`The database session cannot be set up as the hub needs it: ${messageOf(error)}.`);
    });
  const { rows: kept } = await client.query<Setting>(
    'select name, current_setting(name) as value from unnest($1::text[]) name',
    [names],
  );
  // The server spells a value in its own way, such as 8s for 8000, so what it applied is what has to last.
  const wrong = applied.filter(({ value }, index) => kept[index]?.value !== value).map(({ name }) => name);
  if (wrong.length > 0)
    throw new StartupError(
      `The database session does not keep what the hub sets: ${wrong.join(', ')}. A pooler has to be in session mode.`,
    );
  return facts;
}
