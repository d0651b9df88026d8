// What the demo's and the benchmark's federation peers post.
import { randomUUID } from 'node:crypto';
import { signatureOf } from '../dist/src/federation/wire/signature.js';

export function signedBatch(nodeId, key, type, payloads, timestamp = Date.now()) {
  const items = payloads.map((payload) => {
    const nonce = randomUUID();
    const signature = signatureOf({ nodeId, nonce, payload, prevSignature: null, timestamp, type }, key);
    return { event_id: `ack-${randomUUID()}`, event_type: type, node_id: nodeId, nonce, timestamp, payload, signature };
  });
  return { protocol_version: '1.0', batch_id: `batch-${randomUUID()}`, node_id: nodeId, items };
}
