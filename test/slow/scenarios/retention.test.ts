import { crc32 } from 'node:zlib';
import { FederationNode } from '../../support/federation-node.js';
import { cliOf } from '../../support/hub-process.js';
import { link } from '../../support/link-hubs.js';
import { DAY, HOUR, MINUTE } from '../../support/manual-clock.js';
import { SpecEngine, TwcloneEngine } from '../../support/scripted-engine.js';
import { SpecClient } from '../../support/spec-client.js';
import { TestHub } from '../../support/test-hub.js';
import { eventually } from '../../support/wait.js';

const LEDGER = { HANDFAST_EVENT_RETENTION_DAYS: '1', HANDFAST_FEDERATION_LEDGER_RETENTION_DAYS: '2' };

/** The ledger follows the log, so it needs a second turn. */
const pass = async (hub: TestHub, ms: number) => (await hub.advance(ms), hub.advance(MINUTE));
const count = async (hub: TestHub, table: string) => (await hub.sql(`select count(*)::int from ${table}`))[0].count;
const pushBacklog = async (node: FederationNode, ...items: unknown[]) =>
  (await node.post(node.batch(items, { backlog: true }))).body.details.map((each: any) => each.reason ?? each.status);

describe("the ledger's retention", () => {
  test('needs retention of the log', async () => {
    await expect(TestHub.start({ HANDFAST_FEDERATION_LEDGER_RETENTION_DAYS: '2' })).rejects.toThrow(
      'HANDFAST_EVENT_RETENTION_DAYS is needed too',
    );
  });

  test('removes old items and refuses their replay, even once it is turned off', async () => {
    const hub = await TestHub.start(LEDGER);
    const node = await FederationNode.join(hub);
    const [first, ahead] = [node.item(), node.item({ timestamp: hub.now() + 80_000 })];
    await node.push(first, ahead);
    const { next_cursor: pulled } = (await node.pull('cursor=&limit=1')).body;
    const { nextCursor: listed } = await hub.ok('GET', '/federation/ledger?limit=1');
    await pass(hub, DAY + HOUR);
    const young = node.item({ prev_signature: ahead.signature });
    await node.push(young);
    expect(await count(hub, 'federation_ledger')).toBe(3);

    await pass(hub, DAY);
    expect([await count(hub, 'federation_ledger'), await count(hub, 'events')]).toEqual([1, 1]);
    expect((await node.pull(`cursor=${pulled}`)).body).toMatchObject({ error: 'stale_cursor', pruned: true });
    expect((await hub.call('GET', `/federation/ledger?cursor=${listed}`)).body.code).toBe('cursor_expired');
    expect((await node.pull('cursor=')).body.items).toMatchObject([{ event_id: young.event_id }]);
    expect((await cliOf(hub)('federation', 'verify')).code).toBe(0);

    await hub.restart({ HANDFAST_FEDERATION_LEDGER_RETENTION_DAYS: undefined });
    expect((await hub.ok('GET', '/federation/health')).metrics.total_acks_synced).toBe(3);
    expect(JSON.stringify(await hub.ok('GET', '/nonces/stats'))).toContain('"protocol":"federation","stored":1');
    expect(await pushBacklog(node, first, ahead, young, node.item({ timestamp: ahead.timestamp + 1 }))).toEqual([
      'timestamp_expired',
      'timestamp_expired',
      'duplicate',
      'received',
    ]);
  });

  test('lets no replay through a replica that has not heard of the pruning', async () => {
    const pruner = await TestHub.start(LEDGER);
    const stale = await TestHub.start({ DATABASE_URL: pruner.env.DATABASE_URL });
    const node = (await FederationNode.join(pruner)).with({ hub: stale });
    const item = node.item();
    await node.push(item);
    // Its own clock stands still, so it does not poll, and the item stays fresh.
    await pass(pruner, 3 * DAY);
    expect([await count(pruner, 'federation_ledger'), await node.verdicts(item)]).toEqual([0, ['timestamp_expired']]);
  });

  test('waits for a push, and says so', async () => {
    const a = await TestHub.start({ ...LEDGER, HANDFAST_NODE_ID: 'a' });
    const b = await TestHub.start({ HANDFAST_NODE_ID: 'b' }, a.clock);
    await link(a, b, { push: true });
    await a.ok('PATCH', '/peers/b', { enabled: false });
    await a.ok('POST', '/federation/acks', { type: 't', payload: {} });
    await pass(a, 3 * DAY);
    const held = async () =>
      (await a.ok('GET', '/status')).warningDetails.filter(({ code }: any) => code === 'retention_held');
    expect([await count(a, 'federation_ledger'), await held()]).toMatchObject([1, [{ subject: 'peer b' }]]);

    await a.ok('PATCH', '/peers/b', { enabled: true });
    await eventually(async () => (await a.advance(MINUTE), expect(await count(a, 'federation_ledger')).toBe(0)));
    expect([(await b.events()).length, await held()]).toEqual([1, []]);
  });

  test('makes a pull skip what was pruned here, and report what was pruned there', async () => {
    const a = await TestHub.start({ ...LEDGER, HANDFAST_NODE_ID: 'a' });
    const b = await TestHub.start({ HANDFAST_NODE_ID: 'b' }, a.clock);
    await link(b, a, {});
    const ack = () => a.ok('POST', '/federation/acks', { type: 't', payload: {} });
    const sync = async (hub: TestHub, peer: string) => (await cliOf(hub)('federation', 'sync', peer)).stdout;
    await ack();
    expect(await sync(b, 'a')).toContain('1 new');
    await ack();
    await pass(a, 3 * DAY);
    await ack();
    expect(await sync(b, 'a')).toContain('1 new');
    expect(await b.all('/federation/problems')).toMatchObject([{ reason: 'possible_gap' }]);

    await a.ok('PATCH', '/peers/b', { settings: { url: `${b.url}/federation/sync` } });
    expect(await sync(a, 'b')).toContain('0 new, 2 known already, 0 set aside');
    expect(await a.refusals('b')).toContainEqual(expect.objectContaining({ reason: 'before_horizon' }));
  });
});

