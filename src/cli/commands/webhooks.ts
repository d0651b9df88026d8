import { type Command, Option } from 'commander';
import type { HubClient } from '../../client/hub-client.js';
import { filterInWords } from '../../client/plain-words.js';
import type { Paging } from '../../client/transport.js';
import { type EventFilter, WEBHOOK_ORDERS, type WebhookDelivery, type WebhookDocument } from '../../wire/api.js';
import { contextOf } from '../context.js';
import { seconds, subcommand, wholeNumber, withEventFilter, withPaging } from '../options.js';
import { shortTime } from '../output.js';
import { addDeadEvents } from './dead-events.js';

function stateOf({ enabled, error }: WebhookDocument): string {
  if (error) return `${enabled ? 'failing' : 'disabled'}: ${error}`;
  return enabled ? 'ok' : 'disabled';
}

const withDelivery = (command: Command) =>
  command
    .addOption(
      new Option(
        '--order <order>',
        "log (one event at a time; the default), peer (in parallel, each peer's in order) or none (in parallel, any order)",
      ).choices(WEBHOOK_ORDERS),
    )
    .option(
      '--concurrency <count>',
      'with --order peer or none, the number of parallel deliveries (default: 32)',
      wholeNumber,
    );

export function addWebhooks(program: Command): void {
  const webhooks = subcommand(
    program,
    'webhooks',
    'have events posted to your application',
    'webhooks add https://app.example.com/hooks',
    'webhooks list',
  );
  const show = async (call: (api: HubClient['webhooks']) => Promise<WebhookDocument>) => {
    const { hub, out } = contextOf(program);
    const webhook = await call(hub.webhooks);
    const { id, url, filter, order, concurrency, pending, dead, cursor, nextAttemptAt, secret } = webhook;
    out.result(webhook, () => {
      out.fields({
        Webhook: id,
        URL: url,
        Events: filterInWords(filter),
        Order: order === 'log' ? order : `${order}, ${concurrency} at once`,
        State: stateOf(webhook),
        Pending: pending,
        ...(dead > 0 && { Dead: dead }),
        Cursor: cursor,
        'Next attempt': shortTime(nextAttemptAt),
        ...(secret && { Secret: secret }),
      });
      if (secret) out.say('', 'Store the secret now. It is not shown again.');
      out.warnings(webhook.warning ? [webhook.warning] : []);
    });
  };

  const add = subcommand(
    webhooks,
    'add <url>',
    'add a webhook and show its secret once',
    'webhooks add https://app.example.com/hooks --peer orchard',
    'webhooks add https://app.example.com/hooks --order peer',
  );
  withDelivery(withEventFilter(add)).action(
    (url: string, { order, concurrency, ...filter }: EventFilter & WebhookDelivery) =>
      show((api) => api.add({ url, filter, order, concurrency })),
  );

  withDelivery(
    subcommand(
      webhooks,
      'update <id>',
      "change a webhook's order or concurrency",
      'webhooks update ID --order none --concurrency 64',
    ),
  ).action((id: string, delivery: WebhookDelivery) => show((api) => api.update(id, delivery)));
  addDeadEvents(program, webhooks, 'webhooks');

  subcommand(webhooks, 'list', 'list webhooks', 'webhooks list').action(async () => {
    const { hub, out } = contextOf(program);
    await out.list(
      hub.webhooks.list,
      {
        id: ({ id }) => id,
        url: ({ url }) => url,
        events: ({ filter }) => filterInWords(filter),
        pending: ({ pending }) => pending,
        state: stateOf,
      },
      'There are no webhooks.',
    );
  });

  subcommand(webhooks, 'show <id>', 'show a webhook', 'webhooks show ID').action((id: string) =>
    show((api) => api.get(id)),
  );

  withPaging(
    subcommand(webhooks, 'attempts <id>', "list a webhook's delivery attempts, newest first", 'webhooks attempts ID'),
  ).action(async (id: string, paging: Paging) => {
    const { hub, out } = contextOf(program);
    out.page(
      await hub.webhooks.attempts(id, paging),
      {
        at: ({ at }) => shortTime(at),
        event: ({ eventId }) => eventId,
        took: ({ durationMs }) => `${durationMs} ms`,
        outcome: ({ status, error }) => error ?? `delivered (${status ?? ''})`,
      },
      'There are no attempts.',
    );
  });

  subcommand(
    webhooks,
    'disable <id>',
    'pause a webhook, and keep its position in the log',
    'webhooks disable ID',
  ).action((id: string) => show((api) => api.update(id, { enabled: false })));

  subcommand(
    webhooks,
    'resume <id> [url]',
    'resume a webhook now from where it stopped, at a new URL if one is given',
    'webhooks resume ID',
  ).action((id: string, url?: string) => show((api) => api.update(id, { enabled: true, url })));

  subcommand(
    webhooks,
    'skip <id> [event]',
    'skip the event that blocks a webhook; with an event id, only if it is that event',
    'webhooks skip ID 17',
  ).action((id: string, eventId?: string) => show((api) => api.skip(id, eventId)));

  subcommand(
    webhooks,
    'replay <id> [cursor]',
    'deliver again from a cursor, or from the oldest event',
    'webhooks replay ID CURSOR',
  ).action((id: string, cursor?: string) => show((api) => api.replay(id, cursor)));

  subcommand(webhooks, 'rotate <id>', 'give a webhook a new secret and show it once', 'webhooks rotate ID --overlap 1h')
    .option('--overlap <time>', 'how long the old signature is sent as well (default: 24h)', seconds)
    .action(async (id: string, { overlap }: { overlap?: number }) => {
      const { hub, out } = contextOf(program);
      const rotated = await hub.webhooks.rotate(id, overlap);
      out.done(rotated, `Secret: ${rotated.secret}`);
    });

  subcommand(webhooks, 'remove <id>', 'remove a webhook', 'webhooks remove ID').action(async (id: string) => {
    const { hub, out } = contextOf(program);
    await hub.webhooks.remove(id);
    out.done({ id, removed: true }, 'The webhook is removed.');
  });
}
