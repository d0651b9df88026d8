import pg from 'pg';
import { afterTest } from './clean-up.js';
import type { TestHub } from './test-hub.js';

/** Keeps every append waiting, as a slow disk would, until the returned function is called. */
export async function holdLog(hub: TestHub) {
  const client = new pg.Client(hub.env.DATABASE_URL);
  await client.connect();
  await client.query('begin; select from log_head for update');
  afterTest(() => client.end());
  return () => client.query('commit');
}
