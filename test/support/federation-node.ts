// A federation sender written from the protocol's description. It shares no code with the hub.
import { createHash, createHmac, generateKeyPairSync, type KeyObject, randomUUID, sign } from 'node:crypto';
import { send } from './http.js';
import type { HubApi } from './hub-api.js';

export const SYNC_PATH = '/api/mcp/federation/sync';
export const UNLIMITED = { requestsPerMinute: 1e9, itemsPerMinute: 1e9 };

export function v1Signature(item: any, key: string) {
  const { node_id, nonce, payload, timestamp, event_type: type } = item;
  const signed = { node_id, nonce, payload, prev_signature: item.prev_signature || null, timestamp, type };
  return createHmac('sha256', key)
    .update(JSON.stringify(signed, Object.keys(signed)))
    .digest('hex');
}

export function fullySignedText(item: any, payloadText = JSON.stringify(item.payload)) {
  const payloadHash = createHash('sha256').update(payloadText).digest('hex');
  const { event_id, event_type, node_id, nonce, timestamp } = item;
  return Buffer.from(
    `fsp-full-v1\n${JSON.stringify([event_id, event_type, node_id, nonce, timestamp, item.prev_signature || null, payloadHash])}`,
  );
}

export const signedInFull = (item: any, privateKey: KeyObject, payloadText?: string) => ({
  ...item,
  full_signature: sign(null, fullySignedText(item, payloadText), privateKey).toString('hex'),
});

export function originKeyPair() {
  const { privateKey, publicKey } = generateKeyPairSync('ed25519');
  return { privateKey, publicKey: publicKey.export({ format: 'der', type: 'spki' }).subarray(-32).toString('hex') };
}

export class FederationNode {
  constructor(
    readonly hub: HubApi,
    readonly id: string,
    readonly key: string,
  ) {}

  static async join(hub: HubApi, id = 'orchard', settings: object = UNLIMITED, details = {}) {
    const { key } = await hub.ok('POST', '/peers', { id, protocol: 'federation', settings, ...details });
    return new FederationNode(hub, id, key.secret);
  }

  with({ hub = this.hub, id = this.id, key = this.key }: { hub?: HubApi; id?: string; key?: string }) {
    return new FederationNode(hub, id, key);
  }

  item(fields = {}): any {
    const item = {
      event_id: `ack-${randomUUID()}`,
      event_type: 'tower.ack',
      node_id: this.id,
      timestamp: this.hub.now(),
      nonce: randomUUID(),
      payload: { crate: 'c-17' },
      ...fields,
    };
    return { signature: v1Signature(item, this.key), ...item };
  }

  batch(items: unknown[], fields = {}) {
    return {
      protocol_version: '1.0',
      batch_id: `batch-${randomUUID()}`,
      node_id: this.id,
      node_type: 'atlas',
      items,
      ...fields,
    };
  }

  /** A batch of one item, whose payload is written exactly as given. */
  batchText(payloadText: string, finish = (item: any) => item) {
    const item = finish(this.item({ payload: JSON.parse(payloadText) }));
    return JSON.stringify(this.batch([{ ...item, payload: 'PAYLOAD' }])).replace('"PAYLOAD"', () => payloadText);
  }

  post(body: unknown, headers = {}) {
    return send('POST', this.hub.url + SYNC_PATH, body, { 'x-federation-key': this.key, ...headers });
  }

  push(...items: unknown[]) {
    return this.post(this.batch(items));
  }

  /** For each item, its reason, or its status where it has none. */
  async verdicts(...items: unknown[]): Promise<string[]> {
    const { status, text, body } = await this.push(...items);
    if (status !== 200) throw new Error(`The batch got ${status}: ${text}`);
    return body.details.map((detail: any) => detail.reason ?? detail.status);
  }

  pull(query = '') {
    return send('GET', `${this.hub.url}${SYNC_PATH}?${query}`, undefined, { 'x-federation-key': this.key });
  }
}
