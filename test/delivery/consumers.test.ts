import fc from 'fast-check';
import { HubClient } from '../../src/client/hub-client.js';
import { EngineClient } from '../../src/client/s2s/engine-client.js';
import { ConsumerQueueService } from '../../src/consumers/consumer-queue.service.js';
import { EventDispatcherService } from '../../src/events/event-dispatcher.service.js';
import { afterTest } from '../support/clean-up.js';
import { cliOf } from '../support/hub-process.js';
import { DAY, ManualClock, MINUTE } from '../support/manual-clock.js';
import { publish, publishAs } from '../support/publish.js';
import { TestHub } from '../support/test-hub.js';
import { eventually, times } from '../support/wait.js';

const namesOf = (items: any[]) => items.map(({ payload }) => payload);

function workerOf(hub: TestHub, name = 'billing') {
  const settle =
    (action: string) =>
    async (items: any[], more = {}) =>
      (await hub.ok('POST', `/consumers/${name}/${action}`, { receipts: items.map(({ receipt }) => receipt), ...more }))
        .stale;
  return {
    claim: async (body = {}): Promise<any[]> => (await hub.ok('POST', `/consumers/${name}/claim`, body)).items,
    ack: settle('ack'),
    nack: settle('nack'),
    extend: settle('extend'),
    state: () => hub.ok('GET', `/consumers/${name}`),
  };
}

async function setUp(definition = {}, env = {}) {
  const hub = await TestHub.shared(env);
  await hub.ok('POST', '/consumers', { name: 'billing', ...definition });
  return { hub, ...workerOf(hub) };
}

/** Resolves once so many claims have found nothing and wait. */
const waiting = (hub: TestHub, count: number) =>
  eventually(() =>
    expect((hub.service(ConsumerQueueService) as any).coordinators.get('name/billing').waiters.size).toBe(count),
  );

test('a definition can be repeated, but not changed, and begins where it says', async () => {
  const hub = await TestHub.shared();
  await publishAs(hub, ['a1', 'a2']);
  const [{ cursor }] = await hub.events();
  const token = await hub.tokenOf('send');
  const define = (body: object) => hub.call('POST', '/consumers', body, token);
  const racing = await Promise.all(times(3, () => define({ name: 'now' })));
  expect(racing.map(({ status }) => status).sort()).toEqual([200, 200, 201]);
  expect((await define({ name: 'now', order: 'peer', filter: {}, leaseSeconds: 30 })).status).toBe(200);
  expect(await define({ name: 'now', order: 'none' })).toMatchObject({
    status: 409,
    body: { errors: [{ field: 'order' }] },
  });
  await define({ name: 'oldest', start: 'oldest' });
  await define({ name: 'cursor', start: cursor });
  await define({ name: 'filtered', start: 'oldest', filter: { type: 'other' } });
  await publishAs(hub, ['b1'], 'other');
  expect((await hub.all('/consumers')).map(({ name, pending }) => `${name} ${pending}`)).toEqual([
    'cursor 2',
    'filtered 1',
    'now 1',
    'oldest 3',
  ]);
  expect(namesOf(await workerOf(hub, 'cursor').claim())).toEqual(['a2', 'b1']);

  for (const [field, bad] of Object.entries({ start: 'yesterday', order: 'log', leaseSeconds: 0, name: 'a b' }))
    expect((await define({ name: 'bad', [field]: bad })).body.errors).toMatchObject([{ field }]);
  expect((await hub.call('POST', '/consumers/now/claim', {}, await hub.tokenOf('read'))).status).toBe(403);
  expect((await hub.call('POST', '/consumers/now/ack', { receipts: ['junk'] })).body.errors).toMatchObject([
    { field: 'receipts' },
  ]);
  expect([
    (await hub.call('DELETE', '/consumers/now', undefined, token)).status,
    (await hub.call('POST', '/consumers/now/claim')).status,
  ]).toEqual([204, 404]);
  expect((await hub.all('/audit?action=consumer.add')).length).toBe(4);
});

test('a claimed event is the event of the log, with its payload as it was sent', async () => {
  const { hub, state } = await setUp();
  await publish(hub, ['{"id":9007199254740993,\n"f":1.0}']);
  const { text, body } = await hub.call('POST', '/consumers/billing/claim');
  const [event] = await hub.events();
  expect(text).toContain('{"id":9007199254740993,\n"f":1.0}');
  expect(body.items).toEqual([{ ...event, attempt: 1, receipt: expect.any(String) }]);
  expect(await state()).toMatchObject({ pending: 0, claimed: 1, dead: 0, oldestPendingAt: event.receivedAt });
});

