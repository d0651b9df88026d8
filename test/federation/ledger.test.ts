import { appendFileSync, readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { createPublicKey, verify } from 'node:crypto';
import { FederationNode, fullySignedText, UNLIMITED, v1Signature } from '../support/federation-node.js';
import { cliOf } from '../support/hub-process.js';
import { DAY, MINUTE } from '../support/manual-clock.js';
import { TestHub } from '../support/test-hub.js';
import { times } from '../support/wait.js';

async function setUp(env = {}) {
  const hub = await TestHub.start({ HANDFAST_NODE_ID: 'hub', ...env });
  return { hub, node: await FederationNode.join(hub, 'orchard', { ...UNLIMITED, origins: ['*'] }) };
}

describe('an originated ACK', () => {
  test('is signed both ways, and chained under concurrent calls on two replicas and across a restart', async () => {
    const key = '1'.repeat(64);
    const { hub } = await setUp({ FEDERATION_KEY: key });
    const replicas = [hub, await hub.replica()];
    const answers = await Promise.all(
      times(30, (n) => replicas[n % 2]!.call('POST', '/federation/acks', { type: 't', payload: { n } })),
    );
    expect(answers[0]).toMatchObject({ status: 201, body: { eventId: expect.stringMatching(/^ack-[0-9a-f-]{36}$/) } });
    await hub.restart();
    await cliOf(hub)('federation', 'ack', 't', '{"n":30}');

    const { items } = (await new FederationNode(hub, 'any', key).pull('cursor=')).body;
    const x = Buffer.from((await hub.ok('GET', '/node')).federation.publicKey, 'hex').toString('base64url');
    const publicKey = createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x }, format: 'jwk' });
    expect(items.map((item: any) => item.prev_signature)).toEqual([
      null,
      ...items.slice(0, 30).map((item: any) => v1Signature(item, key)),
    ]);
    expect(
      items.filter((item: any) =>
        verify(null, fullySignedText(item), publicKey, Buffer.from(item.full_signature, 'hex')),
      ),
    ).toHaveLength(31);
    expect((await hub.events())[0]).toMatchObject({
      protocol: 'federation',
      peerId: null,
      type: 't',
      meta: { origin: 'hub', payloadVerified: true },
    });
  });

  test('needs a payload that other nodes take, and no panic', async () => {
    const { hub } = await setUp();
    for (const payload of [
      [],
      'text',
      { t: 'x'.repeat(51_200) },
      JSON.parse(`${'{"a":'.repeat(65)}1${'}'.repeat(65)}`),
    ]) {
      expect(await hub.call('POST', '/federation/acks', { type: 't', payload })).toMatchObject({
        status: 400,
        body: { errors: [{ field: 'payload' }] },
      });
    }
    await hub.ok('PUT', '/panic', { active: true });
    expect((await hub.call('POST', '/federation/acks', { type: 't', payload: {} })).status).toBe(503);
  });
});

test('the ledger is queried by node, batch and time', async () => {
  const { hub, node } = await setUp();
  const items = times(4, (index) => node.item({ node_id: `n${index % 2}`, timestamp: hub.now() + index * 1000 }));
  await node.post(node.batch(items.slice(0, 3), { batch_id: 'batch-1' }));
  await node.push(items[3]);
  const found = async (query: string) =>
    (await hub.all(`/federation/ledger?${query}`))
      .map(({ eventId }) => items.findIndex((item) => item.event_id === eventId))
      .join('');
  const queries = [
    'node=n1',
    'batch=batch-1',
    `since=${hub.clock.date(1000).toISOString()}&until=${hub.now() + 2000}`,
    'node=n0&batch=batch-2',
  ];
  expect(await Promise.all(queries.map(found))).toEqual(['13', '012', '12', '']);
  expect((await hub.call('GET', '/federation/ledger?since=2026-01-31T12:00')).status).toBe(400);
  expect((await cliOf(hub)('federation', 'ledger', '--node', 'n1')).stdout).toMatch(/n1 +orchard +no +tower\.ack/);
});

test('verify names each break, and takes neither a retired key nor a late predecessor for one', async () => {
  const { hub, node } = await setUp();
  const after = (previous: any, fields = {}) => node.item({ prev_signature: previous.signature, ...fields });
  const first = node.item();
  const second = after(first);
  const [third, fork, orphan, altered] = [after(second), after(first), after(node.item()), node.item()];
  await node.push(first, third, second, fork, orphan, altered);
  const { eventId: own } = await hub.ok('POST', '/federation/acks', { type: 't', payload: { amount: 1 } });
  await hub.ok('POST', '/peers/orchard/keys/rotate', { overlapSeconds: 0 });
  await hub.ok('DELETE', '/peers/orchard');
  await hub.sql(
    `update events set type = 'altered' where seq = 6; update events set payload = '{"amount":9}' where seq = 7`,
  );

  const { code, stdout } = await cliOf(hub)('federation', 'verify', '--json');
  expect([code, JSON.parse(stdout).breaks.map(({ eventId, kind }: any) => [eventId, kind])]).toEqual([
    1,
    [
      [altered.event_id, 'signature_mismatch'],
      [own, 'full_signature_mismatch'],
      [fork.event_id, 'fork'],
      [orphan.event_id, 'missing_predecessor'],
    ],
  ]);
});

