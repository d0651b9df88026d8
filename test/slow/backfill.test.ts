import { query } from '../support/database.js';
import { link, startNode } from '../support/federation-hubs.js';
import { cliOf } from '../support/hub-process.js';
import { eventually } from '../support/wait.js';

test('a fresh hub backfills 100,000 items, old and tied, through a kill and within a small heap', async () => {
  // Holding the items would take more than this heap, and end the process.
  const [source, fresh] = await Promise.all([
    startNode('source'),
    startNode('fresh', { NODE_OPTIONS: '--max-old-space-size=100' }),
  ]);
  await query(
    source.env.DATABASE_URL!,
    `insert into events (seq, received_at, run_length, pinned, protocol, type, meta, payload)
       select n, now(), 1, true, 'federation', 't', '{}', format('{"n":%s,"pad":"%s"}', n, repeat('x', 500)) from generate_series(1, 100000) n;
     insert into federation_ledger (seq, timestamp, event_uuid, nonce_uuid, origin, batch_id, signature, payload_verified)
       select n, 1600000000000 - n / 700, gen_random_uuid(), gen_random_uuid(), 'origin-' || n % 7, 'batch-old', repeat('0', 64), false
       from generate_series(1, 100000) n;
     update log_head set last_seq = 100000`,
  );
  await link(fresh, source, { pull: true });
  const stored = async () => Number((await fresh.ok('GET', '/status')).log.lastEventId);
  await eventually(async () => expect(await stored()).toBeGreaterThan(5000), 60_000);
  await fresh.stop('SIGKILL');
  await fresh.restart();
  expect((await cliOf(fresh)('federation', 'sync', 'source')).code).toBe(0);

  const digest = `select count(*)::int, md5(string_agg(concat(event_uuid, timestamp, origin, md5(payload)), '' order by seq)) from federation_ledger join events using (seq)`;
  expect(await query(fresh.env.DATABASE_URL!, digest)).toEqual(await query(source.env.DATABASE_URL!, digest));
  expect(await stored()).toBe(100_000);
}, 240_000);
