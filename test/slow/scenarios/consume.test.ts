import { HubClient } from '../../../src/client/hub-client.js';
import { deferred } from '../../../src/wire/async.js';
import { afterTest } from '../../support/clean-up.js';
import { publishAs } from '../../support/publish.js';
import { TestHub } from '../../support/test-hub.js';
import { eventually, times } from '../../support/wait.js';

/** The SDK's timers are real, so the hub's clock follows the real one here. */
async function setUp(definition = {}) {
  const hub = await TestHub.shared();
  const ticking = setInterval(() => hub.clock.advance(20), 20);
  afterTest(() => clearInterval(ticking));
  const api = new HubClient({ url: hub.url, token: await hub.tokenOf('send') });
  await api.consumers.add({ name: 'billing', ...definition });
  const consume: HubClient['consume'] = (...given) => {
    const consumption = api.consume(...given);
    afterTest(() => consumption.stop().catch(() => undefined));
    return consumption;
  };
  return { hub, api, consume };
}

test("workers share the events, keep each peer's order through failures, and set a bad event aside", async () => {
  const { hub, api, consume } = await setUp({ maxAttempts: 3 });
  const names = times(200, (n) => `${'abcde'[n % 5]}${n}`);
  await publishAs(hub, names);
  const handled: string[] = [];
  const problems = jest.fn();
  const handler = async ({ payload, attempt }: any) => {
    await Promise.resolve();
    if (payload === 'b6' || (payload.endsWith('3') && attempt === 1)) throw new Error(`cannot bill ${payload}`);
    handled.push(payload);
  };
  for (let worker = 0; worker < 3; worker++)
    consume('billing', handler, { concurrency: 2, retryDelaySeconds: () => 0, onProblem: problems });
  await eventually(async () =>
    expect(await api.consumers.get('billing')).toMatchObject({ pending: 0, claimed: 0, dead: 1 }),
  );
  const byPeer = (list: string[]) => list.toSorted((a, b) => a.charCodeAt(0) - b.charCodeAt(0));
  expect(byPeer(handled)).toEqual(byPeer(names.filter((name) => name !== 'b6')));
  expect([(await api.consumers.dead.list('billing')).items, problems.mock.calls.length]).toMatchObject([
    [{ payloadText: '"b6"', error: 'cannot bill b6' }],
    23,
  ]);
});

test('a slow handler keeps its lease and holds up no other; stopping waits for it and hands the rest back', async () => {
  const { hub, api, consume } = await setUp({ leaseSeconds: 2 });
  const slow = deferred();
  const begun: string[] = [];
  const consumption = consume(
    'billing',
    ({ payload }) => (begun.push(String(payload)), payload === 'a2' && slow.promise),
    { concurrency: 2 },
  );
  await publishAs(hub, ['a1', 'a2', 'a3', 'b1']);
  await eventually(async () =>
    expect(await hub.metrics()).toMatch(/consumer_events_total{action="extend"} ([4-9]|\d\d)/),
  );
  expect([begun.toSorted(), (await api.consumers.claim('billing')).items]).toEqual([['a1', 'a2', 'b1'], []]);

  const stopped = consumption.stop();
  slow.resolve();
  await stopped;
  expect((await api.consumers.claim('billing')).items).toMatchObject([{ payload: 'a3', attempt: 1 }]);
});

test('it outlasts a restart of the hub, and ends with the cause when its consumer is removed', async () => {
  const { hub, api, consume } = await setUp();
  const handled: unknown[] = [];
  const { done } = consume('billing', ({ payload }) => handled.push(payload));
  await hub.restart({ HANDFAST_PORT: new URL(hub.url).port });
  await publishAs(hub, ['a1']);
  await eventually(() => expect(handled).toEqual(['a1']));
  await Promise.all([api.consumers.remove('billing'), expect(done).rejects.toMatchObject({ status: 404 })]);
});

test("a handler that hangs does not keep other peers' events from other workers", async () => {
  const { hub, api, consume } = await setUp();
  const hanging = deferred();
  const begun: unknown[] = [];
  const { stop } = consume('billing', ({ payload }) => (begun.push(payload), payload === 'a2' && hanging.promise));
  afterTest(hanging.resolve);
  await publishAs(hub, ['a1']);
  await eventually(() => expect(begun).toEqual(['a1']));
  await eventually(async () => expect((await api.consumers.get('billing')).claimed).toBe(0));
  await publishAs(hub, ['a2', 'b1']);
  await eventually(() => expect(begun).toEqual(['a1', 'a2']));
  expect((await api.consumers.claim('billing', { waitSeconds: 10 })).items).toMatchObject([
    { payload: 'b1', attempt: 1 },
  ]);
  hanging.resolve();
  await stop();
});

test('stopping in the middle of a backlog leaves nothing claimed, whatever the retry delay says', async () => {
  const { hub, api, consume } = await setUp({ order: 'none' });
  await publishAs(
    hub,
    times(3000, (n) => `a${n}`),
  );
  for (let round = 0; round < 8; round++) {
    const worker = consume(
      'billing',
      () => {
        setTimeout(() => void worker.stop(), round);
        throw new Error('later');
      },
      { retryDelaySeconds: () => 1e12 },
    );
    await worker.done;
    expect((await api.consumers.get('billing')).claimed).toBe(0);
  }
});
