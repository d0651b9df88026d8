import { SCAN_STEP } from '../../src/database/steps.js';
import { query } from '../support/database.js';
import { CORE_STEPS } from '../support/growth/core-steps.js';
import { ExplainingPostgres, HAS_POSTGRES, POSTGRES_BIN, type Work } from '../support/growth/explaining-postgres.js';
import { GrownHub, type Steps } from '../support/growth/grown-hub.js';
import { PROTOCOL_STEPS } from '../support/growth/protocol-steps.js';
import { RARE, ROWS, seed, seedNewTables } from '../support/growth/seed.js';
import { DAY, MINUTE } from '../support/manual-clock.js';
import { SpecClient } from '../support/spec-client.js';
import { TestHub } from '../support/test-hub.js';
import { eventually } from '../support/wait.js';

const MAX_ROWS = 3 * SCAN_STEP;
const MAX_IDLE_PAGES = 300;

const handlesTooMuch = ({ rows }: Work) => rows > MAX_ROWS;
const readsTooMuch = (work: Work) => handlesTooMuch(work) || work.idlePages > MAX_IDLE_PAGES;

const isSkipped = !HAS_POSTGRES && process.env.CI !== 'true';
if (isSkipped) process.stderr.write(`The growth tests are skipped: they need PostgreSQL 15 in ${POSTGRES_BIN}.\n`);
const withPostgres = isSkipped ? test.skip : test;

async function expectCounts(grown: GrownHub, expected: Record<string, number>) {
  const counts: Record<string, number> = {};
  for (const from of Object.keys(expected)) counts[from] = await grown.count(from);
  expect(counts).toEqual(expected);
}

const REMOVING_STEPS: Steps = {
  async 'duties, with much that is not yet due'(grown) {
    await grown.hub.advance(MINUTE);
    const ago = (days: number) => `now() - interval '${days} days 1 hour'`;
    await expectCounts(grown, {
      [`events where not pinned and received_at < ${ago(20)}`]: 0,
      [`messages where open and expires_at < ${ago(0)} + interval '1 minute'`]: 0,
      [`messages where created_at < ${ago(30)}`]: 0,
      [`messages where payload <> '' and created_at < ${ago(20)} and event_seq is null`]: 0,
      [`audit where fold_key is not null and last_at < ${ago(90)}`]: 0,
      [`federation_problems where at < ${ago(90)}`]: 0,
      [`federation_batches where received_at < ${ago(1)}`]: 0,
      [`webhook_attempts where at < ${ago(7)}`]: 0,
      [`nonces where expires_at < ${ago(0)}`]: 0,
      [`allowances where ends_at < ${ago(0)}`]: 0,
    });
    expect(await grown.count('messages where open')).toBeGreaterThan(0.45 * ROWS);
    await grown.lists('/events', { '': 20, 'type=rare': 0, 'peer=engine': 1 });
  },

  async 'deliver from a long queue'({ hub }) {
    const client = new SpecClient(hub, 'talker');
    (await client.pair()).ws.terminate();
    const socket = await client.authenticate({ extensions: ['receipts'] });
    await eventually(() => expect(socket.frames.all.join()).toMatch(/chat:.*hello/));
    socket.ws.terminate();
  },

  async 'remove a peer that has had a million messages'(grown) {
    expect(await grown.status('DELETE', '/peers/talker')).toBe(204);
    await grown.hub.ok('POST', '/peers', { id: 'talker', protocol: 'yonexus' });
    await grown.lists('/messages', { 'peer=talker&status=queued': 0 });
    await grown.hub.advance(MINUTE);
    await expectCounts(grown, { [`messages where open and peer_id = 'talker'`]: 0 });
  },

  async 'revoke and remove the other owners'(grown) {
    for (const id of ['engine', 'orchard']) await grown.hub.ok('POST', `/peers/${id}/revoke`);
    await grown.server.sql(`update envctl_environments set forked_with = '{other}'`);
    await grown.get('/envctl/teams/acme/environments/dev/reset');
    await grown.hub.ok('POST', '/envctl/teams/acme/environments/dev/reset');
    await grown.hub.ok('POST', '/envctl/teams/acme/proposals', { action: 'dissolve_team' });
    for (const path of ['/federation/peers/orchard/problems', '/peers/orchard', '/peers/grove', '/envctl/teams/acme'])
      expect(await grown.status('DELETE', path)).toBe(204);
    await grown.lists('/federation/problems', { '': 0 });
    await grown.hub.advance(MINUTE);
    await expectCounts(grown, {
      'messages where open': 0,
      federation_problems: 0,
      envctl_ops: 0,
      envctl_settled_ops: 0,
    });
  },

  async 'duties, with everything due'(grown) {
    await grown.hub.advance(400 * DAY);
    await expectCounts(grown, {
      [`events where not pinned and seq <= ${2 * ROWS}`]: 0,
      'audit where fold_key is not null': 0,
      federation_ledger: ROWS + 2,
      [`s2s_commands where status = 'failed'`]: RARE + 1,
      messages: 0,
      federation_batches: 0,
      federation_skew: 0,
      federation_traffic: 1,
      webhook_attempts: 0,
      nonces: 0,
      consumer_batches: 0,
      consumer_dead_events: 0,
      consumer_stale_claims: 0,
      allowances: 0,
    });
  },
};

