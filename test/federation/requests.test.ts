import http from 'node:http';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { RateLimitService } from '../../src/peers/rate-limit.service.js';
import { afterTest } from '../support/clean-up.js';
import { FederationNode, SYNC_PATH, UNLIMITED } from '../support/federation-node.js';
import { answerOf, send } from '../support/http.js';
import { DAY, MINUTE } from '../support/manual-clock.js';
import { TestHub } from '../support/test-hub.js';
import { eventually, times } from '../support/wait.js';

const MIB = 2 ** 20;

async function setUp(settings: object = UNLIMITED, env = {}) {
  const hub = await TestHub.shared(env);
  return { hub, node: await FederationNode.join(hub, 'orchard', settings) };
}

/** A chunked request whose body the test writes bit by bit. */
function openPost(node: FederationNode) {
  const request = http.request(node.hub.url + SYNC_PATH, {
    method: 'POST',
    agent: false,
    headers: { 'x-federation-key': node.key },
  });
  const answer = answerOf(request);
  answer.catch(() => undefined);
  afterTest(() => request.destroy());
  request.write(' ');
  return { request, answer };
}

test('a batch becomes events, on either path', async () => {
  const { hub, node } = await setUp();
  const [first, second] = [node.item(), node.item({ event_type: 'crate.shipped' })];
  const batch = node.batch([first]);
  expect((await node.post(batch)).body).toEqual({
    status: 'ok',
    batch_id: batch.batch_id,
    received: 1,
    skipped: 0,
    errors: 0,
    clock_skew_ms: 0,
    next_cursor: null,
    details: [{ event_id: first.event_id, status: 'received', reason: null }],
  });
  await send('POST', `${hub.url}/federation/sync`, node.batch([second]), { 'x-federation-key': node.key });
  expect(await hub.events()).toEqual(
    [first, second].map((item, index) => ({
      id: String(index + 1),
      cursor: expect.any(String),
      tags: [],
      authority: { kind: 'peer', trust: 'full', generation: 1 },
      protocol: 'federation',
      peerId: 'orchard',
      type: item.event_type,
      payload: item.payload,
      receivedAt: new Date(hub.now()).toISOString(),
      meta: { eventId: item.event_id, origin: 'orchard', payloadVerified: false },
    })),
  );
});

test('a malformed envelope is a 4xx that names the cause, and stores nothing', async () => {
  const { hub, node } = await setUp();
  const withItem = (fields: object) => node.batch([node.item()], fields);
  const cases: [unknown, number, string][] = [
    ['', 400, 'invalid_json'],
    ['{"items": [', 400, 'invalid_json'],
    ['['.repeat(500_000), 400, 'invalid_json'],
    ['null', 400, 'invalid_body'],
    [[], 400, 'invalid_body'],
    [Buffer.from('{"a":"\xff"}', 'latin1'), 400, 'invalid_encoding'],
    [withItem({ protocol_version: '2.0' }), 426, 'unsupported_protocol'],
    [withItem({ protocol_version: 1 }), 426, 'unsupported_protocol'],
    [withItem({ protocol_version: undefined }), 426, 'unsupported_protocol'],
    [withItem({ batch_id: 'batch-' }), 400, 'invalid_batch_id'],
    [withItem({ batch_id: 'batch-a b' }), 400, 'invalid_batch_id'],
    [withItem({ batch_id: `batch-${'a'.repeat(121)}` }), 400, 'invalid_batch_id'],
    [withItem({ node_id: undefined }), 400, 'invalid_node_id'],
    [withItem({ node_id: 'a\0b' }), 400, 'invalid_node_id'],
    [withItem({ node_type: 'castle' }), 400, 'invalid_node_type'],
    [withItem({ items: undefined }), 400, 'invalid_items'],
    [withItem({ items: {} }), 400, 'invalid_items'],
    [node.batch(times(101, () => node.item())), 400, 'too_many_items'],
  ];
  for (const [body, status, error] of cases) {
    expect(await node.post(body)).toMatchObject({ status, body: { error, message: expect.any(String) } });
  }
  expect(await hub.events()).toEqual([]);
  expect(
    (await node.post(withItem({ node_type: undefined, batch_id: `batch-${'a'.repeat(120)}` }))).body.received,
  ).toBe(1);
  expect(hub.errorsLogged).toEqual([]);
});

