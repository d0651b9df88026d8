import { YonexusServer } from '../../src/yonexus/yonexus-server.service.js';
import { holdLog } from '../support/hold-log.js';
import { DAY } from '../support/manual-clock.js';
import { SpecClient } from '../support/spec-client.js';
import { TestHub } from '../support/test-hub.js';
import { eventually, times } from '../support/wait.js';

const RECEIPTS = { extensions: ['receipts'] };
const PATH = '/peers/client-a/messages';

const statusIs = (hub: TestHub, id: string, expected: object) =>
  eventually(async () => expect(await hub.ok('GET', `/messages/${id}`)).toMatchObject(expected));

async function paired(env = {}) {
  const hub = await TestHub.shared(env);
  const client = await SpecClient.registered(hub);
  await client.pair();
  return { hub, client };
}

test('a string goes out as it is and anything else as its JSON text, from any replica', async () => {
  const hub = await TestHub.shared();
  const { socket } = await SpecClient.online(hub);
  const answer = await hub.call('POST', PATH, { type: 'chat', payload: 'a::b\0🍎' }, await hub.tokenOf('send'));
  expect(answer).toMatchObject({ status: 202, body: { id: expect.any(String), status: 'queued' } });
  expect(await socket.frames.next()).toBe('chat::a::b\0🍎');
  await statusIs(hub, answer.body.id, { status: 'sent', open: false });

  await (await hub.replica()).ok('POST', PATH, '{"type":"job","payload": {"id":9007199254740993, "f":1.0}}');
  expect(await socket.frames.next()).toBe('job::{"id":9007199254740993, "f":1.0}');
  await hub.service(YonexusServer).sendMessageToClient('client-a', 'note::from a module');
  expect(await socket.frames.next()).toBe('note::from a module');
});

test('what cannot be sent is refused with the reason', async () => {
  const { hub } = await paired();
  const cases: [object, number, string][] = [
    [{ queue: false }, 409, 'offline'],
    [{ type: 'builtin' }, 400, 'type'],
    [{ type: 'a::b' }, 400, 'type'],
    [{ payload: undefined }, 400, 'payload'],
    [{ payload: '\ud800' }, 400, 'surrogate'],
    [{ payload: 'x'.repeat(2 ** 20) }, 400, 'limit is 1048576'],
  ];
  for (const [fields, status, detail] of cases) {
    expect(await hub.call('POST', PATH, { type: 'chat', payload: 1, queue: true, ...fields })).toMatchObject({
      status,
      body: { detail: expect.stringContaining(detail) },
    });
  }
  await expect(hub.service(YonexusServer).sendRuleMessageToClient('client-a', 'chat', '')).rejects.toMatchObject({
    code: 'CLIENT_OFFLINE',
  });
  expect([
    (await hub.call('POST', '/peers/nobody/messages', { type: 'a', payload: 1 })).status,
    await hub.all('/messages'),
  ]).toEqual([404, []]);
});

test('queued messages outlast a restart and arrive once, in order, but for those that expired', async () => {
  const { hub, client } = await paired({ HANDFAST_MAX_QUEUED_MESSAGES: '251' });
  const brief = await hub.ok('POST', PATH, { type: 'n', payload: 'brief', queue: true, expiresInSeconds: 60 });
  for (let index = 0; index < 250; index++) await hub.ok('POST', PATH, { type: 'n', payload: index, queue: true });
  expect(await hub.call('POST', PATH, { type: 'n', payload: 0, queue: true })).toMatchObject({
    status: 429,
    body: { code: 'queue_full' },
  });
  await hub.restart();
  await hub.advance(60_000);
  const socket = await client.authenticate();
  await hub.ok('POST', PATH, { type: 'n', payload: 250 });
  for (let index = 0; index <= 250; index++) expect(await socket.frames.next()).toBe(`n::${index}`);
  await statusIs(hub, brief.id, { status: 'failed', error: expect.stringContaining('expired') });
  await eventually(async () => expect(await hub.all('/messages?status=sent')).toHaveLength(251));
  expect(socket.frames.unread).toEqual([]);
  await hub.advance(31 * DAY);
  expect(await hub.all('/messages')).toEqual([]);
});

test('panic holds messages back; revocation and removal fail them', async () => {
  const { hub, client } = await paired();
  const queued = () => hub.ok('POST', PATH, { type: 'n', payload: 1, queue: true });
  await hub.ok('PUT', '/panic', { active: true });
  expect((await hub.call('POST', PATH, { type: 'n', payload: 1 })).status).toBe(503);
  const beforeRemoval = await queued();
  await hub.ok('PUT', '/panic', { active: false });
  await hub.ok('DELETE', '/peers/client-a');
  await SpecClient.registered(hub);
  const beforeRevocation = await queued();
  await hub.ok('POST', `/peers/${client.identifier}/revoke`);
  await statusIs(hub, beforeRemoval.id, { status: 'failed', error: 'The peer was removed.' });
  await statusIs(hub, beforeRevocation.id, { status: 'failed', error: 'The peer was revoked.' });
  expect((await hub.call('POST', PATH, { type: 'n', payload: 1, queue: true })).status).toBe(409);
});

