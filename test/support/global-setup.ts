import { spawn } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';

/** Starts one embedded PostgreSQL for the whole run, unless TEST_DATABASE_URL names a server to use. */
export default async function setUp() {
  if (process.env.TEST_DATABASE_URL) return;
  const server = spawn(process.execPath, [path.resolve('test/support/run-postgres.js')], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const failed = once(server, 'exit').then(() => Promise.reject(new Error('The test database did not start.')));
  const [line] = await Promise.race([once(server.stdout, 'data'), failed]);
  process.env.TEST_DATABASE_URL = String(line).trim();
  Object.assign(globalThis, { testPostgres: server });
}