test('a body reads the same with a BOM, a charset or compression', async () => {
  const { hub, node } = await setUp();
  const forms: [(text: string) => Buffer, object][] = [
    [(text) => Buffer.from(`\ufeff${text}`), {}],
    [(text) => Buffer.from(text), { 'content-type': 'application/json; charset=UTF-8' }],
    [(text) => Buffer.from(text, 'latin1'), { 'content-type': 'application/json; charset="iso-8859-1"' }],
    [(text) => Buffer.from(`\ufeff${text}`, 'utf16le'), {}],
    [(text) => Buffer.from(text, 'utf16le').swap16(), { 'content-type': 'application/json; charset=utf-16' }],
    [(text) => Buffer.from(text), { 'content-type': 'application/x-www-form-urlencoded' }],
    [(text) => Buffer.from(text), { 'content-type': undefined }],
    [(text) => Buffer.from(text), { 'content-type': 'json' }],
    [(text) => gzipSync(`\ufeff${text}`), { 'content-encoding': 'gzip' }],
    [(text) => deflateSync(text), { 'content-encoding': 'deflate' }],
    [(text) => brotliCompressSync(text), { 'content-encoding': 'br' }],
  ];
  for (const [encode, headers] of forms) await node.post(encode(node.batchText('{"type":"café"}')), headers);
  expect((await hub.events()).map(({ payload }) => payload)).toEqual(forms.map(() => ({ type: 'café' })));

  expect(await node.post('{}', { 'content-encoding': 'gzip' })).toMatchObject({
    status: 400,
    body: { error: 'invalid_encoding' },
  });
  expect(await node.post('{}', { 'content-encoding': 'lzma' })).toMatchObject({
    status: 415,
    body: { error: 'unsupported_encoding' },
  });
  expect((await node.post('{}', { 'content-type': 'application/json; charset=klingon' })).body.message).toContain(
    'klingon',
  );
});

test('5 MB is the limit whether declared, chunked or inflated', async () => {
  const { hub, node } = await setUp();
  const padded = (bytes: number) => JSON.stringify(node.batch([node.item()])).padEnd(bytes);
  const tooLarge = { status: 413, body: { error: 'payload_too_large', max_size_mb: 5 } };
  expect(await node.post(padded(7.5 * MIB))).toMatchObject({
    status: 413,
    body: { ...tooLarge.body, actual_size_mb: 7.5 },
  });
  expect(await node.post(padded(5 * MIB + 1), { 'transfer-encoding': 'chunked' })).toMatchObject(tooLarge);
  expect(await node.post(gzipSync(padded(5 * MIB + 1)), { 'content-encoding': 'gzip' })).toMatchObject(tooLarge);

  const unfinished = openPost(node);
  unfinished.request.write(padded(6 * MIB));
  expect(await unfinished.answer).toMatchObject(tooLarge);

  expect(await hub.events()).toEqual([]);
  expect((await node.post(padded(5 * MIB))).body.received).toBe(1);
});

test('a body that stalls is given up', async () => {
  const { node } = await setUp(UNLIMITED, { HANDFAST_REQUEST_TIMEOUT_SECONDS: '1' });
  expect(await openPost(node).answer).toMatchObject({ status: 408, body: { error: 'request_timeout' } });
});

test("an eleventh batch at once gets 429, other peers' do not, and a dropped upload frees its place", async () => {
  const { hub, node } = await setUp();
  const other = await FederationNode.join(hub, 'harbour');
  const uploads = times(9, () => openPost(node));
  expect((await node.push()).status).toBe(200);
  await eventually(async () => {
    // A probe may overtake the tenth upload and have it refused, so each try brings another.
    uploads.push(openPost(node));
    await other.push();
    expect(await node.push()).toMatchObject({ status: 429, headers: { 'retry-after': '1' }, body: { limit: 10 } });
  });
  expect((await other.push()).status).toBe(200);
  uploads[0]!.request.destroy();
  await eventually(async () => expect((await node.push()).status).toBe(200));
});

test('a revocation during an upload holds', async () => {
  const { hub, node } = await setUp();
  const { request, answer } = openPost(node);
  await eventually(async () => expect((await hub.ok('GET', '/peers/orchard')).status).toBe('online'));
  await hub.ok('POST', '/peers/orchard/revoke');
  request.end(JSON.stringify(node.batch([node.item()])));
  expect((await answer).status).toBe(401);
  expect(await hub.events()).toEqual([]);
});

