import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { EngineClient } from '../../../src/client/s2s/engine-client.js';
import { afterTest } from '../../support/clean-up.js';
import { deafReplicas } from '../../support/deaf-replica.js';
import { FederationNode } from '../../support/federation-node.js';
import { answerOf } from '../../support/http.js';
import { openStream } from '../../support/open-stream.js';
import { SpecEngine } from '../../support/scripted-engine.js';
import { SpecClient } from '../../support/spec-client.js';
import { tcpProxy } from '../../support/tcp-proxy.js';
import { TestHub } from '../../support/test-hub.js';
import { eventually } from '../../support/wait.js';

describe('a replica that has missed a change', () => {
  test('stores no batch of a revoked peer, and serves it no page or earlier answer', async () => {
    for (const ask of ['push', 'pull', 'repeat']) {
      const { stale, other, deafen } = await deafReplicas();
      const node = await FederationNode.join(stale);
      const first = node.batch([node.item()]);
      await node.post(first);
      await deafen();
      await other.ok('POST', '/peers/orchard/revoke');
      const answer = await (ask === 'pull'
        ? node.pull()
        : node.post(ask === 'push' ? node.batch([node.item()]) : first));
      expect([ask, answer.status, (await other.events()).length]).toEqual([ask, 401, 1]);
    }
  });

  test.each([
    ['panic', 'PUT', '/panic', { active: true }, 503],
    ['lowered trust', 'PATCH', '/peers/orchard', { trust: 'readonly' }, 403],
    ['an ended key', 'POST', '/peers/orchard/keys/rotate', { overlapSeconds: 0 }, 401],
    ['narrower origins', 'PATCH', '/peers/orchard', { settings: { origins: ['elsewhere'] } }, 200],
  ])('stores no batch after %s', async (_, method, path, body, status) => {
    const { stale, other, deafen } = await deafReplicas();
    const node = await FederationNode.join(stale);
    await deafen();
    await other.ok(method, path, body);
    expect([(await node.push(node.item())).status, await other.events()]).toEqual([status, []]);
  });

  test('lets a withdrawn token make no new one', async () => {
    const { stale, other, deafen } = await deafReplicas();
    const { id, token } = await stale.ok('POST', '/tokens', { name: 'leaked', scope: 'admin' });
    await deafen();
    await other.ok('DELETE', `/tokens/${id}`);
    expect((await stale.call('POST', '/tokens', { name: 'new', scope: 'admin' }, token)).status).toBe(401);
    expect((await other.all('/tokens')).map(({ name }) => name)).toEqual(['first-admin']);
  });

  test('streams no later event to a withdrawn token', async () => {
    const { stale, other, deafen } = await deafReplicas();
    const node = await FederationNode.join(stale);
    const { id, token } = await stale.ok('POST', '/tokens', { name: 'leaked', scope: 'read' });
    const stream = await openStream(stale, '', { authorization: `Bearer ${token}` });
    await deafen();
    await other.ok('DELETE', `/tokens/${id}`);
    await node.push(node.item());
    await Promise.race([stream.ended, stream.events.next()]);
    expect(stream.events.all).toEqual([]);
  });

  test("stores nothing from a revoked peer's open link, and goes on with the other peers' frames", async () => {
    const { stale, other, deafen } = await deafReplicas();
    const [revoked, innocent] = [await SpecEngine.join(stale, 'revoked'), await SpecEngine.join(stale, 'innocent')];
    const sockets = [await revoked.connect(), await innocent.connect()] as const;
    const { socket: chat } = await SpecClient.online(stale);
    await deafen();
    for (const id of ['revoked', 'client-a']) await other.ok('POST', `/peers/${id}/revoke`);
    sockets[0].send(revoked.push());
    sockets[1].send(innocent.push(), innocent.push());
    chat.ws.send('chat::too late');
    expect([await sockets[0].says(), await sockets[1].says(), await sockets[1].says()]).toEqual([
      2011,
      's2s.ack',
      's2s.ack',
    ]);
    expect(await chat.lastWords()).toBe('disconnect_notice peer_revoked');
    expect((await other.events()).map(({ peerId }) => peerId)).toEqual(['innocent', 'innocent']);
  });

  test('refuses a control operation after trust was lowered, and keeps the link', async () => {
    const { stale, other, deafen } = await deafReplicas();
    const engine = await SpecEngine.join(stale);
    const socket = await engine.connect();
    await deafen();
    await other.ok('PATCH', '/peers/engine-1', { trust: 'relay' });
    socket.send(engine.push({ cmd_type: 'admin.x' }), engine.push());
    expect([await socket.says(), await socket.says()]).toEqual(['forbidden', 's2s.ack']);
    expect(await other.events()).toMatchObject([{ type: 'notice.publish', authority: { trust: 'relay' } }]);
  });

  test('admits no revoked engine', async () => {
    const { stale, other, deafen } = await deafReplicas();
    const engine = await SpecEngine.join(stale);
    await deafen();
    await other.ok('POST', '/peers/engine-1/revoke');
    expect(await (await engine.dial(engine.hello())).says()).toBe(2011);
  });

  test('hands no message to a link that another replica has replaced', async () => {
    const { stale, other, deafen } = await deafReplicas();
    const { client, socket: old } = await SpecClient.online(stale);
    await other.ok('GET', '/peers/client-a');
    await deafen();
    client.hub = other;
    const current = await client.authenticate();
    await stale.ok('POST', '/peers/client-a/messages', { type: 'chat', payload: 'hello' });
    await eventually(async () => {
      await stale.advance(2000);
      expect(current.frames.unread).toEqual(['chat::hello']);
    }, 3000);
    expect(old.frames.unread).not.toContain('chat::hello');
  });
});

