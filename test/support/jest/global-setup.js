import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';

async function startPostgres() {
  const server = spawn(process.execPath, ['test/support/run-postgres.js'], { stdio: ['pipe', 'pipe', 'inherit'] });
  const failed = once(server, 'exit').then(() => Promise.reject(new Error('The test database did not start.')));
  const [line] = await Promise.race([once(server.stdout, 'data'), failed]);
  Object.assign(globalThis, { testPostgres: server });
  return String(line).trim();
}

/** Starts one embedded PostgreSQL for the whole run, unless TEST_DATABASE_URL names a server to use. */
export default async function setUp() {
  const run = (script) => execFileSync(process.execPath, [script], { stdio: 'inherit' });
  // Tests run the build, so it has to be of today's source even when Jest is called directly.
  run('scripts/set-up.js');
  // Reusing a database takes a superuser, and leaves it behind when the run ends.
  process.env.TEST_REUSE_DATABASES = process.env.TEST_DATABASE_URL
    ? 'false'
    : (process.env.TEST_REUSE_DATABASES ?? 'true');
  process.env.TEST_DATABASE_URL ??= await startPostgres();
  process.env.TEST_TEMPLATE = `handfast_template_${process.pid}`;
  run('test/support/jest/template.js');
  run('test/support/jest/write-openapi.js');
}
