import { once } from 'node:events';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { YonexusClient, type YonexusClientOptions } from '../../src/client/index.js';
import { afterTest, tempDirectory } from '../support/clean-up.js';
import { ManualClock, MINUTE } from '../support/manual-clock.js';
import { SpecClient } from '../support/spec-client.js';
import { tcpProxy } from '../support/tcp-proxy.js';
import { TestHub } from '../support/test-hub.js';
import { eventually, times } from '../support/wait.js';

/** The client has a clock of its own, and reaches the hub through a proxy that the test can disturb. */
async function setUp(changes: Partial<YonexusClientOptions> = {}) {
  const hub = await TestHub.shared();
  const admin = await SpecClient.registered(hub);
  const proxy = await tcpProxy(() => net.connect(Number(new URL(hub.url).port), '127.0.0.1'));
  const clock = new ManualClock(hub.now());
  const stateFile = path.join(tempDirectory(), 'new folder', 'state.json');
  const create = (more = {}) => {
    const client = new YonexusClient({
      mainHost: `ws://127.0.0.1:${proxy.port}/yonexus`,
      identifier: 'client-a',
      stateFile,
      clock,
      ...changes,
      ...more,
    });
    afterTest(() => client.close());
    return client;
  };
  const client = create();
  const states: string[] = [];
  client.on('state', (state) => states.push(state));
  const connected = client.connect();
  await once(client, 'pairing');
  await expect(client.submitPairingCode('WRONG')).rejects.toThrow('invalid_code');
  await client.submitPairingCode(await admin.code());
  await connected;

  const reach = (state: string) => eventually(() => expect(client.state).toBe(state));
  const pass = async (ms: number) => (await hub.advance(ms), clock.advance(ms));
  const reconnect = async (ms = 1000) => (await reach('reconnecting'), await pass(ms), reach('authenticated'));
  return { hub, admin, proxy, clock, stateFile, create, client, states, reach, pass, reconnect };
}

test('13.1 and 13.2: it pairs, keeps its state owner-only, and a later run needs no code', async () => {
  const { hub, stateFile, create, client, states } = await setUp();
  expect(states).toEqual([
    'connecting',
    'connected',
    'pairing_required',
    'pairing_pending',
    'paired',
    'authenticating',
    'authenticated',
  ]);
  expect([statSync(stateFile).mode & 0o777, readdirSync(path.dirname(stateFile))]).toEqual([0o600, ['state.json']]);
  expect((await hub.ok('GET', '/peers/client-a/pairing')).fingerprint).toBe(client.fingerprint);
  await client.close();

  writeFileSync(stateFile, `\ufeff${readFileSync(stateFile, 'utf8').replaceAll('\n', '\r\n')}`);
  const later = create();
  await later.connect();
  expect(await later.sendMessageToServer('chat::a::b\0🍎')).toMatchObject({ confirmed: true });
  expect(await hub.events()).toMatchObject([{ type: 'chat', payload: 'a::b\0🍎' }]);

  expect(() => create({ identifier: 'client-b' })).toThrow('belongs to client-a');
  writeFileSync(stateFile, '{"format": 1, "ident');
  expect(create).toThrow('damaged');
  expect(readFileSync(stateFile, 'utf8')).toBe('{"format": 1, "ident');
});

test('13.3: after a nonce collision it asks for a new code, and what it was asked to send waits', async () => {
  const { hub, admin, client, states, reach, pass } = await setUp();
  const [{ nonce }] = await hub.sql('select nonce from nonces');
  const { privateKey, secret } = JSON.parse(readFileSync(client['options'].stateFile, 'utf8'));
  Object.assign(admin, { keys: { privateKey }, secret });
  states.length = 0;
  await admin.prove(admin.proof({ nonce }));
  await reach('reconnecting');
  const sent = client.sendRule('chat', 'meanwhile');
  await pass(1000);
  await reach('pairing_pending');
  await client.submitPairingCode(await admin.code());
  expect([(await sent).confirmed, states[0]]).toEqual([true, 'pairing_required']);
});

test('13.4: its heartbeats keep it online, and after a timeout it comes back', async () => {
  const { hub, admin, clock, client, pass, reach } = await setUp();
  for (let beat = 0; beat < 3; beat++) {
    await pass(5 * MINUTE);
    await client.sendRule('chat', 'this follows the heartbeat');
    expect(await admin.status()).toBe('online');
  }
  await hub.advance(11 * MINUTE);
  await reach('reconnecting');
  clock.advance(11 * MINUTE);
  await reach('authenticated');
});

test('whichever direction is lost, each message is stored once and in order', async () => {
  const { hub, proxy, client, reconnect } = await setUp();
  const sends: Promise<unknown>[] = [];
  const sendSome = () => times(50, () => sends.push(client.sendRule('n', String(sends.length))));
  proxy.losesAnswers = true;
  sendSome();
  await eventually(async () => expect(await hub.events()).toHaveLength(50));
  proxy.losesRequests = true;
  sendSome();
  await hub.restart();
  proxy.restore();
  sendSome();
  await reconnect();
  await Promise.all(sends);
  expect((await hub.events()).map(({ payload }) => payload)).toEqual(times(150, String));
});

