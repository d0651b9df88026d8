import { createHmac, randomUUID } from 'node:crypto';
import { databaseProxy } from '../support/database-proxy.js';
import { createDatabase } from '../support/database.js';
import { FederationNode, originKeyPair, signedInFull, UNLIMITED, v1Signature } from '../support/federation-node.js';
import { TestHub } from '../support/test-hub.js';
import { times } from '../support/wait.js';

async function setUp(settings = {}) {
  const hub = await TestHub.shared();
  return { hub, node: await FederationNode.join(hub, 'orchard', { ...UNLIMITED, ...settings }) };
}

const nestedDeep = (depth: number) => `${'{"payload":'.repeat(depth - 1)}{}${'}'.repeat(depth - 1)}`;

test("an event's meta has its item's id as it was spelt, and its origin", async () => {
  const { hub, node } = await setUp({ origins: ['*'] });
  const items = [
    node.item(),
    node.item({ node_id: '"é" \\ 1' }),
    node.item({ event_id: `ACK-${randomUUID().toUpperCase()}` }),
    node.item({ private: true }),
  ];
  await node.push(...items);
  expect((await hub.events()).map(({ meta }) => JSON.stringify(meta))).toEqual(
    items.map((item) =>
      JSON.stringify({
        eventId: item.event_id,
        origin: item.node_id,
        payloadVerified: false,
        audience: item.private && 'orchard',
      }),
    ),
  );
});

test('a malformed item is an error that names the field, and the rest of its batch is stored', async () => {
  const { hub, node } = await setUp({ origins: ['*'] });
  const cases: [unknown, string][] = [
    [null, 'invalid_item'],
    [[{ payload: {} }], 'invalid_item'],
    [{}, 'invalid_event_id'],
    [node.item({ event_id: 'ack-123' }), 'invalid_event_id'],
    [node.item({ event_id: { nested: 1 } }), 'invalid_event_id'],
    [node.item({ event_type: undefined }), 'invalid_event_type'],
    [node.item({ event_type: 'a\0b' }), 'invalid_event_type'],
    [node.item({ event_type: '\ud800' }), 'invalid_event_type'],
    [node.item({ node_id: 'n'.repeat(257) }), 'invalid_node_id'],
    [node.item({ nonce: 7 }), 'invalid_nonce'],
    [node.item({ timestamp: hub.now() + 0.5 }), 'invalid_timestamp'],
    [node.item({ timestamp: 1e300 }), 'invalid_timestamp'],
    [node.item({ prev_signature: 5 }), 'invalid_prev_signature'],
    [node.item({ origin_signature: 'x' }), 'invalid_origin_signature'],
    [node.item({ full_signature: 'x' }), 'full_signature_mismatch'],
    [node.item({ payload: undefined }), 'invalid_payload'],
    [node.item({ payload: [] }), 'invalid_payload'],
    [node.item({ payload: 'text' }), 'invalid_payload'],
    [node.item({ payload: JSON.parse(nestedDeep(65)) }), 'invalid_payload'],
    [node.item({ payload: JSON.parse(nestedDeep(64)) }), 'received'],
    [node.item({ payload: { t: `${'é'.repeat(25_596)}x` } }), 'payload_too_large'],
    [node.item({ payload: { t: 'é'.repeat(25_596) } }), 'received'],
    [node.item({ node_id: '東京'.repeat(128), event_type: '🍎'.repeat(128) }), 'received'],
  ];
  expect(await node.verdicts(...cases.map(([item]) => item))).toEqual(cases.map(([, verdict]) => verdict));
  expect(await hub.events()).toHaveLength(3);

  const bottomless = JSON.stringify(node.batch([node.item({ payload: 'X' })])).replace('"X"', nestedDeep(200_000));
  expect((await node.post(bottomless)).body.details).toMatchObject([{ reason: 'invalid_payload' }]);
  expect(hub.errorsLogged).toEqual([]);
});