describe('rate limits', () => {
  test('10 requests a minute, and a retry of an answered batch is free', async () => {
    const { hub, node } = await setUp({});
    const first = node.batch([node.item()]);
    await node.post(first);
    await node.post(first);
    await hub.advance(15_000);
    const statuses = await Promise.all(times(10, async () => (await node.push()).status));
    expect(statuses.sort()).toEqual([...times(9, () => 200), 429]);
    expect(await node.push()).toMatchObject({
      status: 429,
      headers: { 'retry-after': '45' },
      body: { error: 'rate_limit_exceeded', limit: 10, window_seconds: 60, retry_after: 45 },
    });
    expect((await node.post(first)).body.received).toBe(1);
    expect((await node.pull()).status).toBe(200);
    await hub.advance(45_000);
    expect((await node.push()).status).toBe(200);
  });

  test('100 items a minute, and a refused batch costs nothing and can be sent again', async () => {
    const { hub, node } = await setUp({});
    await node.push(...times(60, () => node.item()));
    const refused = node.batch(times(41, () => node.item()));
    expect(await node.post(refused)).toMatchObject({
      status: 429,
      headers: { 'retry-after': '60' },
      body: { limit: 100, unit: 'items' },
    });
    expect((await node.push(...times(40, () => node.item()))).body.received).toBe(40);
    await hub.advance(MINUTE);
    expect((await node.post(refused)).body.received).toBe(41);
  });

  test('taking allowance ahead saves round trips, and the limit stays exact', async () => {
    const hub = await TestHub.shared();
    const take = (limit: number) =>
      hub.service(RateLimitService).chargeOrFindExceeded(MINUTE, [{ key: 'busy', cost: 30, limit }]);
    const used = async () => Number((await hub.sql('select used from allowances'))[0].used);
    const seen = new Set<number>();
    let granted = 0;
    for (; !(await take(60_000)); granted++) if (granted >= 1900) seen.add(await used());
    expect([granted, await used()]).toEqual([2000, 60_000]);
    expect(seen.size).toBeLessThan(40);

    await hub.advance(MINUTE);
    for (let count = 0; count < 100; count++) await take(1e9);
    expect([(await used()) <= 3300, await take(3000)]).toMatchObject([true, { retryAfterSeconds: 60 }]);
  });

  test('the last charge that fits is granted, though nothing more can be taken ahead', async () => {
    const limits = (await TestHub.shared()).service(RateLimitService);
    let granted = 0;
    while (!(await limits.chargeOrFindExceeded(MINUTE, [{ key: 'busy', cost: 10_000, limit: 60_000 }]))) granted++;
    expect(granted).toBe(6);
  });

  test('large malformed batches cannot be repeated without end', async () => {
    const { node } = await setUp({ requestsPerMinute: 1 }, { HANDFAST_FEDERATION_MAX_BODY_BYTES: '2000' });
    const statuses = [];
    for (const body of times(3, () => '['.repeat(2000))) statuses.push((await node.post(body)).status);
    expect(statuses).toEqual([400, 400, 429]);
  });

  test('they hold across replicas', async () => {
    const { hub, node } = await setUp({ requestsPerMinute: 4 });
    const senders = [node, node.with({ hub: await hub.replica() })];
    const statuses = await Promise.all(times(10, async (index) => (await senders[index % 2]!.push()).status));
    expect(statuses.filter((status) => status === 200)).toHaveLength(4);
  });

  test('the shared peer has them for each node, under a ceiling that a refused node does not use up', async () => {
    const key = 'c'.repeat(64);
    const hub = await TestHub.start({
      FEDERATION_KEY: key,
      HANDFAST_FEDERATION_REQUESTS_PER_MINUTE: '1',
      HANDFAST_FEDERATION_SHARED_NODES: '3',
    });
    const statuses = [];
    for (const id of 'aaaabcd') statuses.push((await new FederationNode(hub, id, key).push()).status);
    expect(statuses).toEqual([200, 429, 429, 429, 200, 200, 429]);
  });
});