test('a token that is withdrawn while its body arrives does nothing', async () => {
  const hub = await TestHub.shared();
  await SpecClient.registered(hub);
  const { id, token } = await hub.ok('POST', '/tokens', { name: 'leaked', scope: 'send' });
  const request = http.request(`${hub.adminUrl}/api/v1/peers/client-a/messages`, {
    method: 'POST',
    headers: { authorization: `Bearer ${token}` },
  });
  const answer = answerOf(request);
  await new Promise((resolve) => request.write('{"type":"chat","queue":true,', resolve));
  await hub.ok('GET', '/peers');
  await hub.ok('DELETE', `/tokens/${id}`);
  request.end('"payload":1}');
  expect([(await answer).status, await hub.all('/messages')]).toEqual([401, []]);
});

test('a peer whose stored key is damaged is refused, and others are still revoked', async () => {
  const hub = await TestHub.shared();
  const [damaged, revoked] = [await FederationNode.join(hub, 'damaged'), await FederationNode.join(hub, 'revoked')];
  await hub.sql(`update keys set sealed = sealed || '\\x00' where peer_id = 'damaged'`);
  await hub.ok('POST', '/peers/revoked/revoke');
  expect([(await damaged.push(damaged.item())).status, (await revoked.push(revoked.item())).status]).toEqual([
    401, 401,
  ]);
  expect((await hub.ok('GET', '/status')).warnings).toEqual([expect.stringContaining('damaged')]);
});

describe('an abandoned handshake', () => {
  test('does not evict a link with a newer proof on another replica', async () => {
    const frozen = await TestHub.shared();
    const engine = await SpecEngine.join(frozen);
    const abandoned = engine.hello();
    await frozen.advance(10_000);
    engine.hub = await frozen.replica();
    const live = await engine.connect();
    engine.hub = frozen;
    expect((await (await engine.dial(abandoned)).next()).payload.details).toEqual({ reason: 'superseded' });
    expect(await live.send(engine.push()).says()).toBe('s2s.ack');
  });

  test('does not evict a link once its own socket has closed', async () => {
    const hub = await TestHub.shared();
    const engine = await SpecEngine.join(hub);
    const live = await engine.connect();
    const abandoned = await engine.dial(engine.hello());
    abandoned.raw.end();
    await abandoned.closed;
    expect(await live.send(engine.push()).says()).toBe('s2s.ack');
  });

  test('does not evict a link that opens at the same moment', async () => {
    const hub = await TestHub.shared();
    const engine = await SpecEngine.join(hub);
    for (let round = 0; round < 5; round++) {
      const [live, abandoned] = [await engine.dial(), await engine.dial()];
      live.send(engine.hello());
      abandoned.send(engine.hello()).raw.end();
      await abandoned.closed;
      expect([await live.says(), await live.send(engine.push()).says()]).toEqual(['s2s.hello_ack', 's2s.ack']);
      live.raw.destroy();
      await eventually(async () => expect(await engine.status()).toBe('offline'));
    }
  });

  test('is forgiven by the SDK if it wins all the same, while a true rival still stops it', async () => {
    const hub = await TestHub.start();
    const rival = await SpecEngine.join(hub);
    const proxy = await tcpProxy(() => net.connect(hub.s2sPort, '127.0.0.1'));
    const client = new EngineClient({
      port: proxy.port,
      peerId: rival.id,
      keyId: rival.key.id,
      secret: rival.key.secret,
      backoff: { firstMs: 5 },
    });
    afterTest(() => client.close());
    proxy.losesAnswers = true;
    const connected = client.connect();
    await eventually(async () => expect(await rival.status()).toBe('online'));
    proxy.restore();
    await connected;
    const failed = once(client, 'failed').then(() => 'failed');
    const linked = once(client, 'authenticated').then(() => 'linked');
    await rival.connect();
    expect(await Promise.race([failed, linked])).toBe('linked');
    await rival.connect();
    expect(await failed).toBe('failed');
  });
});
