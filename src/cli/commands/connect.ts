import { type Command, Option } from 'commander';
import { once } from 'node:events';
import { homedir } from 'node:os';
import path from 'node:path';
import type { YonexusClient } from '../../client/yonexus/yonexus-client.js';
import { deferred } from '../../wire/async.js';
import { decodeLines, EncodingError } from '../../wire/encoding.js';
import { messageOf } from '../../wire/errors.js';
import { looksLikeCode } from '../../yonexus/wire/pairing-code.js';
import { DEFAULT_PATH } from '../../yonexus/wire/path.js';
import { hintFor, wrongScheme } from '../connection-cause.js';
import { outputOf } from '../context.js';
import { subcommand } from '../options.js';
import type { Output } from '../output.js';

const LINES_UNDER_WAY = 200;

interface ConnectOptions {
  id: string;
  rule?: string;
  state?: string;
  listen?: true;
  enrolmentKey?: string;
}

/** Also accepts the hub's http(s) URL. A URL without a path gets /yonexus, unless the hub says that path is wrong. */
async function socketUrl(given: string): Promise<URL> {
  if (!/^(ws|http)s?:\/\//.test(given) || !URL.canParse(given))
    throw new Error('The URL must be a full one, such as ws://127.0.0.1:8787/yonexus.');
  const url = new URL(given.replace(/^http/, 'ws'));
  if (url.pathname !== '/') return url;
  const usual = new URL(url);
  usual.pathname = DEFAULT_PATH;
  const { isWrongPath } = await import('../../client/yonexus/upgrade-refusal.js');
  return (await isWrongPath(usual)) ? url : usual;
}

function defaultStateFile(url: URL, id: string): string {
  const directory = process.env.XDG_STATE_HOME || path.join(homedir(), '.local', 'state');
  return path.join(directory, 'handfast-clients', `${id}@${url.host}.json`.replace(/[^\w.@-]/g, '_'));
}

/** Waits until the link is up or a code is wanted. */
async function readyForInput(client: YonexusClient): Promise<void> {
  while (client.state !== 'authenticated' && client.state !== 'pairing_pending') await once(client, 'state');
}

/** Each line is a message, or the code while a pairing waits for one. Returns how many messages failed. */
async function relayInput(client: YonexusClient, out: Output, rule: string | undefined): Promise<number> {
  const underWay: Promise<unknown>[] = [];
  let failures = 0;
  for await (const line of decodeLines(process.stdin)) {
    if (rule === undefined && line.trim() === '') continue;
    await readyForInput(client);
    // Piped input must not be consumed as a wrong pairing code, so it waits for the pairing like any other message.
    const isMessage = line.includes('::') || (!process.stdin.isTTY && (rule !== undefined || underWay.length > 0));
    if (client.state === 'pairing_pending' && (looksLikeCode(line) || !isMessage)) {
      await client
        .submitPairingCode(line)
        .catch((error: unknown) => out.aside(`${messageOf(error)} Enter the code again:`));
      continue;
    }
    const sent =
      rule === undefined && line.includes('::')
        ? client.sendMessageToServer(line)
        : client.sendRule(rule ?? 'message', line);
    underWay.push(
      sent.catch((error: unknown) => {
        failures++;
        out.aside(`Not sent: ${messageOf(error)}`);
      }),
    );
    if (underWay.length >= LINES_UNDER_WAY) await underWay.shift();
  }
  await readyForInput(client);
  if (client.state === 'pairing_pending')
    throw new Error('The input ended before the pairing was complete. Run this again to enter the code.');
  await Promise.all(underWay);
  return failures;
}

async function connect(
  given: string,
  { id, rule, state, listen, enrolmentKey }: ConnectOptions,
  out: Output,
): Promise<void> {
  const url = await socketUrl(given);
  const { YonexusClient } = await import('../../client/yonexus/yonexus-client.js');
  const client = new YonexusClient({
    mainHost: url.href,
    identifier: id,
    enrolmentKey,
    stateFile: state ?? defaultStateFile(url, id),
    fallback: ({ frame, rule, content }) => out.done({ rule, content }, frame),
  });
  const hopeless = deferred<never>();
  const report = async (error: Error) => {
    const mismatch = await wrongScheme(url.href, error);
    if (mismatch) hopeless.reject(new Error(`Cannot reach the hub at ${url.href}. ${mismatch}`));
    else out.aside([messageOf(error), hintFor(error)].filter(Boolean).join('. '));
  };
  client.on('problem', (error) => void report(error));
  client.on('authenticated', () =>
    out.aside(`Connected as ${id}. Each line is sent as ${rule ? `the rule ${rule}` : 'RULE::CONTENT'}.`),
  );
  client.on('pairing', ({ fingerprint }) => {
    out.aside(
      `This client's fingerprint is ${fingerprint}. The hub's admin gets the pairing code by Discord DM, or by running: handfast pairings`,
    );
    out.aside('Enter the pairing code:');
  });
  const failed = Promise.race([
    once(client, 'failed').then(([error]) => Promise.reject(error as Error)),
    hopeless.promise,
  ]);
  client.connect().catch(() => undefined);
  try {
    const failures = await Promise.race([relayInput(client, out, rule), failed]);
    if (listen) await failed;
    if (failures > 0) throw new Error(`${failures} of the lines were not sent.`);
  } catch (error) {
    throw error instanceof EncodingError
      ? new Error(`The input is ${error.message}, so the rest was not sent. Convert it to UTF-8.`)
      : error;
  } finally {
    process.stdin.destroy();
    await client.close();
  }
}

export function addConnect(program: Command): void {
  subcommand(
    program,
    'connect <url>',
    'run a Yonexus client: pair, send the lines of standard input, and print what arrives',
    'connect ws://127.0.0.1:8787/yonexus --id laptop',
    'connect ws://127.0.0.1:8787/yonexus --id laptop --enrolment-key KEY',
    'connect wss://hub.example.com/yonexus --id laptop --rule log < lines.txt',
  )
    .requiredOption('--id <name>', "this client's identifier")
    .option(
      '--rule <rule>',
      'send every line as a message of this type (default: read a line as TYPE::CONTENT, and give any other the type "message")',
    )
    .option(
      '--state <file>',
      "the file for the client's key and secret (default: under ~/.local/state/handfast-clients)",
    )
    .addOption(
      new Option('--enrolment-key <key>', 'use this enrolment key instead of a pairing code').env(
        'HANDFAST_ENROLMENT_KEY',
      ),
    )
    .option('--listen', 'keep printing incoming messages after the input has ended')
    .action((url: string, options: ConnectOptions) => connect(url, options, outputOf(program)));
}