describe('retention of idempotency records', () => {
  const DAYS = { HANDFAST_IDEMPOTENCY_RETENTION_DAYS: '2' };

  test('keeps Yonexus ids for their time, those of an earlier format included, and then forgets them', async () => {
    const hub = await TestHub.start(DAYS);
    const { client } = await SpecClient.online(hub);
    const send = async (...ids: string[]) => {
      const socket = await client.authenticate({ extensions: ['receipts'] });
      for (const id of ids) {
        socket.ws.send(`chat:${id}::hello`);
        expect(await socket.says()).toBe('receipt');
      }
      return (await hub.events()).length;
    };
    expect(await send('new', 'old')).toBe(2);
    const checksum = crc32('hello', crc32('chat'));
    await hub.sql(`update yonexus_receipts set crc = null, checksum = $1 where message_id = 'old'`, [checksum]);
    // Many pages, and more than one step's worth on them.
    await hub.sql(
      `insert into yonexus_receipts (sender, message_id, crc, stored_hour) select 'x', n, 0, 0 from generate_series(1, 25000) n`,
    );
    await hub.advance(2 * DAY - MINUTE);
    expect([await count(hub, 'yonexus_receipts'), await send('new', 'old')]).toEqual([2, 2]);
    await hub.advance(8 * HOUR);
    expect([await count(hub, 'yonexus_receipts'), await send('new')]).toEqual([0, 3]);
  });

  test('removes finished S2S commands only, and a recorded frame is still refused', async () => {
    const hub = await TestHub.start(DAYS);
    const engines = [await SpecEngine.join(hub), await TwcloneEngine.join(hub)];
    const frames = engines.map((engine) => engine.push());
    for (const [index, engine] of engines.entries()) await (await engine.connect()).send(frames[index]).next();
    const finish = async () => {
      const [{ id, lease }] = (await hub.ok('POST', '/s2s/commands/claim', { limit: 1 })).items;
      await hub.ok('POST', `/s2s/commands/${id}/complete`, { lease });
    };
    await finish();
    await hub.advance(3 * DAY);
    expect(await count(hub, 's2s_commands')).toBe(1);
    await finish();
    await hub.advance(DAY);
    expect(await count(hub, 's2s_commands')).toBe(1);
    await hub.advance(2 * DAY);

    for (const [index, engine] of engines.entries())
      expect((await (await engine.connect()).send(frames[index]).next()).type).toBe('s2s.error');
    expect([await count(hub, 's2s_commands'), (await hub.events()).length]).toEqual([0, 2]);
  });
});
