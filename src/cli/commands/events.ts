import type { Command } from 'commander';
import { once } from 'node:events';
import type { HubEvent } from '../../client/event-stream.js';
import { payloadOnOneLine } from '../../client/plain-words.js';
import type { Paging } from '../../client/transport.js';
import type { EventFilter, TimeRange } from '../../wire/api.js';
import { contextOf } from '../context.js';
import { subcommand, wholeNumber, withEventFilter, withPaging } from '../options.js';
import { type Columns, shortTime } from '../output.js';

export const EVENT_COLUMNS: Columns<HubEvent> = {
  id: ({ id }) => id,
  received: ({ receivedAt }) => shortTime(receivedAt),
  protocol: ({ protocol }) => protocol,
  peer: ({ peerId }) => peerId ?? '(this hub)',
  type: ({ type }) => type,
  payload: ({ payloadText }) => payloadOnOneLine(payloadText, 200),
};

export function addEvents(program: Command): void {
  const events = subcommand(
    program,
    'events',
    'read what peers have published',
    'events list --peer orchard',
    'events tail',
  );

  withEventFilter(
    subcommand(
      events,
      'tail',
      'print new events as they arrive, and reconnect if the hub restarts',
      'events tail',
      'events tail --peer orchard --json',
    ),
  )
    .option('--cursor <cursor>', 'begin after this cursor (default: now)')
    .action(async (query: EventFilter & { cursor?: string }) => {
      const { hub, out } = contextOf(program);
      // A hub that is not there at all is an error, not something to wait for.
      await hub.tokens.current();
      const onProblem = ({ message }: Error) => out.aside(`${message} Trying again.`);
      for await (const event of hub.events.stream({
        ...query,
        onProblem,
        onConnect: () => out.aside('Following the log. Ctrl-C ends this.'),
      })) {
        out.done(
          event,
          Object.values(EVENT_COLUMNS)
            .map((cellOf) => String(cellOf(event)))
            .join('  '),
        );
        if (out.terminal.stdout.writableNeedDrain) await once(out.terminal.stdout, 'drain');
      }
    });

  withPaging(
    withEventFilter(
      subcommand(
        events,
        'list',
        'list events, oldest first',
        'events list --last 20',
        'events list --type tower.ack --limit 10 --json',
      ),
    ),
  )
    .option('--last <count>', 'only the newest events, up to this number', wholeNumber)
    .option('--before <cursor>', 'only events before the one with this cursor')
    .option('--since <time>', 'only events received at or after this time, such as 2026-01-31T12:00:00Z')
    .option('--until <time>', 'only events received at or before this time')
    .action(async (query: Paging & EventFilter & TimeRange & { last?: number }) => {
      const { hub, out } = contextOf(program);
      out.page(await hub.events.list(query), EVENT_COLUMNS, 'There are no such events.');
    });
}
