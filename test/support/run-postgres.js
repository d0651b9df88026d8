// Runs a throwaway embedded PostgreSQL, prints its URL, and removes it when standard input closes.
import { mkdtempSync, rmSync } from 'node:fs';
import pg from 'pg';
import { EmbeddedPostgres } from '../../dist/src/database/embedded/embedded-postgres.js';

const directory = mkdtempSync('/tmp/handfast-test-db-');
const postgres = await EmbeddedPostgres.start(directory, console.error);
// The tests open thousands of connections, and each would spend most of its time stretching the password.
const client = new pg.Client(postgres.url);
await client.connect();
await client.query(`set scram_iterations = 1; alter role current_user password '${client.password}'`);
await client.end();
console.log(postgres.url);
process.on('SIGINT', () => undefined);
process.stdin.resume().on('end', async () => {
  await postgres.stop();
  rmSync(directory, { recursive: true, force: true });
});