test('a payload comes back with its very characters, from the log and from a pull', async () => {
  const { hub, node } = await setUp();
  const payload =
    '{"id":9007199254740993, "t":"a\\u0000b\\ud800\\"\\\\",\r\n\t"f":1.0,"2":-0,"1":1e400,"t":"é🍎","__proto__":{"payload":[]}}';
  expect((await node.post(node.batchText(payload))).body.received).toBe(1);
  expect((await hub.call('GET', '/events')).text).toContain(`"payload":${payload},`);
  expect((await node.pull()).text).toContain(`"payload":${payload},`);
});

test('where a name is repeated, the payload that was checked is the one stored', async () => {
  const { hub, node } = await setUp();
  const text = node.batchText('{"type":"signed"}').replace('"payload":', '"payload":{"type":"decoy"},"p\\u0061yload":');
  await node.post(text.replace('"items":', '"items":[{"payload":{"type":"decoy"}}],"items":'));
  expect(await hub.events()).toMatchObject([{ payload: { type: 'signed' } }]);
});

test('freshness is 300 s back and 90 s ahead, and a late retry is a duplicate', async () => {
  const { hub, node } = await setUp();
  const items = [-300_000, -300_001, 90_000, 90_001].map((offset) => node.item({ timestamp: hub.now() + offset }));
  expect(await node.verdicts(...items)).toEqual(['received', 'timestamp_expired', 'received', 'timestamp_future']);
  await hub.advance(3_600_000);
  expect(await node.verdicts(items[0], items[1])).toEqual(['duplicate', 'timestamp_expired']);
});

test('nonces belong to an origin, and replays are counted', async () => {
  const { hub, node } = await setUp({ origins: ['orchard', 'harbour'] });
  const first = node.item();
  const { nonce } = first;
  expect(await node.verdicts(first, first, node.item({ nonce }), node.item({ nonce, node_id: 'harbour' }))).toEqual([
    'received',
    'duplicate',
    'nonce_replay',
    'received',
  ]);
  await hub.restart();
  expect(await node.verdicts(node.item({ nonce }))).toEqual(['nonce_replay']);
  expect((await hub.ok('GET', '/nonces/stats')).items).toContainEqual({
    protocol: 'federation',
    stored: 2,
    replaysRefused: 2,
  });
});

test('of items that race in different batches on two replicas, one wins', async () => {
  const { hub, node } = await setUp();
  const senders = [node, node.with({ hub: await hub.replica() })];
  for (let round = 0; round < 5; round++) {
    const [item, { nonce }] = [node.item(), node.item()];
    const verdicts = await Promise.all(times(4, (index) => senders[index % 2]!.verdicts(item, node.item({ nonce }))));
    expect(verdicts.flat().sort()).toEqual([
      ...times(3, () => 'duplicate'),
      ...times(3, () => 'nonce_replay'),
      'received',
      'received',
    ]);
  }
  expect(await hub.events()).toHaveLength(10);
});

test('a sender written from the spec alone is understood, and its item is served in the usual form', async () => {
  const { node } = await setUp();
  const { node_id, ...item } = node.item();
  const canonical = `{"node_id":"orchard","nonce":"${item.nonce}","payload":{},"timestamp":${item.timestamp},"type":"tower.ack"}`;
  const signature = createHmac('sha256', node.key).update(canonical).digest('hex');
  expect(await node.verdicts({ ...item, signature })).toEqual(['received']);
  expect((await node.pull()).body.items).toMatchObject([
    { node_id: 'orchard', signature: item.signature, origin_signature: signature },
  ]);
});

test('a peer delivers only the origins that it may', async () => {
  const { hub, node } = await setUp();
  const { nodeId } = await hub.ok('GET', '/node');
  const attempt = () => node.verdicts(...['orchard', 'harbour', nodeId].map((node_id) => node.item({ node_id })));
  expect(await attempt()).toEqual(['received', 'origin_not_allowed', 'origin_not_allowed']);
  await hub.ok('PATCH', '/peers/orchard', { settings: { origins: ['harbour'] } });
  expect(await attempt()).toEqual(['origin_not_allowed', 'received', 'origin_not_allowed']);
  await hub.ok('PATCH', '/peers/orchard', { settings: { origins: ['*'] } });
  expect(await attempt()).toEqual(['received', 'received', 'origin_not_allowed']);
  expect(await node.verdicts(signedInFull(node.item({ node_id: nodeId }), originKeyPair().privateKey))).toEqual([
    'origin_not_allowed',
  ]);
});

