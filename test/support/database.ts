import pg from 'pg';
import { randomBytes } from 'node:crypto';
import { afterFile, afterTest } from './clean-up.js';

declare const requireOutsideJest: (file: string) => any;

export async function query(url: string, text: string, values?: unknown[]): Promise<any[]> {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

/** Like `query`, but it keeps a connection for the next statement, as making one costs more than most statements. */
export class LastingConnection {
  private idle?: { url: string; client: pg.Client };

  async query(url: string, text: string, values?: unknown[]): Promise<any[]> {
    if (this.idle?.url !== url) await this.end();
    const kept = this.idle?.client;
    this.idle = undefined;
    const client = kept ?? (await this.connect(url));
    const { rows } = await client.query(text, values).catch(async (error: unknown) => {
      await client.end();
      throw error;
    });
    if (this.idle) await client.end();
    else this.idle = { url, client };
    return rows;
  }

  async end() {
    const { idle } = this;
    this.idle = undefined;
    await idle?.client.end();
  }

  private async connect(url: string) {
    const client = new pg.Client(url);
    client.on('error', () => this.idle?.client === client && (this.idle = undefined));
    await client.connect();
    return client;
  }
}

const server = process.env.TEST_DATABASE_URL!;
const urlOf = (name: string) => server.replace(/\/[^/?]*(\?|$)(?!.*\/)/, `/${name}$1`);

let admin: Promise<pg.Client> | undefined;
afterFile(async () => (await admin)?.end());

async function onServer(statement: string) {
  const connect = async (client: pg.Client) => (await client.connect(), client);
  await (await (admin ??= connect(new pg.Client(server)))).query(statement);
}

/** A database of the test's own, with no tables. */
export async function createEmptyDatabase(options = '', atEnd = afterTest) {
  const name = `handfast_test_${randomBytes(6).toString('hex')}`;
  await onServer(`create database ${name} ${options}`);
  atEnd(() => onServer(`drop database if exists ${name} with (force)`));
  return urlOf(name);
}

/** A database of the test's own that has had the migrations, and that no hub has used yet. */
export const createDatabase = (atEnd = afterTest) =>
  createEmptyDatabase(`template ${process.env.TEST_TEMPLATE} strategy file_copy`, atEnd);

/** Like `createDatabase`, but much quicker, as it may have served an earlier test. It is reached through a pooler. */
export async function borrowDatabase(atEnd = afterTest): Promise<string> {
  if (process.env.TEST_REUSE_DATABASES !== 'true') return createDatabase(atEnd);
  const { url, giveBack } = await requireOutsideJest('./database-pool.js').borrowDatabase();
  atEnd(giveBack);
  return url;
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
