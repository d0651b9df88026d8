import { PresenceEventsService } from '../../../src/links/presence-events.service.js';
import { deferred } from '../../../src/wire/async.js';
import { HttpPeer } from '../../support/http-peer.js';
import { HubProcess } from '../../support/hub-process.js';
import { MINUTE } from '../../support/manual-clock.js';
import { SpecClient } from '../../support/spec-client.js';
import { TestHub } from '../../support/test-hub.js';
import { eventually, times } from '../../support/wait.js';

const presenceOf = async (hub: TestHub) =>
  (await hub.events('protocol=hub')).map(({ type, payload }) => [type.slice(5), payload.reason].join(' ').trim());
const becomes = (hub: TestHub, expected: string[]) =>
  eventually(async () => expect(await presenceOf(hub)).toEqual(expected));
const settle = async (hub: TestHub) => {
  for (let turn = 0; turn < 3; turn++) await hub.advance(2000);
};

async function announced(hub: TestHub) {
  const client = await SpecClient.registered(hub, 'a');
  await hub.ok('PATCH', '/peers/a', { announcePresence: true, tags: ['red'] });
  await client.pair();
  return client;
}

test('each coming and going is an event, before what the peer publishes, and only where it is asked for', async () => {
  const hub = await TestHub.shared();
  await SpecClient.online(hub, 'quiet');
  const client = await announced(hub);
  for (let turn = 1; turn <= 3; turn++) {
    const socket = await client.authenticate();
    socket.ws.send('t::x');
    await eventually(async () => expect(await hub.events('type=t')).toHaveLength(turn));
    socket.ws.close();
    await eventually(async () => expect(await hub.events('type=peer.offline')).toHaveLength(turn));
  }
  await settle(hub);
  const events = await hub.events('tag=red');
  expect(events.map(({ type }) => type)).toEqual(times(3, () => ['peer.online', 't', 'peer.offline']).flat());
  expect([events[0], await hub.events('peer=quiet')]).toMatchObject([
    { protocol: 'hub', peerId: 'a', authority: { kind: 'hub' } },
    [],
  ]);
});

test('a link that is replaced, on any replica, is no news, and a removal is', async () => {
  const hub = await TestHub.shared();
  const replica = await hub.replica();
  const client = await announced(hub);
  let socket = await client.authenticate();
  for (client.hub of [hub, replica, hub]) {
    const next = await client.authenticate();
    await socket.closed;
    socket = next;
  }
  await settle(hub);
  expect(await presenceOf(hub)).toEqual(['online']);
  await hub.ok('DELETE', '/peers/a');
  await SpecClient.registered(hub, 'a');
  await settle(hub);
  await becomes(hub, ['online', 'offline peer_removed']);
  expect((await hub.events('tag=red')).length).toBe(2);
  await settle(hub);
  expect(await hub.sql('select from announced_presence')).toEqual([]);
});

test('the peers of a replica that was killed go offline once', async () => {
  const hub = await TestHub.start();
  const doomed = await HubProcess.start({ DATABASE_URL: hub.env.DATABASE_URL });
  const client = await announced(hub);
  client.hub = doomed;
  await client.authenticate();
  await doomed.stop('SIGKILL');
  await eventually(
    async () => (await settle(hub), expect(await presenceOf(hub)).toEqual(['online', 'offline not_heard_from'])),
  );
  client.hub = hub;
  await hub.advance(Math.max(0, Date.now() - hub.now()));
  await client.authenticate();
  await settle(hub);
  expect(await presenceOf(hub)).toEqual(['online', 'offline not_heard_from', 'online']);
});

test('an HTTP peer comes with its first request, and goes a minute after its last', async () => {
  const hub = await TestHub.shared();
  const peer = await HttpPeer.join(hub, 'a', { announcePresence: true });
  for (let turn = 0; turn < 2; turn++) {
    await Promise.all([peer.publish('t', 1), peer.publish('t', 2)]);
    await hub.advance(MINUTE);
    await settle(hub);
  }
  expect((await hub.events()).map(({ type }) => type)).toEqual(
    times(2, () => ['peer.online', 't', 't', 'peer.offline']).flat(),
  );
});

test('a peer that is removed goes before the next one of its id comes', async () => {
  const hub = await TestHub.shared();
  for (let turn = 0; turn < 2; turn++) {
    await hub.call('DELETE', '/peers/a');
    await (await HttpPeer.join(hub, 'a', { announcePresence: true })).payloads();
  }
  await settle(hub);
  expect(await presenceOf(hub)).toEqual(['online', 'offline peer_removed', 'online']);
});

test('a link that another replica replaces while its coming is being logged is closed', async () => {
  const hub = await TestHub.start();
  const replica = await hub.replica();
  const client = await announced(hub);
  const held = deferred();
  const report = jest.spyOn(hub.app.get(PresenceEventsService), 'report').mockReturnValueOnce(held.promise);
  const first = await client.prove();
  await eventually(() => expect(report).toHaveBeenCalled());
  client.hub = replica;
  await client.authenticate();
  await settle(hub);
  held.resolve();
  expect(await first.lastWords()).toBe('disconnect_notice replaced');
});