test('a message whose receipt is lost is handled once, and a failing handler fails the message', async () => {
  const { hub, proxy, client, reconnect } = await setUp();
  const handled: string[] = [];
  client.registerRule('job', ({ frame }) => handled.push(frame));
  client.registerRule('job', () => handled.push('the second'));
  client.registerRule('broken', () => Promise.reject(new Error('out of paper')));
  proxy.losesRequests = true;
  for (const type of ['job', 'broken', 'unknown'])
    await hub.ok('POST', '/peers/client-a/messages', { type, payload: 'x', queue: true });
  await eventually(() => expect(handled).toHaveLength(1));
  proxy.restore();
  await reconnect();
  await eventually(async () =>
    expect((await hub.all('/messages')).map(({ status, error }) => error ?? status)).toEqual([
      expect.stringContaining('No handler'),
      expect.stringContaining('out of paper'),
      'acknowledged',
    ]),
  );
  expect(handled).toEqual(['job::x']);
});

test('a send that cannot succeed is rejected, and the link stays', async () => {
  const { hub, client } = await setUp({ maxUnconfirmed: 1 });
  await expect(client.sendRule('a:b', '')).rejects.toThrow('rule');
  await expect(client.sendRule('a', {} as never)).rejects.toThrow('text');
  await expect(client.sendRule('big', 'x'.repeat(2 ** 20))).rejects.toThrow('limit');
  const first = client.sendRule('chat', 'once', { id: 'order-7' });
  await expect(client.sendRule('chat', 'one too many')).rejects.toThrow('unconfirmed');
  await first;
  await client.sendRule('chat', 'once', { id: 'order-7' });
  await hub.ok('PATCH', '/peers/client-a', { trust: 'readonly' });
  await expect(client.sendRule('chat', 'x')).rejects.toMatchObject({ code: 'FORBIDDEN' });
  expect([client.state, (await hub.events()).length]).toEqual(['authenticated', 1]);
});

test('after close, no further handler begins', async () => {
  const { hub, client } = await setUp();
  const finishers: (() => void)[] = [];
  client.registerRule('job', () => new Promise<void>((resolve) => finishers.push(resolve)));
  for (const payload of [1, 2]) await hub.ok('POST', '/peers/client-a/messages', { type: 'job', payload });
  await eventually(async () => expect(await hub.all('/messages?status=sent')).toHaveLength(2));
  await client.close();
  finishers[0]!();
  await hub.ok('GET', '/node');
  expect(finishers).toHaveLength(1);
});

test('without receipts it speaks the plain protocol', async () => {
  const { hub, client } = await setUp({ receipts: false });
  expect(await client.sendRuleMessage('chat', 'x')).toMatchObject({ confirmed: false });
  await eventually(async () => expect((await hub.events()).map(({ meta }) => meta)).toEqual([{}]));
});

test('a flapping link never makes it prove itself often enough to be unpaired', async () => {
  const { admin, proxy, client, pass } = await setUp({ backoff: { firstMs: 1, maxMs: 1 } });
  let links = 0;
  client.onAuthenticated(() => links++);
  for (let step = 0; step < 30; step++) {
    proxy.dropAll();
    await eventually(() => expect(client.state).toBe('reconnecting'));
    await pass(500);
    await eventually(() => expect(['authenticated', 'reconnecting']).toContain(client.state));
  }
  expect([links, await admin.trustState()]).toEqual([9, 'paired']);
});

test('it notices a hub that has gone silent', async () => {
  const { proxy, client, pass } = await setUp();
  proxy.losesAnswers = true;
  for (let interval = 0; interval < 3; interval++) await pass(30_000);
  expect((await once(client, 'problem'))[0].message).toBe('The hub stopped answering.');
});

test('it gives up when replaced, revoked or unknown', async () => {
  const { hub, create, client } = await setUp();
  const twin = create();
  const [[replaced]] = await Promise.all([once(client, 'failed'), twin.connect()]);
  const [[revoked]] = await Promise.all([once(twin, 'failed'), hub.ok('POST', '/peers/client-a/revoke')]);
  expect([replaced.message, revoked.message, twin.state]).toEqual([
    expect.stringContaining('replaced'),
    expect.stringContaining('peer_revoked'),
    'error',
  ]);
  await expect(create().connect()).rejects.toMatchObject({ code: 'IDENTIFIER_NOT_ALLOWED' });
});

test('the pauses go on growing while the hub lets the client in but can store nothing', async () => {
  const { hub, client, clock, reach, pass } = await setUp({ backoff: { firstMs: 20_000, maxMs: 1e6, jitter: 0 } });
  await hub.sql(
    `create function refuse() returns trigger language plpgsql as $$ begin raise 'full' using errcode = '53100'; end $$`,
  );
  await hub.sql('create trigger refuse before insert on events execute function refuse()');
  const timers = jest.spyOn(clock, 'after');
  const sent = client.sendRule('t', 'x');
  for (const pause of [20_000, 40_000, 80_000]) {
    await eventually(() => expect([client.state, timers.mock.lastCall?.[0]]).toEqual(['reconnecting', pause]));
    if (pause === 80_000) await hub.sql('drop trigger refuse on events');
    await pass(pause);
  }
  await reach('authenticated');
  expect((await sent).confirmed).toBe(true);
});
