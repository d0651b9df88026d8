// Runs a throwaway embedded PostgreSQL, prints its URL, and removes it when standard input closes.
import { existsSync, mkdtempSync, rmSync, statfsSync } from 'node:fs';
import pg from 'pg';
import { EmbeddedPostgres } from '../../dist/src/database/embedded/embedded-postgres.js';

// In memory where there is room, as no test of this server needs a disk. Tests of durability run servers of their own.
const hasRoom = (folder) => existsSync(folder) && statfsSync(folder).bavail * statfsSync(folder).bsize > 6 * 2 ** 30;
const directory = mkdtempSync(`${hasRoom('/dev/shm') ? '/dev/shm' : '/tmp'}/handfast-test-db-`);
let postgres = await EmbeddedPostgres.start(directory, console.error);
// The tests open thousands of connections, and each would spend most of its time stretching the password.
const client = new pg.Client(postgres.url);
await client.connect();
await client.query(`set scram_iterations = 1; alter role current_user password '${client.password}'`);
await client.query('alter system set autovacuum = off');
// Each worker keeps several hubs running, and together they can pass the default of 100.
await client.query('alter system set max_connections = 300');
await client.end();
await postgres.stop();
postgres = await EmbeddedPostgres.start(directory, console.error);
console.log(postgres.url);
process.on('SIGINT', () => undefined);
process.stdin.resume().on('end', async () => {
  await postgres.stop();
  rmSync(directory, { recursive: true, force: true });
});
