import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { afterTest } from './clean-up.js';

export async function query(url: string, text: string, values?: unknown[]): Promise<any[]> {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

/** A database of the test's own on the run's server. */
export async function createDatabase(options = '') {
  const server = process.env.TEST_DATABASE_URL!;
  const name = `handfast_test_${randomBytes(6).toString('hex')}`;
  await query(server, `create database ${name} ${options}`);
  afterTest(() => query(server, `drop database ${name} with (force)`));
  return server.replace(/\/[^/?]*(\?|$)(?!.*\/)/, `/${name}$1`);
}

/** Every row of every table as text, with binary columns also as the characters they spell. */
export async function dumpOf(url: string) {
  const tables = await query(url, `select tablename from pg_tables where schemaname = 'public'`);
  const [{ dump }] = await query(
    url,
    `select concat(${tables.map(({ tablename }) => `(select string_agg(t::text, ' ') from ${tablename} t)`).join()}) as dump`,
  );
  return `${dump} ${(dump.match(/x[0-9a-f]+/g) ?? []).map((hex: string) => Buffer.from(hex.slice(1), 'hex').toString('latin1')).join(' ')}`;
}