describe('in peer order', () => {
  test("one peer's events are out with one claim at a time, while other peers' go to other workers", async () => {
    const { hub, claim, ack, state } = await setUp();
    await publishAs(hub, ['a1', 'a2', 'b1', 'a3']);
    const first = await claim({ limit: 1 });
    const second = await claim();
    for (const name of ['a4', 'a5', 'b2']) {
      await publishAs(hub, [name]);
      expect(await claim()).toEqual([]);
    }
    expect([namesOf(first), namesOf(second), await state()]).toMatchObject([
      ['a1'],
      ['b1'],
      { pending: 5, claimed: 2 },
    ]);
    await ack(first);
    const rest = await claim();
    expect(namesOf(rest)).toEqual(['a2', 'a3', 'a4', 'a5']);
    await ack([...rest, ...second]);
    await ack(await claim());
    expect([await state(), await hub.sql('select from consumer_batches')]).toMatchObject([
      { pending: 0, claimed: 0, oldestPendingAt: null },
      [],
    ]);
  });

  test('a delayed event holds up its own peer alone, however long that backlog is', async () => {
    const { hub, claim, nack, extend, state } = await setUp();
    await publishAs(hub, [...times(12_000, (n) => `a${n}`), 'b1']);
    const failed = await claim({ limit: 1 });
    await nack(failed, { delaySeconds: 60 });
    await extend(failed);
    expect(namesOf(await claim())).toEqual(['b1']);
    await hub.advance(59_000);
    expect(namesOf(await claim({ perPeer: 2 }))).toEqual(['b1']);
    await hub.advance(1000);
    expect((await claim({ limit: 2 })).map(({ payload, attempt }) => `${payload} ${attempt}`)).toEqual([
      'a0 2',
      'a1 1',
    ]);
    expect(await state()).toMatchObject({ pending: 11_998, claimed: 3 });
  });

  test('a bad event dies alone, even if its worker fails the whole claim each time', async () => {
    const { hub, claim, ack, nack } = await setUp({ maxAttempts: 3 });
    await publishAs(hub, ['a1', 'a2', 'a3']);
    const handled = [];
    for (let items = await claim(); items.length > 0; items = await claim()) {
      if (items[0].payload === 'a1') await nack(items, { error: 'no such account' });
      else handled.push(...namesOf(items), ...(await ack(items)));
    }
    expect([handled, await hub.all('/consumers/billing/dead')]).toMatchObject([
      ['a2', 'a3'],
      [{ payload: 'a1', attempt: 3, error: 'no such account' }],
    ]);
  });
});

