import { isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { codeOf } from './errors.js';

export class EncodingError extends Error {}

function markedEncoding(bytes: Uint8Array): string | undefined {
  const [first, second, third] = bytes;
  if (first === 0xef && second === 0xbb && third === 0xbf) return 'utf-8';
  // Without a byte-order mark, UTF-16 still shows by the zero half of its first, ASCII, character.
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return undefined;
}

/** Decodes text as people save it. A byte-order mark outranks the declared charset; bad bytes are never replaced. */
export function decodeText(bytes: Uint8Array, declaredCharset = 'utf-8'): string {
  const encoding = markedEncoding(bytes) ?? declaredCharset;
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch (error) {
    throw new EncodingError(
      codeOf(error) === 'ERR_ENCODING_NOT_SUPPORTED'
        ? `in the unknown charset ${quote(encoding)}`
        : `not valid ${encoding.toUpperCase()}`,
    );
  }
}

/** The lines of a stream of text, read as `decodeText` reads a whole. */
export async function* decodeLines(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  let rest = '';
  const decode = (bytes?: Uint8Array) => {
    try {
      return decoder?.decode(bytes, { stream: bytes !== undefined }) ?? '';
    } catch {
      throw new EncodingError(`not valid ${decoder?.encoding.toUpperCase() ?? ''}`);
    }
  };
  for await (const chunk of chunks) {
    decoder ??= new TextDecoder(markedEncoding(chunk), { fatal: true });
    const lines = (rest + decode(chunk)).split(/\r?\n/);
    rest = lines.pop() ?? '';
    yield* lines;
  }
  rest += decode();
  if (rest) yield rest;
}

/** For the wire, where a byte-order mark is no more than a wrong character. Undefined for bad bytes. */
export const decodeUtf8 = (bytes: Buffer): string | undefined => (isUtf8(bytes) ? bytes.toString() : undefined);

const CONTROL_OR_BROKEN = /[\p{Cc}\p{Cs}]/u;

/** Whether a value can serve as a name: short text on one line that PostgreSQL stores unchanged. */
export function isName(value: unknown, maxLength = 256): value is string {
  return typeof value === 'string' && value.length > 0 && value.length <= maxLength && !CONTROL_OR_BROKEN.test(value);
}

export const isPeerId = (value: unknown): value is string =>
  typeof value === 'string' && /^[A-Za-z0-9._-]{1,128}$/.test(value);

export const isUuid = (value: unknown): value is string =>
  typeof value === 'string' && /^[0-9a-f]{8}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{12}$/i.test(value);

/** Reads base64 or base64url, padded or not. Unlike `Buffer.from`, it refuses other characters instead of skipping them. */
export function decodeBase64(text: string): Buffer | undefined {
  return /^[\w+/-]*={0,2}$/.test(text) ? Buffer.from(text, 'base64') : undefined;
}

const UNPRINTABLE = /[\p{Cc}\p{Cs}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Escapes whatever could steer a terminal, forge a log line or fail to be stored. */
export function printable(text: string, maxLength = Infinity): string {
  const shown = text.length > maxLength ? `${text.slice(0, maxLength)}…` : text;
  return shown.replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Somebody else's text, made fit to stand inside a message. */
export const quote = (text: string): string => `"${printable(text, 80)}"`;