test('an Idempotency-Key makes one message of any number of calls', async () => {
  const { hub } = await paired();
  const post = (payload: number) =>
    hub.call('POST', PATH, { type: 'n', payload, queue: true }, hub.token, { 'idempotency-key': 'order-7' });
  const answers = await Promise.all(times(5, () => post(1)));
  await hub.restart();
  expect(new Set([...answers, await post(1)].map(({ status, body }) => `${status} ${body.id}`)).size).toBe(1);
  expect([(await post(2)).body.code, (await hub.all('/messages')).length]).toEqual(['idempotency_key_reused', 1]);
});

describe('a client that stops reading', () => {
  test('is closed after a stall, and what was not sent stays queued', async () => {
    const hub = await TestHub.shared();
    const { client, socket } = await SpecClient.online(hub);
    socket.ws.pause();
    for (let index = 0; index < 40; index++)
      await hub.ok('POST', PATH, { type: 'big', payload: 'x'.repeat(500_000), queue: true });
    await eventually(async () => {
      await hub.advance(10_000);
      expect(await client.status()).toBe('offline');
    });
    expect((await hub.all('/audit?action=yonexus.disconnect'))[0].reason).toBe('slow_reader');
    expect((await hub.all('/messages?status=queued')).length).toBeGreaterThan(10);
  });

  test('is closed once the answers to its frames fill the buffer', async () => {
    const hub = await TestHub.shared({ HANDFAST_SEND_BUFFER_BYTES: '65536' });
    const { client, socket } = await SpecClient.online(hub);
    socket.ws.pause();
    await eventually(async () => {
      times(2000, () => socket.send('heartbeat', { identifier: 'client-a' }, 'r'.repeat(250)));
      expect(await client.status()).toBe('offline');
    });
  });
});

describe('receipts', () => {
  test('come only after the commit, and a resend is confirmed without becoming a second event', async () => {
    const hub = await TestHub.shared();
    const { client, socket } = await SpecClient.online(hub, 'client-a', RECEIPTS);
    expect(socket.frames.all[0]).toContain('"extensions":["receipts"],"maxFrameBytes":1048576');
    const release = await holdLog(hub);
    socket.ws.send('chat:m1::a::b');
    expect(await socket.send('heartbeat', { identifier: 'client-a' }).says()).toBe('heartbeat_ack');
    await release();
    expect(await socket.next()).toMatchObject({ type: 'receipt', payload: { ids: ['m1'] } });

    await hub.restart();
    const again = await client.authenticate(RECEIPTS);
    for (const frame of ['chat:m1::a::b', 'chat::plain', 'chat:m2::c', 'chat:m2::c']) again.ws.send(frame);
    const confirmed = [];
    while (confirmed.length < 3) confirmed.push(...(await again.next()).payload.ids);
    expect(confirmed).toEqual(['m1', 'm2', 'm2']);
    expect(await hub.events()).toMatchObject([
      { payload: 'a::b', meta: { messageId: 'm1' } },
      { payload: 'plain' },
      { payload: 'c' },
    ]);
  });

  test('never confirm another message under a used id, and a new key has ids of its own', async () => {
    const hub = await TestHub.shared();
    const { socket } = await SpecClient.online(hub, 'client-a', RECEIPTS);
    for (const frame of ['chat:1::first', 'chat:1::other']) socket.ws.send(frame);
    expect((await socket.says(2)).split(', ').sort()).toEqual(['error MALFORMED_MESSAGE', 'receipt']);
    await hub.ok('DELETE', '/peers/client-a');
    const { socket: successor } = await SpecClient.online(hub, 'client-a', RECEIPTS);
    successor.ws.send('chat:1::first');
    expect([await successor.says(), (await hub.events()).map(({ payload }) => payload)]).toEqual([
      'receipt',
      ['first', 'first'],
    ]);
  });

  test('keep a message open until the client confirms it, over any number of connections', async () => {
    const hub = await TestHub.shared();
    const { client, socket } = await SpecClient.online(hub, 'client-a', RECEIPTS);
    const [first, second] = [
      await hub.ok('POST', PATH, { type: 'n', payload: 1 }),
      await hub.ok('POST', PATH, { type: 'n', payload: 2 }),
    ];
    const frames = [`n:${first.id}::1`, `n:${second.id}::2`];
    expect([await socket.frames.next(), await socket.frames.next()]).toEqual(frames);
    await statusIs(hub, first.id, { status: 'sent', open: true });
    const again = await client.authenticate(RECEIPTS);
    expect([await again.frames.next(), await again.frames.next()]).toEqual(frames);
    again.send('receipt', { ids: [first.id, 'unknown'] }).send('receipt', { ids: [second.id], error: 'out of\0paper' });
    await statusIs(hub, first.id, { status: 'acknowledged', open: false });
    await statusIs(hub, second.id, { status: 'failed', error: expect.stringContaining('paper') });
  });
});
