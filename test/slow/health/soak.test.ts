import { randomBytes, randomUUID } from 'node:crypto';
import { createDatabase } from '../../support/database.js';
import { FederationNode } from '../../support/federation-node.js';
import { send } from '../../support/http.js';
import { HOUR, MINUTE } from '../../support/manual-clock.js';
import { mockServer, respond } from '../../support/mock-server.js';
import { SpecEngine } from '../../support/scripted-engine.js';
import { SpecClient } from '../../support/spec-client.js';
import { TestHub } from '../../support/test-hub.js';
import { eventually, times } from '../../support/wait.js';

// docs/retention.md has the figures of a longer run, and its command.
const DAYS = Number(process.env.SOAK_DAYS ?? 8);
/** For each protocol, in each half of a day. */
const EVENTS = Number(process.env.SOAK_EVENTS ?? 500);
const FEW = 10;

const ONE_DAY = [
  'EVENT_RETENTION',
  'FEDERATION_LEDGER_RETENTION',
  'IDEMPOTENCY_RETENTION',
  'AUDIT_RETENTION',
  'MESSAGE_HISTORY',
  'WEBHOOK_HISTORY',
];

const payload = () => ({ data: randomBytes(94).toString('hex') });

async function startLoad(hub: TestHub) {
  const node = await FederationNode.join(hub);
  const engine = await SpecEngine.join(hub);
  const { client } = await SpecClient.online(hub);
  const { key } = await hub.ok('POST', '/peers', { id: 'sensor', protocol: 'http' });
  const endpoint = await mockServer((_, response) => respond(response, 200));
  await hub.ok('POST', '/webhooks', { url: endpoint.url, filter: { protocol: 's2s' } });
  await hub.ok('POST', '/routes', { from: { protocol: 's2s' }, to: { peer: 'orchard', type: 'routed' } });
  await hub.ok('POST', '/consumers', { name: 'all' });

  async function federation() {
    for (let sent = 0; sent < EVENTS; sent += 100)
      expect((await node.push(...times(100, () => node.item({ payload: payload() })))).body.received).toBe(100);
    await node.push(node.item({ signature: '0'.repeat(64) }));
  }
  async function yonexus() {
    const socket = await client.authenticate({ extensions: ['receipts'] });
    const prefix = randomBytes(12).toString('base64url');
    times(EVENTS, (index) => socket.ws.send(`chat:${prefix}${index}::${JSON.stringify(payload())}`));
    for (let confirmed = 0; confirmed < EVENTS;) confirmed += (await socket.next()).payload.ids.length;
    socket.ws.close();
  }
  async function http() {
    for (let sent = 0; sent < EVENTS; sent += 100) {
      const events = times(100, () => ({ id: randomUUID(), type: 'reading', payload: payload() }));
      const headers = { authorization: `Bearer ${key.secret}` };
      expect((await send('POST', `${hub.url}/peer/v1/events`, { events }, headers)).status).toBe(201);
    }
  }
  async function s2s() {
    const socket = await engine.connect();
    for (let count = 0; count < FEW; count++) await socket.send(engine.push()).next();
    socket.raw.end();
    for (const { id, lease } of (await hub.ok('POST', '/s2s/commands/claim', { limit: FEW })).items)
      await hub.ok('POST', `/s2s/commands/${id}/complete`, { lease });
  }
  async function messages() {
    const message = () => ({
      peer: 'sensor',
      type: 'set',
      payload: payload(),
      queue: true,
      expiresInSeconds: 60,
      idempotencyKey: randomUUID(),
    });
    await hub.ok('POST', '/messages', { messages: times(100, message) });
  }

  return async () => {
    await Promise.all([federation(), yonexus(), http(), s2s(), messages()]);
    await eventually(() => expect(endpoint.requests).toHaveLength(FEW));
    endpoint.requests.length = 0;
    await hub.advance(2000);
    for (let items; (items = (await hub.ok('POST', '/consumers/all/claim', { limit: 1000 })).items).length > 0;)
      await hub.ok('POST', '/consumers/all/ack', { receipts: items.map(({ receipt }: any) => receipt) });
  };
}

async function measure(hub: TestHub) {
  const tables = await hub.sql(
    `select tablename, pg_total_relation_size(tablename::text)::int as bytes from pg_tables where schemaname = 'public'`,
  );
  const [rows] = await hub.sql(
    `select ${tables.map(({ tablename }) => `(select count(*)::int from ${tablename}) as ${tablename}`).join()}`,
  );
  return { rows: rows as Record<string, number>, bytes: tables.reduce((sum, { bytes }) => sum + bytes, 0) as number };
}

test(
  `under steady load for ${DAYS} retention periods, every table reaches a steady size`,
  async () => {
    const hub = await TestHub.start({
      DATABASE_URL: await createDatabase(),
      ...(process.env.SOAK_KEEP ? {} : Object.fromEntries(ONE_DAY.map((name) => [`HANDFAST_${name}_DAYS`, '1']))),
      HANDFAST_MESSAGE_EXPIRY_SECONDS: '3600',
      HANDFAST_WEBHOOK_ALLOWED_NETWORKS: '127.0.0.0/8',
      HANDFAST_LOG_LEVEL: 'info',
      HANDFAST_FEDERATION_EXPORT_BYTES: '0',
    });
    const load = await startLoad(hub);
    const days: Awaited<ReturnType<typeof measure>>[] = [];
    for (let day = 1; day <= DAYS; day++) {
      for (let half = 0; half < 2; half++) {
        await load();
        // Some duties wait for others.
        for (const ms of [MINUTE, 12 * HOUR - 2 * MINUTE - 2000, MINUTE]) await hub.advance(ms);
        // Autovacuum goes by the real clock, which hardly moves.
        await hub.sql('vacuum');
      }
      days.push(await measure(hub));
    }

    const [middle, last] = [days[Math.floor(DAYS / 2) - 1]!, days.at(-1)!];
    if (process.env.SOAK_DAYS) {
      const lines = days.map(
        ({ rows, bytes }, day) => `day ${day + 1}: ${rows.events} events, ${(bytes / 2 ** 20).toFixed(1)} MB`,
      );
      process.stderr.write(`${lines.join('\n')}\n`);
    }
    // A few rows depend on timing.
    const growing = Object.keys(last.rows).filter((table) => last.rows[table]! > middle.rows[table]! + 4);
    expect(growing).toEqual([]);
    expect(last.bytes).toBeLessThan(1.1 * middle.bytes);
    expect(Number((await hub.ok('GET', '/status')).log.lastEventId)).toBeGreaterThanOrEqual(DAYS * 2 * 3 * EVENTS);
    expect(hub.errorsLogged).toEqual([]);
  },
  60_000 + DAYS * (10_000 + 5 * EVENTS),
);
