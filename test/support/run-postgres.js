// Runs a throwaway embedded PostgreSQL, prints its URL, and removes it when standard input closes.
import { mkdtempSync, rmSync } from 'node:fs';
import { EmbeddedPostgres } from '../../dist/src/database/embedded/embedded-postgres.js';

const directory = mkdtempSync('/tmp/handfast-test-db-');
const postgres = await EmbeddedPostgres.start(directory, console.error);
console.log(postgres.url);
process.on('SIGINT', () => undefined);
process.stdin.resume().on('end', async () => {
  await postgres.stop();
  rmSync(directory, { recursive: true, force: true });
});
