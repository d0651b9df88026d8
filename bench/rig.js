// What every measurement stands on: one embedded PostgreSQL, and built hubs in processes of their own.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import path from 'node:path';
import { createInterface } from 'node:readline';
import pg from 'pg';
import { HubClient } from '../dist/src/client/index.js';
import { EmbeddedPostgres } from '../dist/src/database/embedded/embedded-postgres.js';

const BIN = path.resolve(import.meta.dirname, '../bin/handfast');

/** A JSON object of exactly 200 bytes. */
export const payloadOf = (number) =>
  `{"n":"${String(number).padStart(8, '0')}","data":"${randomBytes(87).toString('hex')}"}`;

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

export async function perSecond(count, work) {
  const start = performance.now();
  await work();
  return (count * 1000) / (performance.now() - start);
}

/** Does `work` for each item, `window` at a time, and returns items a second. */
export function inFlight(items, window, work) {
  const queue = items.values();
  const drain = async () => {
    for (const item of queue) await work(item);
  };
  return perSecond(items.length, () => Promise.all(times(window, drain)));
}

/** Starts a program and waits for a line of its output that matches. */
export async function startProgram(command, args, options, readyPattern) {
  const child = spawn(command, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
  const exit = once(child, 'exit');
  const lines = [];
  const match = await new Promise((resolve, reject) => {
    for (const output of [child.stdout, child.stderr]) {
      createInterface(output).on('line', (line) => {
        if (lines.length < 100) lines.push(line);
        if (readyPattern.test(line)) resolve(readyPattern.exec(line));
      });
    }
    exit.then(() => reject(new Error(`${command} exited:\n${lines.join('\n')}`)), reject);
  });
  return { match, lines, pid: child.pid, stop: () => (child.kill(), exit) };
}

export class Rig {
  #undo = [];
  #databases = 0;

  static async start() {
    const rig = new Rig();
    // /tmp may be in memory, where syncing costs nothing.
    rig.directory = mkdtempSync('/var/tmp/handfast-bench-');
    rig.later(() => rmSync(rig.directory, { recursive: true, force: true }));
    rig.postgres = await EmbeddedPostgres.start(rig.directory, console.error);
    rig.later(() => rig.postgres.stop());
    rig.admin = await rig.connect(rig.postgres.url);
    return rig;
  }

  later(step) {
    this.#undo.push(step);
  }

  /** Whatever `work` starts is stopped when it ends. */
  async scoped(work) {
    const before = this.#undo.length;
    try {
      return await work();
    } finally {
      await this.stop(before);
    }
  }

  async stop(keep = 0) {
    for (const step of this.#undo.splice(keep).reverse()) await step();
  }

  async connect(url) {
    const client = new pg.Client(url);
    await client.connect();
    this.later(() => client.end());
    return client;
  }

  async database() {
    const name = `bench_${++this.#databases}`;
    await this.admin.query(`create database ${name}`);
    this.later(() => this.admin.query(`drop database ${name} with (force)`));
    return this.postgres.url.replace(/postgres$/, name);
  }

  async hub(settings = {}) {
    const token = 'a-token-for-this-benchmark';
    const databaseUrl = settings.DATABASE_URL ?? (await this.database());
    const env = {
      HANDFAST_PORT: '0',
      HANDFAST_S2S_PORT: '0',
      HANDFAST_DATA_DIR: this.directory,
      HANDFAST_ADMIN_TOKEN: token,
      DATABASE_URL: databaseUrl,
      ...settings,
    };
    const flags = process.env.BENCH_NODE_FLAGS?.split(' ') ?? [];
    const began = performance.now();
    const program = await startProgram(
      process.execPath,
      [...flags, BIN, 'serve'],
      { cwd: this.directory, env },
      /ready at ([^"]+)/,
    );
    this.later(program.stop);
    const url = program.match[1];
    return {
      ...program,
      startSeconds: (performance.now() - began) / 1000,
      url,
      token,
      s2sPort: Number(/S2S engines connect to \S+ port (\d+)/.exec(program.lines.join())[1]),
      databaseUrl,
      api: new HubClient({ url, token }),
      sql: await this.connect(databaseUrl),
    };
  }
}

/** A figure counts only if the log holds all that was acknowledged. */
export async function checkLog(hub, acknowledged) {
  const { rows } = await hub.sql.query('select count(*) from events');
  if (Number(rows[0].count) !== acknowledged)
    throw new Error(`${acknowledged} were acknowledged, and the log holds ${rows[0].count}.`);
}
