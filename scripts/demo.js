// A throwaway hub with live peers of three protocols, all on loopback.
import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import path from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { EngineClient, HubClient, YonexusClient } from '../dist/src/client/index.js';
import { startHub } from '../dist/src/hub.js';
import { signedBatch } from './signed-batch.js';

const stop = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stop.abort());
const directory = mkdtempSync('/tmp/handfast-demo-');
const token = randomBytes(16).toString('hex');
const clients = [];
let hub;

async function yonexusPeer(api, identifier) {
  await api.peers.add({ id: identifier, protocol: 'yonexus' });
  const client = new YonexusClient({
    mainHost: `${hub.url.replace('http', 'ws')}/yonexus`,
    identifier,
    stateFile: path.join(directory, `${identifier}.json`),
    fallback: ({ rule, content }) => console.log(`${identifier} got ${JSON.stringify(`${rule}: ${content}`)}`),
  });
  clients.push(client);
  const connected = client.connect().catch(() => undefined);
  await once(client, 'pairing');
  return { client, connected };
}

/** Gives the means to post an item as this peer, whose clock is `skewMs` fast. */
async function federationPeer(api, nodeId, skewMs) {
  const { key } = await api.peers.add({ id: nodeId, protocol: 'federation', settings: { requestsPerMinute: 600 } });
  return async (type, payload) => {
    const timestamp = Date.now() + skewMs;
    const response = await fetch(`${hub.url}/api/mcp/federation/sync`, {
      method: 'POST',
      headers: {
        'content-type': 'application/json',
        'x-federation-key': key.secret,
        'x-request-timestamp': String(timestamp),
      },
      body: JSON.stringify(signedBatch(nodeId, key.secret, type, [payload], timestamp)),
    });
    await response.text();
  };
}

try {
  const ports = { HANDFAST_PORT: '0', HANDFAST_S2S_PORT: '0', HANDFAST_ENVCTL_PORT: '0' };
  hub = await startHub({
    env: {
      ...ports,
      HANDFAST_DATA_DIR: directory,
      HANDFAST_ADMIN_TOKEN: token,
      HANDFAST_NODE_ID: 'demo',
      HANDFAST_LOG_LEVEL: 'error',
    },
  });
  const api = new HubClient({ url: hub.url, token });

  const sensor = await yonexusPeer(api, 'sensor');
  await sensor.client.submitPairingCode((await api.pairings.list()).items[0].code);
  await sensor.connected;
  await yonexusPeer(api, 'new-laptop');
  const { key } = await api.peers.add({ id: 'world', protocol: 's2s' });
  const command = (payload) => void world.push('weather.changed', payload).catch(() => undefined);
  const world = new EngineClient({
    port: (await api.ports()).s2s,
    peerId: 'world',
    keyId: key.id,
    secret: key.secret,
    handlers: { command },
  });
  clients.push(world);
  await world.connect();
  const [orchard, fastClock] = [
    await federationPeer(api, 'orchard', 0),
    await federationPeer(api, 'fast-clock', 95_000),
  ];
  await api.routes.add({ from: { peer: 'sensor', type: 'wind' }, to: { peer: 'world', type: 'weather.set' } });
  await api.envctl.create('shop');

  console.log(`The console is at ${hub.url}/\nSign in with the token ${token}\n`);
  console.log(
    "The sensor's readings are routed to the engine. A laptop waits to be paired, and one peer's clock is wrong.",
  );
  console.log('Ctrl-C stops the demo and deletes its data.');
  for (let turn = 0; !stop.signal.aborted; turn++) {
    // A peer that is disabled in the console is refused, which is part of the show.
    sensor.client.sendRule('wind', JSON.stringify({ knots: randomInt(40) })).catch(() => undefined);
    if (turn % 2 === 0) await orchard('crate.weighed', { crate: `c-${turn}`, kilograms: randomInt(20, 60) });
    if (turn % 40 === 0) await fastClock('crate.weighed', {});
    await delay(randomInt(200, 1200), undefined, stop).catch(() => undefined);
  }
} finally {
  await Promise.all(clients.map((client) => client.close()));
  await hub?.stop();
  rmSync(directory, { recursive: true, force: true });
}
process.exit(0);
