import { MIGRATIONS } from '../../../migrations/index.js';
import { UNLIMITED } from '../federation-node.js';
import type { ExplainingPostgres } from './explaining-postgres.js';

export const ROWS = Number(process.env.GROWTH_ROWS ?? 150_000);
/** The oldest rows of a table, which alone match the filters for `rare`. */
export const RARE = 5;
/** Ledger items that share one timestamp. */
export const TIED = 65_000;
export const FIRST_TIMESTAMP = 1_600_000_000_000;
export const BIG_WEBHOOK = '00000000-0000-4000-8000-000000000001';
export const OLD_ROUTE = '00000000-0000-4000-8000-000000000002';

const RELEASED = MIGRATIONS.slice(0, 9);

const series = (count = ROWS) => `from generate_series(1, ${count}) n`;
const rareOr = (usual: string, rare = `'rare'`) => `case when n <= ${RARE} then ${rare} else ${usual} end`;
/** From so many days ago up to an hour ago. */
const over = (days: number, count = ROWS) =>
  `now() - interval '1 hour' - interval '${days} days' * (1 - n::float8 / ${count})`;
const OLDER_HALF = `n <= ${ROWS / 2}`;
const UUID = `lpad(to_hex(n), 32, '0')::uuid`;

// The log holds a command for each of the first ROWS events, and a ledger item for each of the next.
// Where a table has a retention, about half of it is due at once.
const TABLES = [
  `insert into events select n, ${over(60, 2 * ROWS)}, 1, n > ${ROWS / 2},
     case when n > ${ROWS} then 'federation' else 's2s' end,
     ${rareOr(`case when n > ${ROWS} then 'orchard' else 'engine' end`)}, ${rareOr(`'usual'`)}, '{}', '{"n":1}' ${series(2 * ROWS)}`,
  `insert into messages (id, peer_id, type, payload, status, open, idempotency_key, created_at, expires_at, route_id, event_seq)
   select ${UUID}, ${rareOr(`'talker'`)}, 'chat', '"hello"', ${rareOr(`'acknowledged'`, `'failed'`)}, false,
     case when n % 10 = 1 then 'key-' || n end, ${over(60)}, ${over(60)} + interval '1 minute',
     case when n % 2 = 0 then '${OLD_ROUTE}'::uuid end, case when n % 2 = 0 then n end ${series()};
   insert into messages (id, peer_id, type, payload, status, open, created_at, expires_at)
   select lpad(to_hex(${ROWS} + n), 32, '0')::uuid, case when n % 50 = 0 then 'engine' when n % 50 > 1 then 'talker' end,
     'chat', '"hello"', 'queued', true, now() - interval '1 hour',
     now() + case when ${OLDER_HALF} then interval '-1 minute' else interval '7 days' end ${series()}`,
  `insert into federation_ledger (seq, timestamp, key_serial, event_uuid, nonce_uuid, origin, batch_id, signature, prev_signature, payload_verified)
   select ${ROWS} + n, ${FIRST_TIMESTAMP} + least(n, ${ROWS - TIED}), 0, ${UUID}, ${UUID}, ${rareOr(`'orchard'`)},
     'batch-' || n / 100, 's' || n, case when n = ${ROWS} then 's1' end, false ${series()}`,
  `insert into federation_batches select 'orchard', 'orchard', 'batch-' || n, 'digest', '{}', ${over(2)} ${series()}`,
  `insert into federation_problems (peer_id, direction, digest, reason, message, event_ids, item, at)
   select ${rareOr(`case when ${OLDER_HALF} then 'grove' else 'orchard' end`)}, 'pull', 'd' || n, 'invalid_item', 'No.', '[]',
     case when n > ${ROWS - RARE} then '{}' end, ${over(100)} ${series()}`,
  `insert into federation_skew select date_trunc('minute', ${over(700)}), 'orchard', n % 1000, 1 ${series()}`,
  `insert into federation_traffic select date_trunc('minute', now()) - n * interval '1 minute', 1, 0,
     case when n > ${ROWS - RARE} then now() - n * interval '1 minute' end ${series()}`,
  `insert into audit (at, last_at, count, action, outcome, peer_id, fold_key)
   select ${over(180)}, ${over(180)}, 1, ${rareOr(`case when n % 2 = 0 then 'peer.update' else 'connect' end`)},
     case when n % 2 = 0 then 'ok' else 'refused' end, ${rareOr(`'talker'`)}, case when n % 2 = 1 then 'f' || n end ${series()}`,
  `insert into nonces select 's2s', 'engine', 'n' || n, ${over(2)} + interval '1 day' ${series()}`,
  `insert into allowances select 'address ' || n, 1, ${over(2)} + interval '1 day' ${series()}`,
  `insert into s2s_commands (id, due_at, priority, peer_id, idem_key, type, status)
   select n, 0, 100, 'engine', 'key-' || n, case when n > ${ROWS - RARE} then 'late' else 'usual' end,
     ${rareOr(`case when ${OLDER_HALF} then 'done' else 'ready' end`, `'failed'`)} ${series()}`,
  `insert into yonexus_receipts select 'talker 0123456789ab', 'm' || n, 0 ${series()}`,
  `insert into webhook_attempts (webhook_id, event_seq, at, status, duration_ms)
   select '${BIG_WEBHOOK}', n, ${over(14)}, 200, 1 ${series()}`,
  `insert into envctl_ops select 'acme', 'dev', n - 1, 'h' || n, '"K' || n % 50 || '"', false, 'nobody', n, false, '{}', 0 ${series()}`,
  `insert into keys (id, issued_to, sealed, fingerprint, created_at)
   select 'k' || n, ${rareOr(`'ghost'`, `'spirit'`)}, '', 'f' || n, ${over(60)} ${series()}`,
  `insert into tokens (name, scope, hash, source, created_at, withdrawn_at)
   select 'old', 'read', int8send(n), 'api', ${over(60)}, ${over(60)} ${series()}`,
  `insert into revoked_keys select 'f' || n, ${over(60)} ${series()}`,
  `insert into peer_revisions select 'gone-' || n, n ${series()};
   insert into peer_revisions select id, ${ROWS} + row_number() over () from peers;
   select setval('peer_revision_numbers', ${ROWS} + 100)`,
];

