import { FederationNode } from '../../support/federation-node.js';
import { cliOf } from '../../support/hub-process.js';
import { link } from '../../support/link-hubs.js';
import { DAY, HOUR, MINUTE } from '../../support/manual-clock.js';
import { TestHub } from '../../support/test-hub.js';
import { times } from '../../support/wait.js';
import { withOriginal } from '../../support/with-original.js';

const originate = (hub: TestHub, count: number) =>
  Promise.all(times(count, (n) => hub.ok('POST', '/federation/acks', { type: 't', payload: { n } })));
const warningsOf = async (hub: TestHub) => (await hub.ok('GET', '/status')).warnings;
const SPEC_RATES = { requestsPerMinute: 10, itemsPerMinute: 100 };

describe('between hubs', () => {
  async function twoHubs(settings: object, otherSettings: object) {
    const a = await TestHub.shared({ HANDFAST_NODE_ID: 'a' });
    const b = await TestHub.start({ HANDFAST_NODE_ID: 'b' }, a.clock);
    await link(a, b, { push: true, ...settings }, otherSettings);
    return [a, b] as const;
  }

  test('a burst of 800 arrives whole at the default rates, by push alone', async () => {
    const [a, b] = await twoHubs(SPEC_RATES, SPEC_RATES);
    const feeder = await FederationNode.join(a);
    for (let batch = 0; batch < 8; batch++) await feeder.push(...times(100, () => feeder.item()));
    await a.advance(0);
    expect(await warningsOf(a)).toEqual([]);
    for (let minute = 0; minute < 6; minute++) await a.advance(MINUTE);
    expect(await warningsOf(a)).toEqual([expect.stringMatching(/^100 items wait.*None is lost/)]);
    await a.advance(MINUTE);
    expect([(await b.events()).length, await a.all('/federation/problems'), await warningsOf(a)]).toEqual([
      800,
      [],
      [],
    ]);
  });

  test('ACKs and messages outlast an outage that began before the first push', async () => {
    const [a, b] = await twoHubs({}, {});
    await b.ok('PUT', '/panic', { active: true });
    await originate(a, 5);
    const { id } = await a.ok('POST', '/peers/b/messages', { type: 'for.b', payload: {} });
    await a.advance(0);
    await a.advance(HOUR);
    await b.ok('PUT', '/panic', { active: false });
    await a.advance(MINUTE);
    expect([(await b.events()).length, (await a.ok('GET', `/messages/${id}`)).status]).toEqual([6, 'acknowledged']);
  });

  test('what the other hub refused is pushed again once the cause is mended', async () => {
    const [a, b] = await twoHubs({}, { origins: ['nobody'] });
    await originate(a, 3);
    await a.advance(0);
    await a.advance(DAY);
    expect(await a.all('/federation/links')).toMatchObject([{ healthy: false, undeliverable: 3 }]);
    await b.ok('PATCH', '/peers/a', { settings: { origins: ['a'] } });
    expect((await cliOf(a)('federation', 'problems', 'retry', 'b')).stdout).toContain('3 items are pushed again');
    await a.advance(0);
    expect([(await b.events()).length, await a.all('/federation/links')]).toMatchObject([
      3,
      [{ healthy: true, undeliverable: 0, waiting: 0, problems: 0 }],
    ]);
  });

  test('an old item is refused in a plain push, and cannot be replayed as a backlog', async () => {
    const hub = await TestHub.shared();
    const node = await FederationNode.join(hub);
    const old = node.item({ timestamp: hub.now() - DAY });
    const asBacklog = async (item: object) => (await node.post(node.batch([item], { backlog: true }))).body.details[0];
    expect(await node.verdicts(old)).toEqual(['timestamp_expired']);
    expect(await asBacklog(old)).toEqual({ event_id: old.event_id, status: 'received', reason: null });
    await hub.advance(DAY);
    expect([
      await asBacklog(old),
      await asBacklog({ ...old, event_id: node.item().event_id }),
      await asBacklog(node.item({ timestamp: hub.now() + HOUR })),
    ]).toMatchObject([{ reason: 'duplicate' }, { reason: 'nonce_replay' }, { reason: 'timestamp_future' }]);
  });
});

describe('towards an original', () => {
  async function burst() {
    const setUp = await withOriginal({ push: true });
    const { hub, feeder } = setUp;
    for (let batch = 0; batch < 8; batch++) await feeder.push(...times(100, () => feeder.item()));
    await hub.advance(0);
    return setUp;
  }

  test('a backlog is warned of in time, and the advice saves it', async () => {
    const { hub, original } = await burst();
    const [warning] = await warningsOf(hub);
    expect(await hub.metrics()).toContain('handfast_federation_push_backlog_items{state="at_risk"} 700');
    expect((await cliOf(hub)(.../handfast (peers update .*)$/.exec(warning)![1].split(' '))).code).toBe(0);
    for (let minute = 0; minute < 2; minute++) await hub.advance(MINUTE);
    expect([original.rows.length, await warningsOf(hub)]).toEqual([800, []]);
  });

  test('what was not saved shows until an operator clears it', async () => {
    const { hub, original } = await burst();
    for (let minute = 0; minute < 7; minute++) await hub.advance(MINUTE);
    await hub.advance(400 * DAY);
    await hub.restart();
    const lost = 800 - original.rows.length;
    expect(await warningsOf(hub)).toContainEqual(expect.stringContaining(`${lost} items could not be pushed to tower`));
    expect(await hub.metrics()).toContain(`handfast_federation_undeliverable_items ${lost}`);
    expect((await cliOf(hub)('federation', 'links')).stdout).toContain(`${lost} undeliverable`);
    await hub.ok('DELETE', '/federation/peers/tower/problems');
    expect(await hub.all('/federation/links')).toMatchObject([{ healthy: true, undeliverable: 0 }]);
  });
});