describe('export', () => {
  const linesOf = (text: string) =>
    text
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line));

  test('streams every row in timestamp order, with payloads as they were sent', async () => {
    const { hub, node } = await setUp();
    expect(await hub.call('GET', '/federation/export')).toMatchObject({ status: 200, text: '' });
    for (let batch = 0; batch < 5; batch++)
      await node.push(...times(100, (index) => node.item({ timestamp: hub.now() - 1 - (index % 2) })));
    await node.post(node.batchText('{"id":9007199254740993,\n"f":1.0}'));
    const { stdout } = await cliOf(hub)('federation', 'export');
    const rows = linesOf(stdout);
    expect([new Set(rows.map((row) => row.event_id)).size, rows.length]).toEqual([501, 501]);
    expect(rows.map(({ timestamp }) => timestamp)).toEqual(rows.map(({ timestamp }) => timestamp).sort());
    expect(stdout).toContain('"payload":{"id":9007199254740993, "f":1.0}');
    expect(rows.at(-1).payload_text).toBe('{"id":9007199254740993,\n"f":1.0}');
  });

  test('the automatic file is appended to, survives a torn line, and stays under its cap with one backup', async () => {
    const { hub, node } = await setUp({ HANDFAST_FEDERATION_EXPORT_BYTES: '20000' });
    const directory = path.join(hub.env.HANDFAST_DATA_DIR!, 'federation');
    const read = (name: string) => readFileSync(path.join(directory, name), 'utf8');
    const sent: string[] = [];
    const feed = async (count: number) => {
      const items = times(count, () => node.item());
      sent.push(...items.map((item) => item.event_id));
      await node.push(...items);
    };
    await feed(3);
    await hub.advance(1000);
    appendFileSync(path.join(directory, 'ack_ledger.jsonl'), '{"event_id":"ack-to');
    await hub.restart();
    await feed(2);
    await hub.advance(1000);
    expect(linesOf(read('ack_ledger.jsonl')).map((row) => row.event_id)).toEqual(sent);

    for (let batch = 0; batch < 4; batch++) await feed(100);
    await hub.advance(1000);
    const files = readdirSync(directory).sort().reverse();
    expect(files).toEqual(['ack_ledger.jsonl.bak', 'ack_ledger.jsonl']);
    expect(Math.max(...files.map((name) => read(name).length))).toBeLessThanOrEqual(20_000);
    expect(
      linesOf(files.map(read).join(''))
        .map((row) => row.event_id)
        .slice(-45),
    ).toEqual(sent.slice(-45));
  });
});

describe('G18', () => {
  const health = (hub: TestHub) => hub.ok('GET', '/federation/health');

  test('has true percentiles over 24 hours and all replicas', async () => {
    const { hub, node } = await setUp();
    const senders = [node, node.with({ hub: await hub.replica() })];
    const withSkew = (ms: number, index = 0) =>
      senders[index % 2]!.post(node.batch([]), { 'x-request-timestamp': hub.now() + ms });
    await withSkew(500_000);
    await hub.advance(DAY);
    for (const index of times(40, (n) => n + 1)) await withSkew(index * (index % 2 ? 100 : -100), index);
    await node.push(node.item({ timestamp: hub.now() - 200_000 }));
    await health(senders[1]!.hub as TestHub);
    await hub.advance(45_000);
    const expected = {
      ok: true,
      status: 'pass',
      message: 'ACK verified 45s ago, skew_p95=3800ms, replay_rate=0.00%',
      metrics: {
        ack_verified: true,
        ack_age_seconds: 45,
        skew_p50_ms: 2000,
        skew_p95_ms: 3800,
        max_skew_ms: 4000,
        sample_count: 40,
        total_acks_synced: 1,
      },
    };
    expect(await health(hub)).toMatchObject(expected);
    expect(
      JSON.parse(readFileSync(path.join(hub.env.HANDFAST_DATA_DIR!, 'federation_health.json'), 'utf8')),
    ).toMatchObject(expected);
    expect(await hub.metrics()).toContain('handfast_federation_g18{figure="skew_p95_ms"} 3800');
    expect(await cliOf(hub)('federation', 'health')).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('p50 2000 ms, p95 3800 ms'),
    });
  });

  test('fails on each criterion, and counts only real replays', async () => {
    const { hub, node } = await setUp();
    const failing = async () =>
      Object.entries((await health(hub)).criteria).flatMap(([name, met]) => (met ? [] : [name]));
    await hub.ok('POST', '/federation/acks', { type: 'own', payload: {} });
    expect(await failing()).toEqual(['recent_ack']);
    const [own, relayed] = [node.item(), node.item({ node_id: 'elsewhere' })];
    await node.push(own, relayed, ...times(97, () => node.item()));
    await node.push(relayed);
    await (await FederationNode.join(hub, 'relay', { origins: ['*'] })).push(own);
    expect(await failing()).toEqual([]);

    await node.push(own);
    await node.post(node.batch([]), { 'x-request-timestamp': hub.now() - 60_000 });
    await hub.ok('PUT', '/panic', { active: true });
    await hub.advance(5 * MINUTE + 1);
    expect(await failing()).toEqual(['recent_ack', 'clock_skew', 'replay_rate', 'no_panic']);
    expect(await health(hub)).toMatchObject({ ok: false, status: 'fail', metrics: { replay_rate_percent: 1 } });
  });
});
