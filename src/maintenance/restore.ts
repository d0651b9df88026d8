import pg from 'pg';
import type { HubSettings } from '../config/hub.settings.js';
import { StartupError } from '../config/startup-error.js';
import { beginNewLog } from '../database/hub-identity.js';
import { JUST_RESTORED } from '../database/hub-state.entity.js';
import { HubStateRepository } from '../database/hub-state.repository.js';
import type { Queries } from '../database/queries.js';
import {
  ALL_MIGRATIONS,
  appliedMigrations,
  applyMigrations,
  isKnownMigration,
  migrationsAfter,
  objectsOf,
  sequencesOf,
  tablesInSchema,
} from '../database/schema.js';
import { unlockDataKeys } from '../keys/data-keys.js';
import { HubSecretRepository } from '../keys/hub-secret.repository.js';
import { messageOf } from '../wire/errors.js';
import { BadBackup, type Header, type Line, readBackup } from './backup-format.js';

const BATCH_LENGTH = 2 ** 21;

export interface Restored {
  rows: number;
  takenAt: string;
  /** Tables in the file that are not the hub's. Version 0.1.0 backed up every table in its schema. */
  leftOut: string[];
}

interface ForeignKey {
  table: string;
  name: string;
  definition: string;
}

/** Drops the foreign keys that lead to these tables, from among them or from outside, and returns them. */
async function dropForeignKeys(database: Queries, tables: string[], from: 'inside' | 'outside'): Promise<ForeignKey[]> {
  const keys = await database.rows<ForeignKey>(
    `select conrelid::regclass::text as table, quote_ident(conname) as name, pg_get_constraintdef(oid) as definition from pg_constraint
     where contype = 'f' and conparentid = 0 and confrelid = any($1::regclass[]) and (conrelid = any($1::regclass[])) = $2`,
    [tables, from === 'inside'],
  );
  for (const { table, name } of keys) await database.rows(`alter table ${table} drop constraint ${name}`);
  return keys;
}

async function addForeignKeys(database: Queries, keys: ForeignKey[], suffix = ''): Promise<void> {
  for (const { table, name, definition } of keys)
    await database.rows(
      `alter table ${table} add constraint ${name} ${definition.replace(/ NOT VALID$/, '')} ${suffix}`,
    );
}

/** Drops the hub's own objects and nothing else. Returns the foreign keys that other tables had to them. */
async function dropHub(database: Queries, replace: boolean): Promise<ForeignKey[]> {
  const migrations = await appliedMigrations(database);
  if (migrations.length === 0) {
    const ownTables = objectsOf(ALL_MIGRATIONS, 'table');
    const clash = (await tablesInSchema(database)).find((name) => ownTables.includes(name));
    if (clash)
      throw new StartupError(
        `The database holds tables of another program, such as ${clash}. Restore into an empty one.`,
      );
    return [];
  }
  if (!replace) throw new StartupError('The database holds a hub already. Add --replace to discard all that is in it.');
  const tables = objectsOf(migrations, 'table');
  const othersKeys = await dropForeignKeys(database, tables, 'outside');
  await database.rows(`drop table if exists migrations, ${tables.join()}`).catch((error: unknown) => {
    if (!(error instanceof pg.DatabaseError) || error.code !== '2BP01') throw error;
    throw new StartupError(
      `Other objects depend on the hub's tables: ${error.detail ?? ''}. Drop them first, and make them again afterwards. Nothing was changed.`,
    );
  });
  for (const kind of ['sequence', 'function'] as const)
    await database.rows(`drop ${kind} if exists ${objectsOf(migrations, kind).join()}`);
  return othersKeys;
}

/** Inserts a table's rows in batches. The rows of a table that is not the hub's are passed over. */
class RowLoader {
  rows = 0;
  readonly leftOut: string[] = [];
  private table?: string;
  private batch: string[] = [];
  private length = 0;

  constructor(
    private readonly database: Queries,
    private readonly ownTables: string[],
  ) {}

  async begin(table: string): Promise<void> {
    await this.flush();
    this.table = this.ownTables.find((name) => name === table);
    if (!this.table) this.leftOut.push(table);
  }

  async add(row: string): Promise<void> {
    if (!this.table) return;
    this.batch.push(row);
    this.length += row.length;
    if (this.length > BATCH_LENGTH) await this.flush();
  }

  async flush(): Promise<void> {
    const { table, batch } = this;
    if (!table || batch.length === 0) return;
    await this.database.rows(
      `insert into ${table} overriding system value select * from json_populate_recordset(null::${table}, $1)`,
      [`[${batch.join()}]`],
    );
    [this.rows, this.batch, this.length] = [this.rows + batch.length, [], 0];
  }
}

/** Builds the schema as it was when the backup was taken, fills it, and migrates it. */
async function load(
  database: Queries,
  { migrations, version, takenAt }: Header,
  lines: AsyncIterable<Line>,
): Promise<Restored> {
  if (!migrations.every(isKnownMigration)) throw new BadBackup(`it was written by the later Handfast ${version}`);
  await applyMigrations(database, migrations);
  await database.rows('delete from log_head');
  const tables = objectsOf(migrations, 'table');
  const sequences = await sequencesOf(database, migrations);
  // Without foreign keys, the tables can be loaded in any order. That is needed for a backup that version 0.1.0 took of
  // a database that had been moved with pg_dump.
  const foreignKeys = await dropForeignKeys(database, tables, 'inside');
  const loader = new RowLoader(database, tables);
  for await (const line of lines) {
    if ('row' in line) await loader.add(line.row);
    else if ('table' in line) await loader.begin(line.table);
    else if ('sequences' in line)
      for (const entry of line.sequences.filter(([name]) => sequences.includes(name)))
        await database.rows('select setval($1::regclass, $2)', entry);
  }
  await loader.flush();
  // A table cannot be altered while its deferred triggers are pending.
  await database.rows('set constraints all immediate');
  await addForeignKeys(database, foreignKeys);
  if ((await database.rows('select from log_head')).length !== 1) throw new BadBackup("it lacks the log's head");
  await applyMigrations(database, migrationsAfter(migrations));
  await beginNewLog(database, 'restore');
  await new HubStateRepository(database).write(JUST_RESTORED, takenAt);
  return { rows: loader.rows, takenAt, leftOut: loader.leftOut };
}

/** Loads a backup into a schema that holds no hub. `failure` words the cause for the user. */
export async function loadFile(database: Queries, file: string, failure: (cause: string) => string): Promise<Restored> {
  const lines = readBackup(file);
  try {
    const first = await lines.next();
    if (first.done || !('header' in first.value)) throw new BadBackup('it is not a Handfast backup');
    return await load(database, first.value.header, lines);
  } catch (error) {
    throw new StartupError(failure(messageOf(error)));
  } finally {
    await lines.return(undefined);
  }
}

/** All in one transaction, so that a bad file or a wrong master key leaves the database as it was. */
export async function restore(
  database: Queries,
  settings: HubSettings,
  file: string,
  replace: boolean,
): Promise<Restored> {
  await database.rows('begin');
  const othersKeys = await dropHub(database, replace);
  const restored = await loadFile(database, file, (cause) => `Cannot restore ${file}: ${cause}. Nothing was changed.`);
  // Rows of the other tables may refer to rows that the backup lacks. Validating them is left to their owner.
  await addForeignKeys(database, othersKeys, 'not valid');
  await unlockDataKeys(new HubSecretRepository(database), settings, 'backup');
  await database.rows('commit');
  await database.rows(`analyze ${objectsOf(ALL_MIGRATIONS, 'table').join()}`);
  return restored;
}
