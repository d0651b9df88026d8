import { setTimeout as delay } from 'node:timers/promises';
import { MIGRATIONS } from '../../migrations/index.js';
import { StartupError } from '../config/startup-error.js';
import { codeOf } from '../wire/errors.js';
import { lock, LOCKS } from './locks.js';
import { buildSmallIndexes } from './online-indexes.js';
import type { Queries } from './queries.js';
import { announcePresence, countHubs } from './replica-presence.js';

// The hub's schema as a whole: which migrations it has had, and which of its objects are the hub's.
const WAIT_FOR_HUBS_MS = 2000;
const UNDEFINED_TABLE = '42P01';

export class LaterSchema extends StartupError {}

export const ALL_MIGRATIONS = MIGRATIONS.map(({ name }) => name);

export const isKnownMigration = (name: string): boolean => ALL_MIGRATIONS.includes(name);

const sqlOf = (names: string[]) =>
  MIGRATIONS.filter(({ name }) => names.includes(name)).map((Migration) => new Migration().sql);

/** What these migrations create. A table comes after those that it refers to. */
export function objectsOf(migrations: string[], kind: 'table' | 'sequence' | 'function'): string[] {
  const creation = new RegExp(`create (?:unlogged )?${kind} (\\w+)`, 'g');
  return sqlOf(migrations).flatMap((sql) => [...sql.matchAll(creation)].map(([, name = '']) => name));
}

/** Every table in the schema, be it the hub's or not. */
export async function tablesInSchema(queries: Queries): Promise<string[]> {
  const rows = await queries.rows<{ name: string }>(
    'select tablename as name from pg_tables where schemaname = current_schema()',
  );
  return rows.map(({ name }) => name);
}

export async function appliedMigrations(queries: Queries): Promise<string[]> {
  return (await tablesInSchema(queries)).includes('migrations') ? readMigrations(queries) : [];
}

async function readMigrations(queries: Queries): Promise<string[]> {
  const names = (await queries.rows<{ name: string }>('select name from migrations order by timestamp')).map(
    ({ name }) => name,
  );
  const unknown = names.find((name) => !isKnownMigration(name));
  if (unknown === undefined) return names;
  throw new LaterSchema(
    `The database has the migration ${unknown}, which this version lacks. It belongs to a later Handfast or to another program.`,
  );
}

/** Throws `LaterSchema` if a later version has migrated the database. It waits for a migration that is under way. */
export async function requireOwnSchema(queries: Queries): Promise<void> {
  await queries.rows(`select pg_advisory_xact_lock_shared(${LOCKS.migration})`);
  // Each new connection comes here, and asking the catalog for the table would take longer than all its other set-up.
  await readMigrations(queries).catch((error: unknown) => {
    if (codeOf(error) !== UNDEFINED_TABLE) throw error;
  });
}

/** Keeps TypeORM's own record of migrations. Restore needs to stop part of the way, which TypeORM's runner cannot. */
export async function applyMigrations(queries: Queries, names: string[]): Promise<void> {
  if (names.length === 0) return;
  await queries.rows(
    'create table if not exists migrations (id serial primary key, timestamp bigint not null, name varchar not null)',
  );
  for (const Migration of MIGRATIONS.filter(({ name }) => names.includes(name))) {
    await queries.rows(new Migration().sql);
    await queries.rows('insert into migrations (timestamp, name) values ($1, $2)', [
      Migration.name.slice(-13),
      Migration.name,
    ]);
  }
}

export const migrationsAfter = (applied: string[]): string[] =>
  ALL_MIGRATIONS.filter((name) => !applied.includes(name));

/** An older hub would go on by rules that the new schema has changed. One that has just stopped gets a moment to leave. */
async function requireNoOlderHub(queries: Queries, replicaId: string): Promise<void> {
  const giveUpAt = performance.now() + WAIT_FOR_HUBS_MS;
  while ((await countHubs(queries, replicaId)) > 0) {
    if (performance.now() > giveUpAt)
      throw new StartupError(
        'This version has to migrate the database, and a hub of an earlier version is still using it. Stop every replica, then start the new ones.',
      );
    await delay(100);
  }
}

/** One transaction under one lock: replicas that start together take turns, and a failure leaves nothing behind. */
export async function migrate(queries: Queries, replicaId: string): Promise<void> {
  await queries.rows('begin; set local statement_timeout = 0');
  await lock(queries, 'migration');
  const applied = await appliedMigrations(queries);
  const pending = migrationsAfter(applied);
  if (pending.length > 0 && applied.length > 0) await requireNoOlderHub(queries, replicaId);
  await applyMigrations(queries, pending);
  await buildSmallIndexes(queries);
  // Before the lock is released, so that no restore can come between.
  await announcePresence(queries, replicaId);
  await queries.rows('commit');
}

/** The sequences that these migrations create, those behind their tables' identity columns included. */
export async function sequencesOf(queries: Queries, migrations: string[]): Promise<string[]> {
  const owned = await queries.rows<{ name: string }>(
    `select relname as name from pg_depend join pg_class on pg_class.oid = objid
     where classid = 'pg_class'::regclass and relkind = 'S' and deptype = 'i' and refobjid = any($1::regclass[])`,
    [objectsOf(migrations, 'table')],
  );
  return [...objectsOf(migrations, 'sequence'), ...owned.map(({ name }) => name)];
}