const FEDERATED = JSON.stringify(UNLIMITED);
const OWNERS = `
  insert into peers (id, protocol, trust, enabled, settings, created_at)
  select id, protocol, 'full', true, settings, now() - interval '3 years' from (values
    ('talker', 'yonexus', '{}'), ('engine', 's2s', '{}'),
    ('orchard', 'federation', '${FEDERATED}'), ('grove', 'federation', '${FEDERATED}'), ('rare', 'federation', '${FEDERATED}')
  ) given(id, protocol, settings);
  insert into webhooks (id, filter, position, enabled, revision, created_at, url, sealed_secret, failures)
  values ('${BIG_WEBHOOK}', '{}', ${2 * ROWS}, false, 1, now(), 'http://127.0.0.1:1/', '', 0);
  update log_head set last_seq = ${2 * ROWS}`;

/** Leaves the database as the first release would have after long use. */
export async function seed(server: ExplainingPostgres) {
  await server.sql(`
    set role hub;
    create table migrations (id serial primary key, timestamp bigint not null, name varchar not null);
    ${RELEASED.map((Migration) => new Migration().sql).join(';')};
    insert into migrations (timestamp, name) values ${RELEASED.map(({ name }) => `(${name.slice(-13)}, '${name}')`).join()}`);
  // Triggers and foreign keys would take most of the time.
  const load = (statement: string) => server.sql(`set session_replication_role = replica; ${statement}`);
  await load(OWNERS);
  const waiting = [...TABLES];
  const loadRest = async () => {
    while (waiting.length > 0) await load(waiting.shift()!);
  };
  await Promise.all([loadRest(), loadRest()]);
  await server.sql('analyze');
}

/** The tables that the first release did not have. */
export const seedNewTables = (server: ExplainingPostgres) =>
  server
    .sql(
      `
    insert into removed_peers select 'ghost', n, false, ${over(60)} ${series()};
    update events set tags = ${rareOr(`'usual'`).replace('n <=', 'seq <=')} where seq <= ${ROWS};
    insert into event_tags select tags, seq from events where tags is not null;
    insert into http_event_ids (seq, digest, sender, given_id, stored_hour) select n, ${UUID}, 'device', 'e' || n, 0 ${series()};
    insert into yonexus_receipt_runs (series, follows, first, crcs, stored_hour)
      select md5((n % 10)::text)::uuid, n, n + 1, int4send(0), 0 ${series()};
    insert into enrolments (hash, protocol, uses, used, id_prefix, tags, trust, announce_presence, sealed_settings, created_at, expires_at, withdrawn_at)
      select int8send(n), 'http', 1, 1, '', '{}', 'full', false, '', now(), now(), now() ${series()};
    analyze removed_peers, events, event_tags, http_event_ids, yonexus_receipt_runs, enrolments`,
    )
    .then(() => server.sql('vacuum events'));

/** Gives a consumer a batch for each of ROWS events, half of them in one lane, and as many dead events and stale claims. */
export async function seedConsumer(server: ExplainingPostgres, name: string) {
  const itself = `, consumers where name = '${name}'`;
  await server.sql(`
    insert into consumer_batches (queue_id, id, lane, first_seq, size, turn, entries)
    select queue_id, n, case when n % 2 = 1 then 'stuck' else 'p' || n end, ${ROWS} + n, 1, case when n = 1 or n % 2 = 0 then n end,
      '[[0,0,0,false,null,[' || ${ROWS} + n || ']]]' ${series()} ${itself};
    insert into consumer_dead_events (consumer_id, seq, attempts, claim) select id, n, 10, n ${series()} ${itself};
    insert into consumer_stale_claims (queue_id, claim, replaced_by, seqs, at) select queue_id, n, n + 1, '[1]', ${over(14)} ${series()} ${itself};
    update consumers set position = ${2 * ROWS}, counter = ${ROWS}, unfinished = ${ROWS}, dead = ${ROWS} where name = '${name}';
    analyze consumer_batches, consumer_dead_events, consumer_stale_claims`);
}
