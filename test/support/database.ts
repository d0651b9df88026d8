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

const server = process.env.TEST_DATABASE_URL!;
const made: string[] = [];
const emptied: string[] = [];

const urlOf = (name: string) => server.replace(/\/[^/?]*(\?|$)(?!.*\/)/, `/${name}$1`);

afterAll(async () => {
  for (const name of made) await query(server, `drop database ${name} with (force)`);
});

async function newDatabase(options: string) {
  const name = `handfast_test_${randomBytes(6).toString('hex')}`;
  await query(server, `create database ${name} ${options}`);
  made.push(name);
  return name;
}

/** An empty database of the test's own. Emptying a used one is much faster than making another. */
export async function createDatabase(options = '') {
  if (options) return urlOf(await newDatabase(options));
  const name = emptied.pop() ?? (await newDatabase(''));
  afterTest(async () => {
    const others = `datname = current_database() and pid <> pg_backend_pid() and backend_type = 'client backend'`;
    await query(
      urlOf(name),
      `select pg_terminate_backend(pid) from pg_stat_activity where ${others}; drop schema public cascade; create schema public`,
    );
    emptied.push(name);
  });
  return urlOf(name);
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
