import { createWriteStream, existsSync, renameSync, rmSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import pg from 'pg';
import { StartupError } from '../config/startup-error.js';
import type { Queries } from '../database/database.js';
import { codeOf, messageOf } from '../wire/errors.js';
import { VERSION } from '../wire/version.js';
import { FORMAT, TRANSIENT, writeLine } from './backup-format.js';
import { tablesOf } from './direct-access.js';

// A row may have megabytes.
const FETCH_ROWS = 200;

/** Writes one consistent snapshot while hubs go on working, and returns the number of rows. */
export async function backUp(database: Queries, file: string): Promise<number> {
  if (existsSync(file)) throw new StartupError(`${file} exists already. Name a new file.`);
  await database.rows('begin isolation level repeatable read read only');
  const tables = await tablesOf(database);
  if (!tables.includes('log_head'))
    throw new StartupError('No hub has used this database. Check DATABASE_URL and HANDFAST_DATA_DIR.');
  let rows = 0;

  async function* lines(): AsyncGenerator<string> {
    const migrations = (await database.rows<{ name: string }>('select name from migrations order by timestamp')).map(
      ({ name }) => name,
    );
    yield writeLine({ header: { format: FORMAT, version: VERSION, takenAt: new Date().toISOString(), migrations } });
    for (const table of tables.filter((name) => !TRANSIENT.includes(name))) {
      yield writeLine({ table });
      await database.rows(
        `declare dump cursor for select row_to_json(each)::text as json from ${pg.escapeIdentifier(table)} each`,
      );
      for (
        let page;
        (page = await database.rows<{ json: string }>(`fetch ${FETCH_ROWS} from dump`)).length > 0;
        rows += page.length
      )
        yield page.map(({ json }) => `${json}\n`).join('');
      await database.rows('close dump');
    }
    const sequences = await database.rows<{ name: string; value: string }>(
      `select sequencename as name, last_value::text as value from pg_sequences where schemaname = current_schema() and last_value is not null and sequencename <> 'migrations_id_seq'`,
    );
    yield writeLine({ sequences: sequences.map(({ name, value }) => [name, value]) });
    yield writeLine({ rows });
  }

  const draft = `${file}.${process.pid}.tmp`;
  try {
    await pipeline(
      lines,
      createGzip({ level: 3 }),
      createWriteStream(draft, { mode: 0o600, flags: 'wx', flush: true }),
    );
    renameSync(draft, file);
  } catch (error) {
    const causes: Record<string, string> = {
      ENOENT: 'its folder does not exist',
      ENOSPC: 'the disk is full',
      EACCES: 'its folder is not writable',
    };
    throw new StartupError(`Cannot write ${file}: ${causes[codeOf(error) ?? ''] ?? messageOf(error)}.`);
  } finally {
    rmSync(draft, { force: true });
  }
  return rows;
}
