import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import type { HubSettings } from '../config/hub.settings.js';
import { StartupError } from '../config/startup-error.js';
import { queriesOf } from '../database/client.js';
import { Connector } from '../database/connector.js';
import { ignoringPgVariables } from '../database/embedded/cluster.js';
import { EmbeddedPostgres } from '../database/embedded/embedded-postgres.js';
import { LOCKS } from '../database/locks.js';
import type { Queries } from '../database/queries.js';
import { countHubs } from '../database/replica-presence.js';
import { appliedMigrations } from '../database/schema.js';
import { messageOf } from '../wire/errors.js';

const report = (message: string) => void process.stderr.write(`${message}\n`);

/** One connection without the hub's timeouts. */
export async function withConnection<Result>(
  url: string,
  work: (database: Queries) => Promise<Result>,
  { readOnly = false } = {},
): Promise<Result> {
  const { client } = await Connector.probe(url, { timeoutMs: 0, readOnly }, 'handfast maintenance');

  try {
    // It reads whole tables, for which a plain scan is the fastest.
    await client.query('set enable_seqscan = on');
    return await work(queriesOf(client));
  } finally {
    await client.end();
  }
}

/** Connects to the hub's own database. An embedded database that is not running is started until `work` ends. */
export async function withDatabase<Result>(
  settings: HubSettings,
  work: (database: Queries) => Promise<Result>,
  options = { readOnly: false },
): Promise<Result> {
  if (settings.databaseUrl !== undefined) return withConnection(settings.databaseUrl, work, options);
  const postgres = await EmbeddedPostgres.useOrStart(settings.dataDir, report);
  return withConnection(ignoringPgVariables(postgres.url), work, options).finally(() => postgres.stop());
}

/** An empty database in the folder for temporary files, which is deleted afterwards. */
export async function withScratchDatabase<Result>(work: (database: Queries) => Promise<Result>): Promise<Result> {
  const directory = mkdtempSync(path.join(tmpdir(), 'handfast-verify-'));
  const remove = () => rmSync(directory, { recursive: true, force: true, maxRetries: 5 });
  const starting = EmbeddedPostgres.start(directory, report);
  // The directory holds a copy of every event, so an interruption must not leave it behind. The server is stopped
  // first, as it would go on adding files.
  const interrupted = () =>
    void starting.then((postgres) => postgres.stop()).finally(() => (remove(), process.exit(1)));
  process.on('SIGINT', interrupted).on('SIGTERM', interrupted);
  try {
    const postgres = await starting.catch((error: unknown) => {
      // The error's own advice is meant for a hub, and does not apply here.
      throw new StartupError(
        `The file was not verified: that takes an embedded database in TMPDIR (${tmpdir()}), whatever DATABASE_URL and HANDFAST_DATA_DIR say. ${messageOf(error)}`,
      );
    });
    return await withConnection(ignoringPgVariables(postgres.url), work).finally(() => postgres.stop());
  } finally {
    process.off('SIGINT', interrupted).off('SIGTERM', interrupted);
    remove();
  }
}

/** Also keeps hubs from starting until this connection ends, as they take the same lock to migrate. */
export async function requireStopped(database: Queries): Promise<void> {
  await database.rows('select pg_advisory_lock($1)', [LOCKS.migration]);
  const hubs = await countHubs(database);
  if (hubs > 0)
    throw new StartupError(`${hubs === 1 ? 'A hub is' : `${hubs} hubs are`} using this database. Stop all first.`);
}

/** The migrations of the hub in this database. It throws if there is no hub. */
export async function requireHub(database: Queries): Promise<string[]> {
  const migrations = await appliedMigrations(database);
  if (migrations.length === 0)
    throw new StartupError('No hub has used this database. Check DATABASE_URL and HANDFAST_DATA_DIR.');
  return migrations;
}
