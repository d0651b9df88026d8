// A federation peer in one file: signs two chained items and posts them as a batch. It needs nothing but Node.
//
//   node examples/post-batch.js PEER_ID SECRET [HUB_URL]
import { createHmac, randomUUID } from 'node:crypto';

const [nodeId, key, hub = process.env.HANDFAST_URL ?? `http://127.0.0.1:${process.env.HANDFAST_PORT ?? 8787}`] =
  process.argv.slice(2);
if (!nodeId || !key) {
  console.error('Usage: node examples/post-batch.js PEER_ID SECRET [HUB_URL]');
  process.exit(2);
}

function signedItem(type, payload, previous) {
  const signed = {
    node_id: nodeId,
    nonce: randomUUID(),
    payload,
    prev_signature: previous?.signature ?? null,
    timestamp: Date.now(),
    type,
  };
  // The list of names also filters the payload, which is why v1.0 leaves most of it unsigned: see docs/federation.md.
  const signature = createHmac('sha256', key)
    .update(JSON.stringify(signed, Object.keys(signed)))
    .digest('hex');
  return { ...signed, type: undefined, event_id: `ack-${randomUUID()}`, event_type: type, signature };
}

const first = signedItem('crate.weighed', { crate: 'c-17', kilograms: 41 });
const second = signedItem('crate.shipped', { crate: 'c-17' }, first);

const response = await fetch(`${hub}/api/mcp/federation/sync`, {
  method: 'POST',
  headers: { 'content-type': 'application/json', 'x-federation-key': key, 'x-request-timestamp': String(Date.now()) },
  body: JSON.stringify({
    protocol_version: '1.0',
    batch_id: `batch-${randomUUID()}`,
    node_id: nodeId,
    node_type: 'atlas',
    items: [first, second],
  }),
}).catch((error) => {
  console.error(`Cannot reach ${hub}: ${error.cause?.message ?? error.message}`);
  process.exit(1);
});
const answer = await response.json();
console.log(JSON.stringify(answer, null, 2));
process.exitCode = answer.status === 'ok' ? 0 : 1;
