import type { IncomingMessage } from 'node:http';
import { promisify } from 'node:util';
import { brotliDecompress, gunzip, inflate } from 'node:zlib';
import { decodeText, EncodingError } from '../wire/encoding.js';
import { codeOf, messageOf } from '../wire/errors.js';
import { memberOf } from '../wire/json-text.js';
import { quote } from '../wire/text.js';
import { Problem } from './problem.js';

const INFLATERS = new Map([
  ['gzip', promisify(gunzip)],
  ['x-gzip', promisify(gunzip)],
  ['deflate', promisify(inflate)],
  ['br', promisify(brotliDecompress)],
]);

export class BodyTooLarge extends Problem {
  constructor(
    readonly limitBytes: number,
    /** As far as it is known: reading stops at the limit. */
    readonly bytes: number,
  ) {
    super(413, 'payload_too_large', `The body is larger than ${limitBytes} bytes. Send less at a time.`);
  }
}

export interface BodyLimits {
  maxBytes: number;
  timeoutMs: number;
}

function receive(message: IncomingMessage, { maxBytes, timeoutMs }: BodyLimits): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let bytes = 0;
    const settle = (problem?: Problem) => {
      clearTimeout(deadline);
      message.off('data', take).off('end', settle).off('close', cutShort).pause();
      if (problem) reject(problem);
      else resolve(Buffer.concat(chunks));
    };
    const take = (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes > maxBytes) settle(new BodyTooLarge(maxBytes, bytes));
      else chunks.push(chunk);
    };
    const cutShort = () =>
      settle(new Problem(400, 'incomplete_body', 'The connection closed before the body was complete.'));
    const deadline = setTimeout(() => {
      settle(new Problem(408, 'request_timeout', `The body did not arrive within ${timeoutMs / 1000} s.`));
    }, timeoutMs);

    const declared = Number(message.headers['content-length']);
    if (declared > maxBytes) settle(new BodyTooLarge(maxBytes, declared));
    else if (message.destroyed) cutShort();
    else message.on('data', take).on('end', settle).on('close', cutShort);
  });
}

async function inflated(bytes: Buffer, encoding: string, maxBytes: number): Promise<Buffer> {
  if (encoding === 'identity' || bytes.length === 0) return bytes;
  const inflater = INFLATERS.get(encoding);
  if (!inflater) {
    throw new Problem(
      415,
      'unsupported_encoding',
      `Content-Encoding ${quote(encoding)} is not supported. Use gzip, deflate, br or none.`,
    );
  }
  try {
    return await inflater(bytes, { maxOutputLength: maxBytes });
  } catch (error) {
    if (codeOf(error) === 'ERR_BUFFER_TOO_LARGE') throw new BodyTooLarge(maxBytes, maxBytes + 1);
    throw new Problem(400, 'invalid_encoding', `The body is not valid ${encoding}: ${messageOf(error)}.`);
  }
}

/** Reads a body as text. The limit holds for the bytes as they arrive, and again once they are inflated. */
export async function readBodyText(message: IncomingMessage, limits: BodyLimits): Promise<string> {
  const encoding = message.headers['content-encoding']?.trim().toLowerCase() || 'identity';
  const bytes = await inflated(await receive(message, limits), encoding, limits.maxBytes);
  try {
    return decodeText(bytes, /;\s*charset\s*=\s*"?([^\s";]+)/i.exec(message.headers['content-type'] ?? '')?.[1]);
  } catch (error) {
    if (!(error instanceof EncodingError)) throw error;
    throw new Problem(
      400,
      'invalid_encoding',
      `The body is ${error.message}. Send UTF-8, or name the charset in Content-Type.`,
    );
  }
}

/** The `payload` of an API call's body, as it was written. */
export const payloadTextOf = ({ bodyText = '{}' }: { bodyText?: string }): string =>
  memberOf(bodyText, 'payload')?.text ?? 'null';

export function parseBody(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    // Some of the parser's messages quote the text, which may hold a secret.
    const cause = messageOf(error).replace(/, (\.\.\.)?".*$|^".*$/s, '') || 'it starts with no JSON value';
    throw new Problem(
      400,
      'invalid_json',
      text.trim() ? `The body is not JSON: ${cause}.` : 'The body is empty. Send a JSON object.',
    );
  }
}