withPostgres('the check flags a scan of a table or of an index, even one within a function', async () => {
  const server = await ExplainingPostgres.start(2 ** 30);
  await server.sql(`
    set role hub;
    create table grown as select n, repeat('x', 100) || n as name from generate_series(1, ${2 * MAX_ROWS}) n;
    create index by_name on grown (name, n)`);
  const flagged = async (statement: string) => {
    await query(server.urlOf('hub'), statement);
    return (await server.newWork(readsTooMuch)).map(({ node }) => node);
  };
  expect(await flagged(`select from grown where name = 'none'`)).toEqual([]);
  expect(await flagged('do $$ begin perform from grown where n + 1 = 0; end $$')).toContain('Seq Scan grown');
  expect(await flagged('set enable_seqscan = off; select from grown where n = 0')).toEqual([
    expect.stringContaining('by_name'),
  ]);
});

withPostgres(
  `no statement grows with a table of ${ROWS} rows`,
  async () => {
    const server = await ExplainingPostgres.start(2 ** 30 + 6000 * ROWS);
    await seed(server);
    const hub = await TestHub.start({
      DATABASE_URL: server.urlOf('hub'),
      HANDFAST_LOG_LEVEL: 'info',
      // Statements are judged by their rows here. Explaining each makes them slow, and time must not fail them.
      HANDFAST_DATABASE_TIMEOUT_SECONDS: '120',
      HANDFAST_ENVCTL_PORT: '0',
      HANDFAST_EVENT_RETENTION_DAYS: '20',
      HANDFAST_MAX_QUEUED_MESSAGES: String(2 * ROWS),
      HANDFAST_FEDERATION_G18_HOURS: '8760',
      HANDFAST_FEDERATION_MAX_SET_ASIDE_BYTES: String(1000 * ROWS),
      HANDFAST_WEBHOOK_ALLOWED_NETWORKS: '127.0.0.0/8',
    });
    const grown = new GrownHub(hub, server);

    // A run is long, so it goes on after a fault and reports them all.
    const faults: string[] = [];
    const run = async (steps: Steps, isFault: (work: Work) => boolean) => {
      for (const [name, step] of Object.entries(steps)) {
        await step(grown).catch((error: unknown) => faults.push(`${name}: ${(error as Error).stack}`));
        const worst = new Map<string, Work>();
        for (const work of (await server.newWork(isFault)).sort((a, b) => a.rows - b.rows))
          worst.set(work.statement.replace(/\s+/g, ' ').replace(/(?<!\$)\b\d+/g, '0'), work);
        for (const [statement, { node, rows, idlePages }] of worst)
          faults.push(`${name}: ${node} handled ${rows} rows and ${Math.max(0, idlePages)} idle pages in ${statement}`);
      }
    };
    const pruneRecords = async () => {
      await hub.restart({ HANDFAST_FEDERATION_LEDGER_RETENTION_DAYS: '20', HANDFAST_IDEMPOTENCY_RETENTION_DAYS: '20' });
      await grown.get('/status');
      await hub.advance(MINUTE);
      await expectCounts(grown, {
        federation_ledger: 0,
        yonexus_receipts: 0,
        // The last run of each series stays for one more pass.
        [`yonexus_receipt_runs where follows between 2 and ${ROWS - 10}`]: 0,
        http_event_ids: 0,
        [`s2s_commands where status in ('done', 'failed')`]: 0,
      });
    };
    const upgrade = async () => {
      await hub.advance(0);
      expect((await grown.get('/status')).warnings.join()).not.toContain('indexes');
      await seedNewTables(server);
    };
    await run({ upgrade, ...CORE_STEPS, ...PROTOCOL_STEPS }, readsTooMuch);
    // An index keeps the entries of deleted rows until a vacuum, so from here on pages say nothing about a statement.
    await run({ ...REMOVING_STEPS, pruneRecords }, handlesTooMuch);

    expect(faults).toEqual([]);
    expect(await grown.routesNotCalled()).toEqual([]);
    expect(hub.errorsLogged).toEqual([]);
  },
  300_000 + 3 * ROWS,
);
