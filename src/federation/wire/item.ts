import { isJsonObject, type JsonMember, type JsonObject, MAX_JSON_DEPTH, RawJson } from '../../wire/json-text.js';
import { isName, isUuid } from '../../wire/text.js';
import { signatureOf } from './signature.js';

/** An ACK of the right shape. Nothing else about it has been checked. */
export interface Item {
  eventId: string;
  type: string;
  /** The origin. */
  nodeId: string;
  nonce: string;
  timestamp: number;
  payload: unknown;
  payloadText: string;
  signature: string;
  prevSignature: string | null;
  /** The signature under the origin's own link key, where a relay has signed the item anew. */
  originSignature: string | null;
  fullSignature: string | null;
  /** Its sender asks that it go no further. This is a request, and no signature covers it. */
  isPrivate: boolean;
}

export interface ItemError {
  reason: string;
  message: string;
}

const SIGNATURE = /^[0-9a-f]{64}$/;
const FULL_SIGNATURE = /^[0-9a-f]{128}$/;

const matches = (value: unknown, pattern: RegExp): value is string => typeof value === 'string' && pattern.test(value);
const invalid = (field: string, expected: string): ItemError => ({
  reason: `invalid_${field}`,
  message: `${field} must be ${expected}.`,
});

export const isItemError = (read: object): read is ItemError => 'reason' in read;

/** The UUID inside an event id, which identifies it whatever its case. */
export const uuidOf = (eventId: string): string => eventId.slice(4).toLowerCase();

/** What to call an item in an answer, however malformed it is. */
export const eventIdOf = (raw: unknown): string | null =>
  isJsonObject(raw) && isName(raw.event_id) ? raw.event_id : null;

export function payloadError(payload: JsonMember | undefined, maxBytes: number): ItemError | undefined {
  if (!payload?.text.startsWith('{')) return invalid('payload', 'a JSON object');
  if (payload.depth > MAX_JSON_DEPTH) return invalid('payload', `nested at most ${MAX_JSON_DEPTH} deep`);
  const bytes = Buffer.byteLength(payload.text);
  return bytes > maxBytes
    ? { reason: 'payload_too_large', message: `payload has ${bytes} bytes, and the limit is ${maxBytes}.` }
    : undefined;
}

/** `senderId` stands in for a missing `node_id`, which the spec's item table does not list. */
export function readItem(
  raw: unknown,
  payload: JsonMember | undefined,
  senderId: string | undefined,
  maxPayloadBytes: number,
): Item | ItemError {
  if (!isJsonObject(raw)) return invalid('item', 'a JSON object');
  const { event_id: eventId, event_type: type, nonce, timestamp, signature } = raw;
  const nodeId = raw.node_id ?? senderId;
  const prevSignature = raw.prev_signature === '' ? null : (raw.prev_signature ?? null);
  const originSignature = raw.origin_signature ?? null;
  const fullSignature = raw.full_signature ?? null;

  if (!matches(eventId, /^ack-/i) || !isUuid(eventId.slice(4))) return invalid('event_id', '"ack-" followed by a UUID');
  if (!isName(type)) return invalid('event_type', 'text of 1 to 256 characters on one line');
  if (!isName(nodeId)) return invalid('node_id', 'text of 1 to 256 characters on one line');
  if (!isUuid(nonce)) return invalid('nonce', 'a UUID');
  if (typeof timestamp !== 'number' || !Number.isSafeInteger(timestamp))
    return invalid('timestamp', 'a whole number of milliseconds since 1970');
  if (!matches(signature, SIGNATURE)) return invalid('signature', '64 lower-case hex digits');
  if (prevSignature !== null && !isName(prevSignature))
    return invalid('prev_signature', "the previous item's signature, or null");
  if (originSignature !== null && !matches(originSignature, SIGNATURE))
    return invalid('origin_signature', '64 lower-case hex digits');
  if (fullSignature !== null && !matches(fullSignature, FULL_SIGNATURE)) {
    return { reason: 'full_signature_mismatch', message: 'full_signature must be 128 lower-case hex digits.' };
  }
  const payloadText = payload?.text ?? '';
  return (
    payloadError(payload, maxPayloadBytes) ?? {
      eventId,
      type,
      nodeId,
      nonce,
      timestamp,
      payload: raw.payload,
      payloadText,
      signature,
      prevSignature,
      originSignature,
      fullSignature,
      isPrivate: raw.private === true,
    }
  );
}

/** An item as it goes out on a link, for `toJson`. Only `signature` depends on the link's key. */
export function writeItem(item: Item, linkKey: string): JsonObject {
  const signature = signatureOf(item, linkKey);
  const firstSignature = item.originSignature ?? item.signature;
  return {
    event_id: item.eventId,
    event_type: item.type,
    node_id: item.nodeId,
    timestamp: item.timestamp,
    nonce: item.nonce,
    payload: new RawJson(item.payloadText),
    signature,
    prev_signature: item.prevSignature,
    origin_signature: firstSignature === signature ? undefined : firstSignature,
    full_signature: item.fullSignature ?? undefined,
    private: item.isPrivate || undefined,
  };
}
