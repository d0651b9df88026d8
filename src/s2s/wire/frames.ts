import { createHmac } from 'node:crypto';
import { objectOf, rewriteJson, rewriteMembers, Unwritable } from '../../wire/json-rewrite.js';
import { isJsonObject, type JsonObject, type RawJson, tryParseJson } from '../../wire/json-text.js';
import { sameSecret } from '../../wire/secrets.js';
import { decodeUtf8, isName } from '../../wire/text.js';
import { S2sError } from './errors.js';
import { CANONICAL, JANSSON, quickCanonical } from './styles.js';

export const DIALECTS = ['spec', 'twclone'] as const;
export type DialectName = (typeof DIALECTS)[number];

export const REPLY_TYPES = ['s2s.ack', 's2s.error', 's2s.health.ack'];

export interface SigningKey {
  id: string;
  bytes: Buffer;
}

/** A frame's body, known to be a JSON object and nothing more. */
export interface Body {
  text: string;
  fields: JsonObject;
}

export interface Envelope {
  id: string;
  ts: number;
  type: string;
  payload: JsonObject;
  ackOf?: string;
}

/** JSON text. As `RawJson`, it is known to be canonical. */
export type Payload = string | RawJson;

export interface Outgoing {
  id: string;
  ts: number;
  type: string;
  src: 'server' | 'engine';
  ackOf?: string;
  payload: Payload;
}

export const hmacOf = (key: Buffer, text: string): string => createHmac('sha256', key).update(text).digest('hex');

/** A key id is text. A whole number means its decimal form. */
export const keyIdOf = (value: unknown): string | undefined =>
  typeof value === 'string'
    ? value
    : typeof value === 'number' && Number.isSafeInteger(value) && value >= 0
      ? String(value)
      : undefined;

export function readBody(bytes: Buffer): Body {
  const text = decodeUtf8(bytes);
  if (text === undefined) throw new S2sError('bad_envelope', 'The frame is not valid UTF-8.');
  const fields = tryParseJson(text);
  if (!isJsonObject(fields)) throw new S2sError('bad_envelope', 'The frame is not a JSON object.');
  return { text, fields };
}

export function readEnvelope({ fields: { v, id, ts, type, payload, ack_of: ackOf } }: Body): Envelope {
  if (v !== 1) throw new S2sError('bad_envelope', 'v must be 1.');
  if (!isName(id, 128) || !isName(type)) throw new S2sError('bad_envelope', 'id and type must be short text.');
  if (typeof ts !== 'number' || !Number.isSafeInteger(ts))
    throw new S2sError('bad_envelope', 'ts must be whole seconds since 1970.');
  if (!isJsonObject(payload)) throw new S2sError('bad_envelope', 'payload must be an object.');
  return { id, ts, type, payload, ackOf: typeof ackOf === 'string' ? ackOf : undefined };
}

function signable(write: () => string): string {
  try {
    return write();
  } catch (error) {
    throw error instanceof Unwritable ? new S2sError('bad_envelope', `The frame ${error.message}.`) : error;
  }
}

export interface Dialect {
  /** The text that a received frame's signature covers. It throws where there is none. */
  signedText(body: Body): string;
  verify(body: Body, key: SigningKey): boolean;
  write(frame: Outgoing, key: SigningKey): string;
  writeError(frame: Omit<Outgoing, 'type' | 'payload'>, error: S2sError, key: SigningKey): string;
}

const otherSide = (src: Outgoing['src']) => (src === 'server' ? 'engine' : 'server');

