import { createHmac, type KeyObject, sign, verify } from 'node:crypto';
import { isJsonObject } from '../../wire/json-text.js';
import { sameSecret, sha256 } from '../../wire/secrets.js';

export interface SignedFields {
  nodeId: string;
  nonce: string;
  /** Parsed. */
  payload: unknown;
  /** Undefined gives the form of the spec's snippet, which leaves the name out. */
  prevSignature: string | null | undefined;
  timestamp: number;
  type: string;
}

// qontrek-engine passes these names to JSON.stringify as a filter, which applies at every depth. So within a payload,
// only members with exactly these names are signed.
const SIGNED_NAMES = ['node_id', 'nonce', 'payload', 'prev_signature', 'timestamp', 'type'];

export function canonicalText({ nodeId, nonce, payload, prevSignature, timestamp, type }: SignedFields): string {
  const previous = prevSignature === '' ? null : prevSignature;
  // Most payloads have none of the names, and JSON.stringify is far quicker without a filter.
  const isUnsigned = isJsonObject(payload) && !SIGNED_NAMES.some((name) => name in payload);
  const fields = {
    node_id: nodeId,
    nonce,
    payload: isUnsigned ? {} : payload,
    prev_signature: previous,
    timestamp,
    type,
  };
  return JSON.stringify(fields, isUnsigned ? undefined : SIGNED_NAMES);
}

/** The v1.0 signature. The HMAC key is the federation key's text, not the bytes that it spells. */
export const signatureOf = (fields: SignedFields, key: string): string =>
  createHmac('sha256', key).update(canonicalText(fields)).digest('hex');

export function hasSignature(fields: SignedFields, key: string, signature: string): boolean {
  if (sameSecret(signatureOf(fields, key), signature)) return true;
  return !fields.prevSignature && sameSecret(signatureOf({ ...fields, prevSignature: undefined }, key), signature);
}

export interface FullySignedFields extends Omit<SignedFields, 'payload'> {
  eventId: string;
  /** Exactly as it stands in the item. */
  payloadText: string;
}

function fullySignedBytes({
  eventId,
  type,
  nodeId,
  nonce,
  timestamp,
  prevSignature,
  payloadText,
}: FullySignedFields): Buffer {
  const fields = [eventId, type, nodeId, nonce, timestamp, prevSignature || null, sha256(payloadText).toString('hex')];
  return Buffer.from(`fsp-full-v1\n${JSON.stringify(fields)}`);
}

/** The origin's Ed25519 signature over everything in an item. */
export const fullSignatureOf = (fields: FullySignedFields, privateKey: KeyObject): string =>
  sign(null, fullySignedBytes(fields), privateKey).toString('hex');

export function hasFullSignature(
  fields: FullySignedFields,
  publicKeys: readonly KeyObject[],
  signature: string,
): boolean {
  const bytes = fullySignedBytes(fields);
  return publicKeys.some((key) => verify(null, bytes, key, Buffer.from(signature, 'hex')));
}
