import pg from 'pg';
import type { HubSettings } from '../config/hub-settings.js';
import { StartupError } from '../config/startup-error.js';
import type { Queries } from '../database/database.js';
import { EmbeddedPostgres } from '../database/embedded/embedded-postgres.js';
import { cannotConnect } from '../database/errors.js';
import { LOCKS } from '../database/locks.js';

/** One connection without the hub's timeouts. An embedded database that is not running is started for the time. */
export async function withDatabase<Result>(
  settings: HubSettings,
  work: (database: Queries) => Promise<Result>,
): Promise<Result> {
  let url = settings.databaseUrl ?? EmbeddedPostgres.urlIfRunning(settings.dataDir);
  let started: EmbeddedPostgres | undefined;
  if (url === undefined)
    ({ url } = started = await EmbeddedPostgres.start(settings.dataDir, (message) =>
      process.stderr.write(`${message}\n`),
    ));
  const client = new pg.Client({
    connectionString: url,
    connectionTimeoutMillis: 10_000,
    options: '-c timezone=UTC -c synchronous_commit=on',
  });
  client.on('error', () => undefined);
  try {
    await client.connect().catch((error: unknown) => {
      throw cannotConnect(error);
    });
    return await work({
      rows: async <Row>(statement: Parameters<Queries['rows']>[0], values?: unknown[]) =>
        (await client.query(statement, values)).rows as Row[],
    });
  } finally {
    await client.end();
    await started?.stop();
  }
}

/** Also keeps hubs from starting until this connection ends, as they take the same lock to migrate. */
export async function requireStopped(database: Queries): Promise<void> {
  await database.rows('select pg_advisory_lock($1)', [LOCKS.migration]);
  const hubs = await database.rows(
    `select distinct application_name from pg_stat_activity where datname = current_database() and application_name like 'handfast-%'`,
  );
  if (hubs.length > 0)
    throw new StartupError(
      `${hubs.length === 1 ? 'A hub is' : `${hubs.length} hubs are`} using this database. Stop all first.`,
    );
}

export async function tablesOf(database: Queries): Promise<string[]> {
  // A table is made after those that it refers to, so this order also suits the foreign keys.
  const rows = await database.rows<{ relname: string }>(
    `select relname from pg_class where relkind = 'r' and relnamespace = current_schema()::regnamespace order by oid`,
  );
  return rows.map(({ relname }) => relname);
}