export const SPEC: Dialect = {
  signedText: ({ text, fields }) =>
    (isJsonObject(fields.auth) && isName(fields.auth.sig)
      ? quickCanonical({ ...fields, auth: { ...fields.auth, sig: undefined } }, text)
      : undefined) ??
    signable(() => {
      const members = rewriteMembers(text, CANONICAL);
      const auth = members.find(([name]) => name === 'auth');
      if (auth?.[1].startsWith('"auth":{'))
        auth[1] = `"auth":${objectOf(rewriteMembers(auth[1].slice(7), CANONICAL).filter(([name]) => name !== 'sig'))}`;
      return objectOf(members);
    }),
  verify(body, key) {
    const { auth } = body.fields;
    const expected = hmacOf(key.bytes, this.signedText(body));
    return (
      isJsonObject(auth) &&
      keyIdOf(auth.key_id) === key.id &&
      typeof auth.sig === 'string' &&
      sameSecret(auth.sig, expected)
    );
  },
  // Written in canonical order to begin with, so that only the payload needs rewriting.
  write({ id, ts, type, src, ackOf, payload }, key) {
    const start = `{${ackOf === undefined ? '' : `"ack_of":${JSON.stringify(ackOf)},`}"auth":{"key_id":${JSON.stringify(key.id)}`;
    const end = `},"dst":"${otherSide(src)}","id":${JSON.stringify(id)},"payload":${typeof payload === 'string' ? rewriteJson(payload, CANONICAL, 1) : payload.text},"src":"${src}","ts":${ts},"type":${JSON.stringify(type)},"v":1}`;
    return `${start},"sig":"${hmacOf(key.bytes, start + end)}"${end}`;
  },
  writeError(frame, error, key) {
    return this.write({ ...frame, type: 's2s.error', payload: JSON.stringify(error.payload) }, key);
  },
};

/** Signs an envelope's JSON text as the original does: it is written anew, and the key id and signature are added at the end. */
export function signAsTwclone(envelopeText: string, key: SigningKey): string {
  const signed = TWCLONE.signedText({ text: envelopeText, fields: {} });
  return `${signed.slice(0, -1)},"key_id":${rewriteJson(JSON.stringify(key.id), JANSSON)},"sig":"${hmacOf(key.bytes, signed)}"}`;
}

const twcloneHead = ({ type, id, ts, src, ackOf }: Omit<Outgoing, 'payload'>) => ({
  v: 1,
  type,
  id,
  ts,
  src,
  dst: otherSide(src),
  ack_of: ackOf,
});

export const TWCLONE: Dialect = {
  signedText: ({ text }) =>
    signable(() => objectOf(rewriteMembers(text, JANSSON).filter(([name]) => name !== 'key_id' && name !== 'sig'))),
  verify(body, key) {
    const { key_id: keyId, sig } = body.fields;
    const expected = hmacOf(key.bytes, this.signedText(body));
    // The original looks at the first 64 characters only.
    return keyId === key.id && typeof sig === 'string' && sameSecret(sig.slice(0, 64), expected);
  },
  write: ({ payload, ...head }, key) =>
    signAsTwclone(
      `${JSON.stringify(twcloneHead(head)).slice(0, -1)},"payload":${typeof payload === 'string' ? payload : payload.text}}`,
      key,
    ),
  writeError: (frame, error, key) =>
    signAsTwclone(
      JSON.stringify({ ...twcloneHead({ ...frame, type: 's2s.error' }), error: error.payload, payload: {} }),
      key,
    ),
};

/** Why a payload cannot go out in a `spec` frame of this size, if there is a reason. It completes "The payload …". */
export function whyUnsendable(type: string, payload: string, maxFrameBytes: number): string | undefined {
  try {
    const longest = 'x'.repeat(128);
    const text = SPEC.write(
      { id: longest.slice(0, 36), ts: 1e10, type, src: 'server', payload },
      { id: longest, bytes: Buffer.alloc(1) },
    );
    // A large number with an exponent is written as an integer, which the other side would refuse.
    rewriteJson(text, CANONICAL);
    const bytes = Buffer.byteLength(text);
    return bytes > maxFrameBytes
      ? `makes a frame of up to ${bytes} bytes, and the limit is ${maxFrameBytes}`
      : undefined;
  } catch (error) {
    if (error instanceof Unwritable) return error.message;
    throw error;
  }
}
