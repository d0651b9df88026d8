import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import pg from 'pg';
import { MIGRATIONS } from '../../migrations/index.js';
import type { HubSettings } from '../config/hub-settings.js';
import { StartupError } from '../config/startup-error.js';
import type { Queries } from '../database/database.js';
import { beginNewLog } from '../database/hub-state.js';
import { unlockDataKeys } from '../keys/data-keys.js';
import { decodeLines } from '../wire/encoding.js';
import { codeOf, messageOf } from '../wire/errors.js';
import { BadBackup, type Header, readLine } from './backup-format.js';
import { tablesOf } from './direct-access.js';

const BATCH_BYTES = 2 ** 21;

export interface Restored {
  rows: number;
  takenAt: string;
}

async function clear(database: Queries, replace: boolean): Promise<void> {
  const tables = await tablesOf(database);
  if (tables.length === 0) return;
  if (!tables.includes('log_head'))
    throw new StartupError('The database holds tables of another program. Restore into an empty one.');
  if (!replace) throw new StartupError('The database holds a hub already. Add --replace to discard all that is in it.');
  const sequences = await database.rows<{ name: string }>(
    'select sequencename as name from pg_sequences where schemaname = current_schema()',
  );
  await database.rows(`drop table ${tables.map(pg.escapeIdentifier).join()} cascade`);
  await database.rows(
    `drop sequence if exists ${sequences.map(({ name }) => pg.escapeIdentifier(name)).join()}; drop function if exists note_peer_change`,
  );
}

/** Builds the schema as it was when the backup was taken. The hub migrates the rest when it starts. */
async function createSchema(database: Queries, { migrations, version }: Header): Promise<void> {
  await database.rows(
    'create table migrations (id serial primary key, timestamp bigint not null, name varchar not null)',
  );
  for (const name of migrations) {
    const Migration = MIGRATIONS.find((each) => each.name === name);
    if (!Migration) throw new BadBackup(`it was written by the later Handfast ${version}`);
    await database.rows(new Migration().sql);
    await database.rows('insert into migrations (timestamp, name) values ($1, $2)', [name.slice(-13), name]);
  }
  await database.rows('delete from log_head');
}

async function load(database: Queries, lines: AsyncIterable<string>): Promise<Restored> {
  let [header, table, isWhole]: [Header | undefined, string, boolean] = [undefined, '', false];
  let [batch, bytes, rows] = [[] as string[], 0, 0];
  const flush = async () => {
    if (batch.length > 0)
      await database.rows(
        `insert into ${table} overriding system value select * from json_populate_recordset(null::${table}, $1)`,
        [`[${batch.join()}]`],
      );
    [rows, batch, bytes] = [rows + batch.length, [], 0];
  };
  for await (const text of lines) {
    if (text === '') continue;
    const line = readLine(text);
    if (!header !== 'header' in line) throw new BadBackup('it is not a Handfast backup');
    if ('row' in line) {
      batch.push(text);
      if ((bytes += text.length) > BATCH_BYTES) await flush();
      continue;
    }
    await flush();
    if ('header' in line) await createSchema(database, (header = line.header));
    else if ('table' in line) table = pg.escapeIdentifier(line.table);
    else if ('rows' in line) isWhole = line.rows === rows;
    else for (const sequence of line.sequences) await database.rows('select setval($1::regclass, $2)', sequence);
  }
  if (!header || !isWhole) throw new BadBackup('it is cut short');
  return { rows, takenAt: header.takenAt };
}

/** All in one transaction, so that a bad file or a wrong master key leaves the database as it was. */
export async function restore(
  database: Queries,
  settings: HubSettings,
  file: string,
  replace: boolean,
): Promise<Restored> {
  await database.rows('begin');
  await clear(database, replace);
  let failure: unknown;
  const restored = await pipeline(createReadStream(file), createGunzip(), (bytes: AsyncIterable<Buffer>) =>
    load(database, decodeLines(bytes)).catch((error: unknown) => Promise.reject((failure = error) as Error)),
  ).catch((error: unknown) => {
    const cause = codeOf(error)?.startsWith('Z_')
      ? `it is damaged, or no backup (${messageOf(error)})`
      : codeOf(error) === 'ENOENT'
        ? 'it does not exist'
        : messageOf(failure ?? error);
    throw new StartupError(`Cannot restore ${file}: ${cause}. Nothing was changed.`);
  });
  await unlockDataKeys(database, settings, 'backup');
  await beginNewLog(database);
  await database.rows('commit');
  await database.rows('analyze');
  return restored;
}
