import { once } from 'node:events';
import path from 'node:path';
import { EngineClient, HubClient, YonexusClient } from '../../src/client/index.js';
import { afterTest, tempDirectory } from '../support/clean-up.js';
import { createDatabase } from '../support/database.js';
import { FederationNode } from '../support/federation-node.js';
import { HubProcess } from '../support/hub-process.js';
import { mockServer, respond } from '../support/mock-server.js';
import { socketUrl } from '../support/spec-client.js';
import { eventually, times } from '../support/wait.js';

test('client, route, engine, webhook and stream lose nothing when the hub is killed, and keep every character', async () => {
  const hub = await HubProcess.start({
    DATABASE_URL: await createDatabase(),
    HANDFAST_WEBHOOK_ALLOWED_NETWORKS: '127.0.0.0/8',
  });
  const api = new HubClient({ url: hub.url, token: hub.token });
  const endpoint = await mockServer((_, response) => respond(response, 200));
  await api.webhooks.add({ url: endpoint.url });
  await api.peers.add({ id: 'laptop', protocol: 'yonexus' });
  const { key } = await api.peers.add({ id: 'world', protocol: 's2s' });
  await api.routes.add({ from: { peer: 'laptop' }, to: { peer: 'world' } });

  const [atEngine, streamed]: [unknown[], string[]] = [[], []];
  const engine = new EngineClient({
    port: hub.s2sPort,
    peerId: 'world',
    keyId: key!.id,
    secret: key!.secret,
    handlers: { command: ({ n }) => atEngine.push(n) },
  });
  const client = new YonexusClient({
    mainHost: socketUrl(hub),
    identifier: 'laptop',
    stateFile: path.join(tempDirectory(), 'state'),
    backoff: { maxMs: 500 },
  });
  const stop = new AbortController();
  afterTest(() => (stop.abort(), Promise.all([engine.close(), client.close()])));
  const { nextCursor } = await api.events.list();
  void (async () => {
    for await (const { payloadText } of api.events.stream({ cursor: nextCursor!, signal: stop.signal }))
      streamed.push(payloadText);
  })();
  const connected = Promise.all([engine.connect(), client.connect()]);
  await once(client, 'pairing');
  await client.submitPairingCode((await api.pairings.list()).items[0]!.code!);
  await connected;

  const contents = times(300, (n) => `{"n":${n}}`);
  const sending = (async () => {
    for (const content of contents) await client.sendRule('order', content);
  })();
  await eventually(() => expect(atEngine.length).toBeGreaterThan(20));
  await hub.stop('SIGKILL');
  expect(atEngine.length).toBeLessThan(300);
  await hub.restart();
  await sending;

  const exact = '{"id":9007199254740993,"t":"a\\u0000b","f":1.0}';
  const node = await FederationNode.join(hub);
  await node.post(node.batchText(exact));
  const expected = [...contents.map((content) => JSON.stringify(content)), exact];
  const atWebhook = () => [
    ...new Set(endpoint.requests.map(({ text }) => /"payload":(.*),"receivedAt"/.exec(text)![1])),
  ];
  await eventually(
    () =>
      expect({ atEngine, streamed, atWebhook: atWebhook() }).toEqual({
        atEngine: times(300, (n) => n),
        streamed: expected,
        atWebhook: expected,
      }),
    40_000,
  );
  expect([(await hub.call('GET', '/events?peer=orchard')).text, (await hub.all('/messages')).length]).toEqual([
    expect.stringContaining(exact),
    300,
  ]);
}, 120_000);
