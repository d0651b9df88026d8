import { isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { codeOf } from './errors.js';
import { quote } from './text.js';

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

/** Reads base64 or base64url, padded or not. Unlike `Buffer.from`, it refuses other characters instead of skipping them. */
export function decodeBase64(text: string): Buffer | undefined {
  return /^[\w+/-]*={0,2}$/.test(text) ? Buffer.from(text, 'base64') : undefined;
}
