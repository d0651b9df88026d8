import { UNLIMITED, v1Signature } from '../support/federation-node.js';
import { cliOf } from '../support/hub-process.js';
import { HOUR, MINUTE } from '../support/manual-clock.js';
import { respond, type Responder } from '../support/mock-server.js';
import { TestHub } from '../support/test-hub.js';
import { times } from '../support/wait.js';
import { ATLAS_KEY, idsOf, withOriginal } from '../support/with-original.js';

describe('push', () => {
  test("starts at the ledger's beginning, keeps origins, returns nothing to its source, and reports what is too old", async () => {
    const { hub, original, feeder, tower, configure, ack } = await withOriginal({});
    const old = feeder.item();
    await feeder.push(old);
    await hub.advance(6 * MINUTE);
    const relayed = feeder.item();
    await feeder.push(relayed);
    await tower.push(tower.item({ node_id: 'beyond-the-tower' }));
    const own = await ack();
    await configure({ push: true });
    expect(original.rows).toMatchObject([
      { ...relayed, signature: v1Signature(relayed, tower.key) },
      { event_id: own, node_id: 'hub' },
    ]);
    expect(await hub.all('/federation/problems')).toMatchObject([
      { peerId: 'tower', direction: 'push', reason: 'too_old', eventIds: [old.event_id] },
    ]);

    await hub.restart();
    const later = await ack();
    expect(idsOf(original.mock.requests.at(-1)!.body.items)).toEqual([later]);
    expect(JSON.stringify([await hub.all('/peers'), hub.logLines, await hub.sql('select * from peers')])).not.toContain(
      ATLAS_KEY,
    );
  });

  test('is paced by the rate settings', async () => {
    const { hub, original, feeder, configure, ack, posts } = await withOriginal({});
    for (let batch = 0; batch < 3; batch++) await feeder.push(...times(50, () => feeder.item()));
    await configure({ push: true });
    await hub.advance(MINUTE - 1000);
    expect(posts().map(({ items }) => items.length)).toEqual([100]);
    await hub.advance(1000);
    for (let more = 0; more < 12; more++) await ack();
    expect(posts()).toHaveLength(11);
    await hub.advance(MINUTE);
    expect(original.rows).toHaveLength(162);
  });

  test.each<[string, Responder]>([
    ['the body', (_, response) => respond(response, 429, { error: 'rate_limit_exceeded', retry_after: 45 })],
    ['a header', (_, response) => respond(response, 429, { error: 'rate_limited' }, { 'retry-after': '45' })],
  ])('waits out a 429 that says how long in %s, and retries the same batch', async (_, responder) => {
    const { hub, original, ack, posts } = await withOriginal({ push: true, ...UNLIMITED });
    original.mock.responder = responder;
    await ack();
    original.mock.responder = original.behave;
    await ack();
    await hub.advance(44_999);
    expect(posts()).toHaveLength(1);
    await hub.advance(1);
    expect([posts()[1], original.rows.length]).toEqual([posts()[0], 2]);
  });

  test('backs off, opens its circuit, and keeps its batch id across a restart', async () => {
    const { hub, original, ack, posts } = await withOriginal({ push: true, ...UNLIMITED });
    original.mock.responder = (_, response) => respond(response, 503, { error: 'panic_mode_active' });
    await ack();
    const attempts = [];
    for (const pause of [300, 200, 1000, 2000, 4000, 8000, 20_000, 10_000])
      attempts.push((await hub.advance(pause), posts().length));
    expect(attempts).toEqual([1, 2, 3, 4, 5, 6, 6, 7]);
    expect(await hub.all('/federation/links')).toMatchObject([
      { healthy: false, circuit: 'open', error: 'the peer answered 503 panic_mode_active.' },
    ]);

    await ack();
    original.mock.responder = original.behave;
    await hub.restart();
    await hub.advance(0);
    expect(
      new Set(
        posts()
          .slice(0, -1)
          .map(({ batch_id }) => batch_id),
      ).size,
    ).toBe(1);
    expect([original.rows.length, await hub.all('/federation/links')]).toMatchObject([
      2,
      [{ healthy: true, circuit: 'closed' }],
    ]);
  });

  test('a batch that had to shrink grows back', async () => {
    const { hub, original, feeder, configure, posts } = await withOriginal(UNLIMITED);
    const feed = async () => (await feeder.push(...times(8, () => feeder.item())), hub.advance(0));
    original.mock.responder = (request, response) =>
      request.body.items.length > 2 ? respond(response, 413) : original.behave(request, response);
    await feed();
    await configure({ push: true });
    original.mock.responder = original.behave;
    await hub.advance(2 * MINUTE);
    await feed();
    expect(posts().map(({ items }) => items.length)).toEqual([8, 4, 2, 2, 2, 2, 8]);
  });

  test.each([{ push: false }, { pullTypes: ['none'] }])('a stored batch is withdrawn after %j', async (change) => {
    const { hub, original, ack, configure } = await withOriginal({ push: true });
    original.mock.responder = (_, response) => respond(response, 500);
    await ack();
    original.mock.responder = original.behave;
    await configure(change);
    await hub.advance(MINUTE);
    expect([original.mock.requests.length, original.rows]).toEqual([1, []]);
  });

  test('uses the newest key, and the older one while the peer has only that', async () => {
    const { hub, original, ack } = await withOriginal({ push: true });
    const before = original.key;
    const { secret } = await hub.ok('POST', '/peers/tower/keys/rotate');
    await ack();
    original.key = secret;
    await ack();
    expect([original.mock.requests.map(({ headers }) => headers['x-federation-key']), original.rows.length]).toEqual([
      [secret, before, secret],
      2,
    ]);
  });

  test('shows what the peer refuses, splits what it finds too large, and stops during panic', async () => {
    const { hub, original, feeder, configure, posts } = await withOriginal(UNLIMITED);
    const items = times(4, () => feeder.item());
    await feeder.push(...items);
    original.rows.push({ nonce: items[2].nonce });
    original.mock.responder = (request, response) =>
      request.body.items.length > 2 ? respond(response, 413) : original.behave(request, response);
    await hub.ok('PUT', '/panic', { active: true });
    await configure({ push: true });
    expect(posts()).toEqual([]);
    await hub.ok('PUT', '/panic', { active: false });
    await hub.advance(2000);
    expect(posts().map((batch) => batch.items.length)).toEqual([4, 2, 2]);
    expect((await cliOf(hub)('federation', 'problems')).stdout).toMatch(
      new RegExp(`tower +push +${items[2].event_id} +nonce_replay`),
    );
    expect((await hub.refusals('tower'))[0].detail).toContain(items[2].event_id);
  });
});

