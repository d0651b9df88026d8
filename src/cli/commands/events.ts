import type { Command } from 'commander';
import type { HubEvent, Paging } from '../../client/hub-client.js';
import type { EventFilter } from '../../wire/api.js';
import { printable } from '../../wire/text.js';
import { contextOf } from '../context.js';
import { subcommand, withEventFilter, withPaging } from '../options.js';
import { type Columns, shortTime } from '../output.js';

const EVENT_COLUMNS: Columns<HubEvent> = {
  id: ({ id }) => id,
  received: ({ receivedAt }) => shortTime(receivedAt),
  protocol: ({ protocol }) => protocol,
  peer: ({ peerId }) => peerId ?? '(this hub)',
  type: ({ type }) => type,
  payload: ({ payloadText }) => printable(payloadText.replace(/[\r\n]\s*/g, ' '), 200),
};

export function addEvents(program: Command): void {
  const events = subcommand(program, 'events', 'read what peers have published', 'events list --peer orchard');

  withPaging(
    withEventFilter(
      subcommand(
        events,
        'list',
        'list events, oldest first',
        'events list',
        'events list --type tower.ack --limit 10 --json',
      ),
    ),
  ).action(async (query: Paging & EventFilter) => {
    const { hub, out } = contextOf(program);
    out.page(await hub.events.list(query), EVENT_COLUMNS, 'There are no such events.');
  });
}
