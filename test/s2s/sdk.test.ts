import { once } from 'node:events';
import net from 'node:net';
import { EngineClient, type EngineHandlers } from '../../src/client/index.js';
import { afterTest } from '../support/clean-up.js';
import { FrameSocket, SpecEngine } from '../support/scripted-engine.js';
import { tcpProxy } from '../support/tcp-proxy.js';
import { TestHub } from '../support/test-hub.js';
import { eventually, times } from '../support/wait.js';

function engineClient(port: number, { id, secret }: any, handlers?: EngineHandlers) {
  const client = new EngineClient({ port, peerId: 'engine-1', keyId: id, secret, handlers, backoff: { firstMs: 5 } });
  afterTest(() => client.close());
  return client;
}

async function setUp(handlers?: EngineHandlers) {
  const hub = await TestHub.start();
  const { key } = await SpecEngine.join(hub);
  const proxy = await tcpProxy(() => net.connect(hub.s2sPort, '127.0.0.1'));
  const client = engineClient(proxy.port, key, handlers);
  await client.connect();
  return { hub, key, proxy, client };
}

test('whichever direction is lost, each push is stored once and in order', async () => {
  const { hub, proxy, client } = await setUp();
  const pushes: Promise<any>[] = [];
  const pushSome = () => times(50, () => pushes.push(client.push('tick', { n: pushes.length })));
  proxy.losesAnswers = true;
  pushSome();
  await eventually(async () => expect(await hub.events()).toHaveLength(50));
  proxy.losesRequests = true;
  pushSome();
  await hub.restart();
  proxy.restore();
  pushSome();
  expect(await Promise.all(pushes)).toMatchObject(times(150, (n) => ({ cmdId: n + 1, duplicate: n < 50 })));
  expect((await hub.events()).map(({ payload }) => payload.n)).toEqual(times(150, (n) => n));
});

test('a command whose ack is lost is handled once, and a missing or failing handler fails the message', async () => {
  const sectors: number[] = [];
  const { hub, proxy } = await setUp({
    rpcs: { 'world.set_sector_status.v1': ({ sector_id }) => ({ sectors: sectors.push(sector_id) }) },
    sweep: () => Promise.reject(new Error('out of paper')),
  });
  proxy.losesRequests = true;
  for (const type of ['world.set_sector_status.v1', 's2s.broadcast.sweep', 'unknown'])
    await hub.ok('POST', '/peers/engine-1/messages', { type, payload: { sector_id: 7, status: 'x' } });
  await eventually(() => expect(sectors).toEqual([7]));
  proxy.restore();
  await eventually(async () =>
    expect((await hub.all('/messages')).map(({ status, error }) => error ?? status)).toEqual([
      expect.stringContaining('no handler'),
      expect.stringContaining('out of paper'),
      'acknowledged',
    ]),
  );
  expect(sectors).toEqual([7]);
});

test('it rejects what cannot pass, waits out panic, moves to a new key, and gives up when revoked', async () => {
  const { hub, key, client } = await setUp();
  await expect(client.push('t', { id: 2 ** 60 })).rejects.toThrow('2^53');
  await expect(client.push('', {})).rejects.toMatchObject({ code: 'bad_request' });
  await hub.ok('PUT', '/panic', { active: true });
  const duringPanic = client.push('t', {});
  await once(client, 'problem');
  await hub.ok('PUT', '/panic', { active: false });
  await duringPanic;

  const { id, secret } = await hub.ok('POST', '/peers/engine-1/keys/rotate');
  client.useKey({ keyId: id, secret });
  await client.push('t', {});
  await hub.ok('DELETE', `/keys/${key.id}`);
  await client.push('t', {});
  await expect(engineClient(hub.s2sPort, key).connect()).rejects.toMatchObject({ code: 2012 });
  expect((await Promise.all([once(client, 'failed'), hub.ok('POST', '/peers/engine-1/revoke')]))[0][0]).toMatchObject({
    code: 2011,
  });
});

test("it sends nothing to a server that merely echoes its hello's HMAC", async () => {
  const seen: string[] = [];
  const impostor = net.createServer((raw) => {
    const socket = new FrameSocket(raw);
    void (async () => {
      const { payload } = await socket.next();
      const check = await socket.send({ v: 1, id: 'x', ts: payload.ts, type: 's2s.hello_ack', payload }).next();
      await socket.send({ ...check, type: 's2s.health.ack', ack_of: check.id }).closed;
      seen.push(...socket.frames.all.map(({ type }) => type));
    })().catch(() => undefined);
  });
  await once(impostor.listen(0, '127.0.0.1'), 'listening');
  afterTest(() => impostor.close());
  const client = engineClient((impostor.address() as net.AddressInfo).port, { id: '1', secret: 'c2VjcmV0' });
  void Promise.allSettled([client.connect(), client.push('secret.plan', {})]);
  await eventually(() => expect(seen.slice(0, 3)).toEqual(['s2s.hello', 's2s.health.check', 's2s.hello']));
  expect(client.isConnected).toBe(false);
});

test('it runs no handler for a frame that is replayed before the proof', async () => {
  const hub = await TestHub.start();
  const engine = await SpecEngine.join(hub);
  const genuine = await engine.connect();
  await hub.ok('POST', '/peers/engine-1/messages', { type: 's2s.engine.shutdown', payload: {} });
  const recorded = await genuine.next();
  let hellos = 0;
  const impostor = net.createServer((raw) => {
    const socket = new FrameSocket(raw);
    void (async () => {
      const { payload } = await socket.next();
      hellos++;
      await socket.send({ v: 1, id: 'x', ts: payload.ts, type: 's2s.hello_ack', payload }, recorded).next();
      raw.destroy();
    })().catch(() => undefined);
  });
  await once(impostor.listen(0, '127.0.0.1'), 'listening');
  afterTest(() => impostor.close());
  const shutdown = jest.fn();
  engineClient((impostor.address() as net.AddressInfo).port, engine.key, { shutdown })
    .connect()
    .catch(() => undefined);
  await eventually(() => expect(hellos).toBeGreaterThan(1));
  expect(shutdown).not.toHaveBeenCalled();
});