test('skew is reported, warned about from 30 s and refused past 90 s', async () => {
  const { hub, node } = await setUp();
  const withSkew = (ms: number) => node.post(node.batch([node.item()]), { 'x-request-timestamp': hub.now() + ms });
  const calm = await withSkew(-29_999);
  expect(calm).toMatchObject({
    status: 200,
    headers: { 'x-clock-skew-ms': '-29999' },
    body: { clock_skew_ms: -29_999 },
  });
  expect(calm.body.warning).toBeUndefined();
  expect((await withSkew(30_000)).body).toMatchObject({ received: 1, warning: expect.stringContaining('30 s fast') });
  expect((await withSkew(-90_000)).body).toMatchObject({ received: 1, warning: expect.stringContaining('90 s slow') });
  for (const ms of [90_001, -90_001]) {
    expect(await withSkew(ms)).toMatchObject({
      status: 400,
      headers: { 'x-clock-skew-ms': String(ms) },
      body: { error: 'clock_skew_exceeded' },
    });
  }
  expect((await withSkew(94_999)).text).toContain('is 95 s fast');
  expect((await withSkew(90_001)).text).toContain('is 90.001 s fast');
  expect((await node.post(node.batch([]), { 'x-request-timestamp': 'noon' })).body.error).toBe(
    'invalid_request_timestamp',
  );
  expect(await hub.events()).toHaveLength(3);
  expect((await hub.all('/audit?peer=orchard')).map(({ reason }) => reason)).toEqual(
    expect.arrayContaining(['clock_skew_warning', 'clock_skew_exceeded']),
  );

  await hub.ok('PATCH', '/peers/orchard', { settings: { maxSkewMs: 600_000 } });
  expect((await withSkew(600_000)).status).toBe(200);
});

describe('the batch cache', () => {
  test('gives the first answer for 24 hours, across a restart', async () => {
    const { hub, node } = await setUp();
    const batch = node.batch([node.item(), node.item({ signature: 'f'.repeat(64) })]);
    const first = await node.post(batch);
    await hub.restart();
    await hub.advance(DAY - 1);
    expect((await node.post(batch)).body).toEqual(first.body);
    await hub.advance(1);
    expect((await node.post(batch)).body).toMatchObject({ received: 0, skipped: 1 });
    await hub.advance(DAY);
    expect(await hub.sql('select from federation_batches')).toEqual([]);
  });

  test('gives one answer to copies that race, on one replica or two', async () => {
    const { hub, node } = await setUp();
    const senders = [node, node.with({ hub: await hub.replica() })];
    for (let round = 0; round < 5; round++) {
      const batch = node.batch(times(20, () => node.item()));
      const answers = await Promise.all(times(6, (index) => senders[index % 2]!.post(batch)));
      expect(answers.map(({ body }) => body.received)).toEqual(times(6, () => 20));
    }
    expect(await hub.events()).toHaveLength(100);
  });
});

test('who is refused, and what the operator is told', async () => {
  const { hub, node } = await setUp();
  const unauthorized = { status: 401, body: { error: 'unauthorized', message: 'Invalid federation key' } };
  for (const key of ['', 'nonsense', 'f'.repeat(64), node.key.toUpperCase()]) {
    expect(await node.with({ key }).push(node.item())).toMatchObject(unauthorized);
    expect(await node.with({ key }).pull()).toMatchObject(unauthorized);
  }
  await hub.ok('PATCH', '/peers/orchard', { trust: 'readonly' });
  expect(await node.push(node.item())).toMatchObject({ status: 403, body: { error: 'forbidden' } });
  expect((await node.pull()).status).toBe(200);
  await hub.ok('PATCH', '/peers/orchard', { trust: 'relay', enabled: false });
  expect(await node.push(node.item())).toMatchObject(unauthorized);
  await hub.ok('PATCH', '/peers/orchard', { enabled: true });
  expect(await node.verdicts(node.item())).toEqual(['received']);
  expect((await hub.refusals('orchard')).map(({ reason }) => reason)).toEqual(['peer_disabled', 'forbidden']);
});

test('panic mode answers 503 to both methods, and outlasts a restart', async () => {
  const { hub, node } = await setUp();
  expect((await hub.call('PUT', '/panic', { active: true })).status).toBe(200);
  await hub.restart();
  const batch = node.batch([node.item()]);
  for (const answer of [await node.post(batch), await node.pull(), await node.with({ key: 'wrong' }).push()]) {
    expect(answer).toMatchObject({ status: 503, body: { error: 'panic_mode_active' } });
  }
  await hub.ok('PUT', '/panic', { active: false });
  expect((await node.post(batch)).body.received).toBe(1);
});
