import { type Command, Option } from 'commander';
import type { HubClient } from '../../client/hub-client.js';
import { type Paging, sourceTextOf } from '../../client/transport.js';
import { MESSAGE_STATUSES, type MessageDocument, type MessageFilter, type NewMessage } from '../../wire/api.js';
import { memberOf } from '../../wire/json-text.js';
import { contextOf, outputOf } from '../context.js';
import { messagePayload, type SendOptions, withPayloadOptions } from '../input.js';
import { seconds, subcommand, withPaging } from '../options.js';
import { type Output, shortTime } from '../output.js';
import { addBatchSends } from './batch-sends.js';

const LONGEST_WAIT_SECONDS = 60;

function describe(out: Output, message: MessageDocument): void {
  const { id, peerId, type, status, error } = message;
  const reply = memberOf(sourceTextOf(message) ?? '{}', 'reply')?.text;
  out.result(message, () =>
    out.fields({
      Message: id,
      Peer: peerId,
      Type: type,
      Status: status,
      ...(reply && { Reply: reply }),
      ...(error && { Error: error }),
    }),
  );
}

async function outcomeOf(hub: HubClient, id: string, waitSeconds: number): Promise<MessageDocument> {
  const giveUpAt = Date.now() + waitSeconds * 1000;
  for (;;) {
    const seconds = Math.min(LONGEST_WAIT_SECONDS, Math.max(0, giveUpAt - Date.now()) / 1000);
    const message = await hub.messages.wait(id, seconds);
    if (!message.open || Date.now() >= giveUpAt) return message;
  }
}

export async function sendAndReport(
  program: Command,
  peer: string,
  body: NewMessage,
  waitSeconds: number,
  idempotencyKey?: string,
): Promise<void> {
  const { hub, out } = contextOf(program);
  const { id } = await hub.messages.send(peer, body, idempotencyKey);
  const message = await outcomeOf(hub, id, waitSeconds);
  describe(out, message);
  if (message.status === 'failed') out.terminal.exitCode = 1;
}

export function addMessages(program: Command): void {
  withPayloadOptions(
    subcommand(
      program,
      'send <peer> <type> [payload]',
      'send a message to a peer; the payload is sent as JSON if it parses, and otherwise as text; - reads standard input',
      'send laptop chat "good morning"',
      `send laptop job '{"id": 7}' --queue`,
      'send laptop config --file config.json',
    ),
  )
    .option('--queue', 'queue the message if the peer is offline')

    .option('--expires <time>', 'stop trying to deliver after this long, such as 2h', seconds)
    .option('--wait <time>', 'how long to wait for the outcome (default: 10s, and 0 with --queue)', seconds)
    .option('--idempotency-key <key>', 'repeating the command with the same key does not send again')
    .action(
      async (
        peer: string,
        type: string,
        given: string | undefined,
        { queue, expires, wait = queue ? 0 : 10, idempotencyKey, ...source }: SendOptions,
      ) => {
        const payload = await messagePayload(outputOf(program), given, source);
        await sendAndReport(program, peer, { type, payload, queue, expiresInSeconds: expires }, wait, idempotencyKey);
      },
    );

  const messages = subcommand(
    program,
    'messages',
    'show the status of messages to peers',
    'messages list --status failed',
  );

  withPaging(subcommand(messages, 'list', 'list messages, newest first', 'messages list --peer laptop'))
    .option('--peer <id>', 'only messages to this peer')
    .option('--route <id>', 'only messages that this route made')
    .addOption(new Option('--status <status>', 'only messages with this status').choices(MESSAGE_STATUSES))
    .action(async (query: Paging & MessageFilter) => {
      const { hub, out } = contextOf(program);
      out.page(
        await hub.messages.list(query),
        {
          id: ({ id }) => id,
          created: ({ createdAt }) => shortTime(createdAt),
          peer: ({ peerId }) => peerId,
          type: ({ type }) => type,
          status: ({ status, error }) => (error ? `${status}: ${error}` : status),
        },
        'There are no such messages.',
      );
    });

  subcommand(messages, 'show <id>', 'show a message with its reply', 'messages show MESSAGE_ID --wait 30s')
    .option('--wait <time>', 'how long to wait for its outcome', seconds)
    .action(async (id: string, { wait = 0 }: { wait?: number }) => {
      const { hub, out } = contextOf(program);
      describe(out, await outcomeOf(hub, id, wait));
    });

  addBatchSends(program, messages);
}