describe.each(['peer', 'none'])('with order %s', (order) => {
  test('a lease ends unless it is extended, and a receipt is stale only once its event is claimed again', async () => {
    const { hub, claim, ack, extend, state } = await setUp({ order });
    await publishAs(hub, ['a1', 'b1', 'c1']);
    const [a, b, c] = await claim();
    await hub.advance(20_000);
    expect(await extend([a])).toEqual([]);
    await hub.advance(10_000);
    expect(await state()).toMatchObject({ pending: 2, claimed: 1 });
    expect(await ack([c])).toEqual([]);
    const again = await claim();
    expect(again).toMatchObject([{ payload: 'b1', attempt: 2 }]);
    expect([await extend([b]), await ack([a, b])]).toEqual([[b.receipt], [b.receipt]]);
    await ack(again);
    expect([await ack([a, b, ...again]), await claim()]).toEqual([[b.receipt], []]);
  });

  test('dead events are listed, kept from retention, retried and discarded', async () => {
    const { hub, claim, ack, nack, state } = await setUp(
      { order, maxAttempts: 1 },
      { HANDFAST_EVENT_RETENTION_DAYS: '1' },
    );
    await publishAs(hub, ['a1', 'b1', 'c1', 'd1']);
    const [a, b, c, late] = await claim();
    await nack([a], { error: 'bad\0' });
    await hub.advance(3 * DAY);
    expect((await state()).dead).toBe(4);
    await ack([late]);
    expect(await hub.all('/consumers/billing/dead')).toMatchObject([
      { id: a.id, error: expect.stringMatching(/^bad/) },
      { id: b.id, attempt: 1, error: expect.stringContaining('lease ran out') },
      { id: c.id },
    ]);
    expect((await hub.ok('GET', '/status')).warnings).toContainEqual(
      expect.stringContaining('billing has 3 dead events'),
    );
    expect(await hub.metrics()).toContain('handfast_dead_events{owner="billing"} 3');

    const cli = cliOf(hub);
    expect((await cli('consumers', 'dead', 'retry', 'billing', b.id)).stdout).toBe(
      '1 events will be delivered again.\n',
    );
    const retried = await claim();
    expect(retried).toMatchObject([{ payload: 'b1', attempt: 1 }]);
    await ack(retried);
    expect(await hub.ok('POST', '/consumers/billing/dead/discard')).toEqual({ count: 2 });
    await hub.advance(MINUTE);
    expect([await state(), await hub.events()]).toMatchObject([{ pending: 0, dead: 0 }, []]);
  });

  test('whatever workers on two replicas do, every event ends once, and none comes again after its acknowledgement', async () => {
    const { hub } = await setUp({ order, maxAttempts: 4 });
    const workers = [workerOf(hub), workerOf(await hub.replica())];
    const step = fc.record({
      action: fc.constantFrom('publish', 'claim', 'claim', 'ack', 'ack', 'nack', 'extend', 'wait'),
      size: fc.integer({ min: 1, max: 9 }),
      at: fc.nat(1),
    });
    const [published, acknowledged, leasedUntil] = [[] as string[], new Set<string>(), new Map<string, number>()];
    let held: any[] = [];
    const claim = async (worker: (typeof workers)[0], limit: number) => {
      const items = await worker.claim({ limit });
      const dead = new Set(namesOf(await hub.all('/consumers/billing/dead')));
      for (const { payload: name } of items) {
        const rivals = order === 'peer' ? published.filter((other) => other[0] === name[0]) : [name];
        const overtaken = rivals
          .slice(0, rivals.indexOf(name))
          .filter((other) => !acknowledged.has(other) && !dead.has(other) && !namesOf(items).includes(other));
        const stillOut = rivals.filter((other) => (leasedUntil.get(other) ?? 0) > hub.now());
        expect({ name, again: acknowledged.has(name), overtaken, stillOut }).toEqual({
          name,
          again: false,
          overtaken: [],
          stillOut: [],
        });
      }
      for (const { payload } of items) leasedUntil.set(payload, hub.now() + 30_000);
      held.push(...items);
      return items.length;
    };
    const settle = async (worker: (typeof workers)[0], action: 'ack' | 'nack' | 'extend', items: any[]) => {
      const stale = await worker[action](items, action === 'nack' ? { delaySeconds: items.length % 3 } : {});
      for (const { payload } of items.filter(({ receipt }) => !stale.includes(receipt))) {
        leasedUntil.set(payload, action === 'extend' ? hub.now() + 30_000 : 0);
        if (action === 'ack') acknowledged.add(payload);
      }
      if (action !== 'extend') held = held.filter((item) => !items.includes(item));
    };

    for (const { action, size, at } of fc.sample(step, { seed: 19, numRuns: 160 })) {
      const names = times(size, (n) => `${'abc'[(size * n + at) % 3]}${published.length + n}`);
      if (action === 'publish') await publishAs(hub, names).then(() => published.push(...names));
      else if (action === 'claim') await claim(workers[at], size);
      else if (action === 'wait') await hub.advance(size * 3000);
      else await settle(workers[at], action, held.filter((_, index) => index % 2 === at).slice(0, size));
    }
    await hub.advance(MINUTE);
    do await settle(workers[0], 'ack', held);
    while ((await claim(workers[0], 100)) > 0);
    const dead = namesOf(await hub.all('/consumers/billing/dead'));
    expect([...acknowledged, ...dead].sort()).toEqual(published.sort());
    expect(await workers[1].state()).toMatchObject({ pending: 0, claimed: 0, dead: dead.length });
  });
});

test('a waiting claim returns for an event, for a peer that another replica frees, and when its time is up', async () => {
  const { hub, claim } = await setUp();
  const other = workerOf(await hub.replica());
  const claims = [claim({ waitSeconds: 30 }), claim({ waitSeconds: 30 })];
  await waiting(hub, 2);
  await publishAs(hub, ['a1']);
  const first = await Promise.race(claims);
  await publishAs(hub, ['a2']);
  await other.ack(first);
  expect((await Promise.all(claims)).flatMap(namesOf).sort()).toEqual(['a1', 'a2']);

  const idle = claim({ waitSeconds: 5 });
  await waiting(hub, 1);
  await hub.advance(5000);
  expect(await idle).toEqual([]);
});

