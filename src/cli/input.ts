import type { Command } from 'commander';
import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { typedPayload } from '../client/plain-words.js';
import { decodeText, EncodingError } from '../wire/encoding.js';
import { codeOf, messageOf } from '../wire/errors.js';
import { quote } from '../wire/text.js';
import type { Output } from './output.js';

/** A file's text, or that of standard input for "-". */
export async function readText(file: string): Promise<string> {
  try {
    return decodeText(await (file === '-' ? buffer(process.stdin) : readFile(file)));
  } catch (error) {
    let cause = `cannot be read: ${messageOf(error)}`;
    if (error instanceof EncodingError) cause = `is ${error.message}. Save it as UTF-8`;
    else if (codeOf(error) === 'ENOENT') cause = 'does not exist';
    throw new Error(`${file === '-' ? 'The input' : file} ${cause}.`, { cause: error });
  }
}

async function payloadIn(file: string, asText = false): Promise<unknown> {
  const text = (await readText(file)).replace(/\r?\n$/, '');
  return asText ? text : typedPayload(text);
}

/** A payload argument: JSON is kept as written, anything else is text, and "-" is standard input. */
export async function payloadFrom(given = '{}', asText = false): Promise<unknown> {
  if (given === '-') return payloadIn(given, asText);
  return asText ? given : typedPayload(given);
}

export interface PayloadOptions {
  file?: string;
  text?: true;
}

export interface SendOptions extends PayloadOptions {
  queue?: true;
  expires?: number;
  wait?: number;
  idempotencyKey?: string;
}

export const withPayloadOptions = (command: Command): Command =>
  command
    .option('--file <path>', 'read the payload from this file, or from standard input for -')
    .option('--text', 'take the payload as text even if it is JSON');

/** Returns a warning if the payload is probably not what the sender meant. */
function payloadWarning(text: string, isArgument: boolean): string | undefined {
  if (text.trim() === '') return 'The payload is empty, and is sent as empty text.';
  if (isArgument && /^@\S+$/.test(text))
    return `The payload is sent as the text ${quote(text)}. To send a file's content, use --file ${text.slice(1)}`;
  // A shell may leave quotes around JSON, and a file may have comments before it.
  const looksLikeJson =
    /^\W*[{[]\s*(\\?["'\u201c]|[\]}{[\d])/.test(text) || /^\s*(\/\/|\/\*|#|```).*[{[]\s*"/s.test(text);
  return looksLikeJson ? 'The payload looks like JSON, but is sent as text.' : undefined;
}

/** Like `payloadFrom`, for a message. It also reads `--file`, and warns of likely mistakes. */
export async function messagePayload(
  out: Output,
  given: string | undefined,
  { file, text }: PayloadOptions,
): Promise<unknown> {
  if (given !== undefined && file !== undefined)
    throw new Error('Give the payload as an argument or with --file, not both.');
  const payload = await (file === undefined ? payloadFrom(given, text) : payloadIn(file, text));
  const warning = typeof payload === 'string' && payloadWarning(payload, given !== undefined && given !== '-');
  if (warning) out.aside(`Warning: ${warning}`);
  return payload;
}
