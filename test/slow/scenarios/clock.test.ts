import { FederationNode } from '../../support/federation-node.js';
import { DAY, HOUR, MINUTE } from '../../support/manual-clock.js';
import { publish } from '../../support/publish.js';
import { SpecEngine } from '../../support/scripted-engine.js';
import { SpecClient } from '../../support/spec-client.js';
import { TestHub } from '../../support/test-hub.js';
import { times } from '../../support/wait.js';

describe.each([
  ['ahead', 2 * HOUR],
  ['behind', -2 * HOUR],
])('a clock that was two hours %s for a moment', (_, errorMs) => {
  async function forAMoment<Result>(hub: TestHub, work: () => Promise<Result>) {
    hub.clock.setWrongBy(errorMs);
    const result = await work();
    await hub.advance(0);
    hub.clock.setWrongBy(0);
    return result;
  }

  test('neither prolongs nor lifts a rate limit', async () => {
    const hub = await TestHub.shared();
    const node = await FederationNode.join(hub, 'orchard', { requestsPerMinute: 1 });
    await forAMoment(hub, () => node.push());
    expect(await node.push()).toMatchObject({ status: 429, headers: { 'retry-after': '60' } });
    await hub.advance(MINUTE);
    expect((await node.push()).status).toBe(200);
  });

  test("changes no message's expiry and no command's lease", async () => {
    const hub = await TestHub.shared();
    const engine = await SpecEngine.join(hub);
    await (await engine.connect()).send(engine.push({ due_at: 0 })).next();
    await SpecClient.registered(hub);
    const send = () =>
      hub.ok('POST', '/peers/client-a/messages', { type: 'chat', payload: 1, queue: true, expiresInSeconds: 60 });
    const states = async () => [
      ...(await hub.all('/messages')).map(({ status }) => status),
      (await hub.ok('GET', '/s2s/commands/1')).status,
    ];
    await send();
    await forAMoment(hub, async () => {
      await send();
      await hub.ok('POST', '/s2s/commands/claim', { leaseSeconds: 60 });
      await hub.advance(30_000);
    });
    expect(await states()).toEqual(['queued', 'queued', 'claimed']);
    await hub.advance(31_000);
    expect(await states()).toEqual(['failed', 'failed', 'ready']);
  });

  test('opens no frame to replay, and is reported', async () => {
    const hub = await TestHub.shared();
    const engine = await SpecEngine.join(hub);
    const hello = engine.hello();
    await (await engine.dial(hello)).next();
    const { warnings } = await forAMoment(hub, async () => (await hub.advance(MINUTE), hub.ok('GET', '/status')));
    expect(await (await engine.dial(hello)).says()).toBe(2016);
    expect(warnings).toEqual([expect.stringContaining('clock has jumped 7200 s')]);
  });

  test('revives no ended key, and leaves a new one its overlap', async () => {
    const hub = await TestHub.shared();
    const first = await FederationNode.join(hub);
    const rotate = async (overlapSeconds: number) =>
      first.with({ key: (await hub.ok('POST', '/peers/orchard/keys/rotate', { overlapSeconds })).secret });
    const second = await forAMoment(hub, () => rotate(0));
    expect([(await first.push()).status, (await forAMoment(hub, () => first.push())).status]).toEqual([401, 401]);
    await forAMoment(hub, () => rotate(60));
    expect((await second.push()).status).toBe(200);
    await hub.advance(MINUTE);
    expect((await second.push()).status).toBe(401);
  });
});

test('a clock that is years ahead for a minute makes retention remove nothing', async () => {
  const hub = await TestHub.shared({ HANDFAST_EVENT_RETENTION_DAYS: '1' });
  await publish(hub, ['1']);
  hub.clock.setWrongBy(1000 * DAY);
  await hub.advance(MINUTE);
  expect(await hub.events()).toHaveLength(1);
});

describe('a clock that was wrong for long enough to be trusted', () => {
  const settleAt = async (hub: TestHub, errorMs: number) => {
    hub.clock.setWrongBy(errorMs);
    for (const ms of [1000, 6 * MINUTE]) await hub.advance(ms);
  };

  test('leaves no window, pairing or event that outlasts its kind', async () => {
    const hub = await TestHub.shared({ HANDFAST_EVENT_RETENTION_DAYS: '1' });
    const node = await FederationNode.join(hub, 'orchard', { requestsPerMinute: 1 });
    await settleAt(hub, 1000 * DAY);
    await node.push(node.item());
    await publish(hub, times(2500, String));
    await (await (await SpecClient.registered(hub)).hello()).says(2);
    await settleAt(hub, 0);
    expect([(await node.push(node.item())).status, await hub.all('/pairings')]).toEqual([200, []]);
    await publish(hub, times(2000, String));
    await hub.advance(2 * DAY);
    expect(await hub.events()).toEqual([]);
  });

  test('takes no proof whose nonce has been pruned', async () => {
    const hub = await TestHub.shared();
    const engine = await SpecEngine.join(hub);
    const hello = engine.hello();
    await (await engine.dial(hello)).next();
    await hub.advance(HOUR);
    await settleAt(hub, -HOUR - 6 * MINUTE);
    expect((await (await engine.dial(hello)).next()).payload).toMatchObject({
      code: 2017,
      message: expect.stringContaining('gone back'),
    });
  });
});