test('a waiting claim takes nothing once its token is withdrawn or its caller has gone', async () => {
  const { hub, claim } = await setUp();
  const { id, token } = await hub.ok('POST', '/tokens', { name: 'worker', scope: 'send' });
  const gone = new AbortController();
  const abandoned = new HubClient({ url: hub.url, token: hub.token }).consumers.claim(
    'billing',
    { waitSeconds: 30 },
    gone.signal,
  );
  const withdrawn = hub.call('POST', '/consumers/billing/claim', { waitSeconds: 30 }, token);
  await waiting(hub, 2);
  gone.abort();
  await expect(abandoned).rejects.toThrow();
  await waiting(hub, 1);
  await hub.ok('DELETE', `/tokens/${id}`);
  await publishAs(hub, ['a1']);
  expect([(await withdrawn).status, await claim()]).toMatchObject([401, [{ attempt: 1 }]]);
});

test('a claim of large events is cut short, and the rest lose no attempt', async () => {
  const { hub, claim, ack } = await setUp();
  await publish(
    hub,
    times(5, () => JSON.stringify('x'.repeat(3 * 2 ** 20))),
  );
  const first = await claim();
  await ack(first);
  expect([first.length, (await claim()).map(({ attempt }) => attempt)]).toEqual([3, [1, 1]]);
});

test('retention spares what a consumer has not finished, but not what it does not want', async () => {
  const { hub, claim, ack } = await setUp({ filter: { type: 'wanted' } }, { HANDFAST_EVENT_RETENTION_DAYS: '1' });
  await publishAs(hub, ['a1']);
  await publishAs(hub, ['a2'], 'wanted');
  for (const pause of [3 * DAY, MINUTE]) await hub.advance(pause);
  expect([namesOf(await hub.events()), (await hub.ok('GET', '/status')).log.heldBy]).toMatchObject([
    ['a2'],
    [{ holder: 'consumer billing' }],
  ]);
  await ack(await claim());
  await hub.advance(MINUTE);
  expect(await hub.events()).toEqual([]);
});

test('a lease that was set while the clock was ahead does not outlast its correction', async () => {
  const { hub, claim } = await setUp();
  await publishAs(hub, ['a1']);
  for (const wrongBy of [DAY, 0]) {
    hub.clock.setWrongBy(wrongBy);
    for (const pause of [1000, 6 * MINUTE]) await hub.advance(pause);
    expect(namesOf(await claim())).toEqual(['a1']);
  }
});

test('a consumer of the same name inherits nothing, and the rows of the old one go', async () => {
  const { hub, claim, ack } = await setUp();
  await publishAs(hub, ['a1']);
  const old = await claim();
  const cli = cliOf(hub);
  await cli('consumers', 'remove', 'billing');
  await cli('consumers', 'add', 'billing', '--start', 'oldest');
  const { items } = JSON.parse((await cli('consumers', 'claim', 'billing', '--json')).stdout);
  expect(await ack(old)).toEqual([old[0].receipt]);
  expect((await cli('consumers', 'ack', 'billing', items[0].receipt)).code).toBe(0);
  await hub.advance(MINUTE);
  expect(await hub.sql('select from consumer_batches')).toEqual([]);
});

test('a claim of S2S commands can wait too', async () => {
  const hub = await TestHub.shared();
  const { key } = await hub.ok('POST', '/peers', { id: 'engine', protocol: 's2s' });
  const engine = new EngineClient({
    port: hub.s2sPort,
    peerId: 'engine',
    keyId: key.id,
    secret: key.secret,
    clock: new ManualClock(hub.now()),
  });
  afterTest(() => engine.close());
  await engine.connect();
  const claimed = hub.ok('POST', '/s2s/commands/claim', { waitSeconds: 30 });
  await eventually(() =>
    expect((hub.service(EventDispatcherService) as any).subscribers.has('protocol s2s')).toBe(true),
  );
  await engine.push('tick', { n: 1 });
  expect((await claimed).items).toMatchObject([{ payload: { n: 1 } }]);
});