describe('a message to a peer', () => {
  const send = async (hub: TestHub, peer: string, fields = {}) => {
    const { id } = await hub.ok('POST', `/peers/${peer}/messages`, { type: 'for.you', payload: { n: 1 }, ...fields });
    await hub.advance(0);
    return () => hub.ok('GET', `/messages/${id}`);
  };

  test('is pushed even without the push setting, outside the chain, and hidden from everyone else', async () => {
    const { hub, original, feeder, tower, ack } = await withOriginal({ pullTypes: ['hub.ack'] });
    const first = await ack();
    const message = await send(hub, 'tower');
    const second = await ack();
    expect(await message()).toMatchObject({ status: 'acknowledged', reply: { status: 'received' } });
    expect(original.rows).toMatchObject([
      { event_type: 'for.you', node_id: 'hub', payload: { n: 1 }, prev_signature: null },
    ]);

    const { items } = (await feeder.pull()).body;
    expect([idsOf(items), items[1].prev_signature]).toEqual([[first, second], items[0].origin_signature]);
    expect((await feeder.post(feeder.batch([], { since: 0 }))).body.items_available).toBe(2);
    expect([(await tower.pull('cursor=')).body.count, (await hub.events('type=for.you'))[0].peerId]).toEqual([3, null]);
    expect((await hub.call('POST', '/peers/tower/messages', { type: 'a', payload: 'text' })).body.detail).toBe(
      'payload must be a JSON object.',
    );
  });

  test('waits unsigned while the circuit is open, so a long outage does not make it too old', async () => {
    const { hub, original } = await withOriginal(UNLIMITED, { HANDFAST_FEDERATION_CIRCUIT_FAILURES: '1' });
    original.mock.responder = (_, response) => response.destroy();
    const [signedAtOnce, heldBack] = [await send(hub, 'tower'), await send(hub, 'tower')];
    original.mock.responder = original.behave;
    await hub.advance(HOUR);
    await hub.advance(2000);
    expect([await signedAtOnce(), await heldBack()]).toMatchObject([
      { status: 'failed', error: expect.stringContaining('timestamp_expired') },
      { status: 'acknowledged' },
    ]);
  });

  test('without a url is there to be pulled', async () => {
    const { hub, feeder } = await withOriginal({});
    expect((await hub.call('POST', '/peers/orchard/messages', { type: 'a', payload: {} })).status).toBe(409);
    const message = await send(hub, 'orchard', { queue: true });
    expect([await message(), (await feeder.pull()).body.items]).toMatchObject([
      { status: 'sent', open: false },
      [{ event_type: 'for.you' }],
    ]);
  });
});