test('a full signature is kept unverified, checked once a key is registered, and demanded once required', async () => {
  const { hub, node } = await setUp();
  const [old, current, stranger] = [originKeyPair(), originKeyPair(), originKeyPair()];
  const attempt = () =>
    node.verdicts(
      node.item(),
      ...[old, current, stranger].map(({ privateKey }) => signedInFull(node.item(), privateKey)),
    );
  const publicKeys = [old.publicKey, current.publicKey.toUpperCase()];

  expect(await attempt()).toEqual(['received', 'received', 'received', 'received']);
  await hub.ok('PUT', '/federation/origins/orchard', { publicKeys });
  expect(await attempt()).toEqual(['received', 'received', 'received', 'full_signature_mismatch']);
  await hub.ok('PUT', '/federation/origins/orchard', { publicKeys, required: true });
  await hub.restart();
  expect(await attempt()).toEqual(['full_signature_missing', 'received', 'received', 'full_signature_mismatch']);

  expect((await hub.events()).map(({ meta }) => Number(meta.payloadVerified)).join('')).toBe('000001111');
  expect((await node.pull()).body.items[1].full_signature).toMatch(/^[0-9a-f]{128}$/);
  await hub.ok('DELETE', '/federation/origins/orchard');
  expect(await node.verdicts(node.item())).toEqual(['received']);
});

test('an origin key that anyone could sign for is refused', async () => {
  const { hub } = await setUp();
  for (const body of [
    { publicKeys: ['01'.padEnd(64, '0')] },
    { publicKeys: ['abc'] },
    { publicKeys: [], required: true },
  ]) {
    expect(await hub.call('PUT', '/federation/origins/orchard', body)).toMatchObject({
      status: 400,
      body: { errors: [{ field: 'publicKeys' }] },
    });
  }
});

test("a pull is signed under the reader's own key, and keeps ids as they were spelt", async () => {
  const { hub, node } = await setUp();
  const reader = await FederationNode.join(hub, 'harbour');
  const plain = node.item();
  const item = node.item({
    event_id: `ack-${plain.event_id.slice(4).toUpperCase()}`,
    nonce: plain.nonce.toUpperCase(),
  });
  await node.push(item);
  expect((await reader.pull()).body.items).toMatchObject([
    { ...item, signature: v1Signature(item, reader.key), origin_signature: item.signature },
  ]);
});

test('a batch of 100 items takes as many statements as a batch of one', async () => {
  const proxy = await databaseProxy(await createDatabase());
  const hub = await TestHub.start({ DATABASE_URL: proxy.url });
  const node = await FederationNode.join(hub);
  const statementsFor = async (count: number) => {
    await hub.advance(0);
    const before = proxy.statements();
    await node.push(...times(count, () => node.item()));
    await hub.advance(0);
    return proxy.statements() - before;
  };
  expect([await statementsFor(1), await statementsFor(100)]).toEqual([3, 3]);
});

test('a list pages through names in any script', async () => {
  const hub = await TestHub.shared();
  const names = ['a', 'é', '塔'.repeat(100), '🍎'];
  for (const name of names.toReversed())
    await hub.ok('PUT', `/federation/origins/${encodeURIComponent(name)}`, { publicKeys: [] });
  const listed = [];
  for (let cursor = ''; cursor !== null;) {
    const page = await hub.ok('GET', `/federation/origins?limit=1&cursor=${cursor}`);
    listed.push(page.items[0].nodeId);
    cursor = page.nextCursor;
  }
  expect(listed).toEqual(names);
});
