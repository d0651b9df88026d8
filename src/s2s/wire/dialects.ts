import { objectOf, rewriteJson, rewriteMembers, Unwritable } from '../../wire/json-rewrite.js';
import { isJsonObject } from '../../wire/json-text.js';
import { sameSecret } from '../../wire/secrets.js';
import { isName } from '../../wire/text.js';
import { TO_ENGINE } from './addressing.js';
import { S2sError } from './errors.js';
import { type Body, hmacOf, keyIdOf, type Outgoing, type SigningKey } from './frames.js';
import { CANONICAL, JANSSON, quickCanonical } from './styles.js';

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

export const SPEC: Dialect = {
  signedText: ({ text, fields }) =>
    (isJsonObject(fields.auth) && isName(fields.auth.sig) ? quickCanonical(fields, text, fields.auth) : undefined) ??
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
  write({ id, ts, type, src, dst, ackOf, payload }, key) {
    const start = `{${ackOf === undefined ? '' : `"ack_of":${JSON.stringify(ackOf)},`}"auth":{"key_id":${JSON.stringify(key.id)}`;
    const end = `},"dst":"${dst}","id":${JSON.stringify(id)},"payload":${typeof payload === 'string' ? rewriteJson(payload, CANONICAL, 1) : payload.text},"src":"${src}","ts":${ts},"type":${JSON.stringify(type)},"v":1}`;
    return `${start},"sig":"${hmacOf(key.bytes, start + end)}"${end}`;
  },
  writeError(frame, error, key) {
    return this.write({ ...frame, type: 's2s.error', payload: JSON.stringify(error.payload) }, key);
  },
};

/** Signs an envelope's JSON text as twclone does: it re-serialises the text, and appends the key id and signature. */
export function signAsTwclone(envelopeText: string, key: SigningKey): string {
  const signed = TWCLONE.signedText({ text: envelopeText, fields: {} });
  return `${signed.slice(0, -1)},"key_id":${rewriteJson(JSON.stringify(key.id), JANSSON)},"sig":"${hmacOf(key.bytes, signed)}"}`;
}

const twcloneHead = ({ type, id, ts, src, dst, ackOf }: Omit<Outgoing, 'payload'>) => ({
  v: 1,
  type,
  id,
  ts,
  src,
  dst,
  ack_of: ackOf,
});

export const TWCLONE: Dialect = {
  signedText: ({ text }) =>
    signable(() => objectOf(rewriteMembers(text, JANSSON).filter(([name]) => name !== 'key_id' && name !== 'sig'))),
  verify(body, key) {
    const { key_id: keyId, sig } = body.fields;
    const expected = hmacOf(key.bytes, this.signedText(body));
    // twclone compares only the first 64 characters of the signature.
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
      { id: longest.slice(0, 36), ts: 1e10, type, ...TO_ENGINE, payload },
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
