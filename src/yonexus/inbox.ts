import { Injectable } from '@nestjs/common';
import { textColumn } from '../database/columns.js';
import { Database } from '../database/database.js';
import { AppendQueue, type Submission } from '../events/append-queue.js';
import { appendKind, EventLog } from '../events/event-log.js';
import { Log } from '../observability/log.js';
import type { RuleFrame } from './wire/frames.js';
import { RuleRegistry } from './wire/rules.js';
import { YONEXUS } from './yonexus-settings.js';

interface Published {
  peerId: string;
  frame: RuleFrame;
}

const APPEND = appendKind(YONEXUS, {
  records: 'receipts as (insert into yonexus_receipts select given.* from head, unnest($1::text[], $2::text[]) given)',
});

const ALREADY_STORED = `
  select peer_id || ' ' || message_id as key from unnest($1::text[], $2::text[]) given(peer_id, message_id)
  where exists (select from yonexus_receipts stored where (stored.peer_id, stored.message_id) = (given.peer_id, given.message_id) offset 0)`;

function receiptColumns(messages: Published[]): Buffer[] {
  const numbered = messages.filter(({ frame }) => frame.id !== undefined);
  return [textColumn(numbered, ({ peerId }) => peerId), textColumn(numbered, ({ frame }) => frame.id)];
}

/** Appends rule frames to the log in order, then hands them to the rules registered in this process. */
@Injectable()
export class Inbox {
  private readonly queue = new AppendQueue<Published, undefined>((messages, attempt) => this.write(messages, attempt));

  constructor(
    private readonly events: EventLog,
    private readonly database: Database,
    private readonly rules: RuleRegistry,
    private readonly log: Log,
  ) {}

  /** Resolves once the frame is committed, now or, for one with an id, at any time before. */
  publish(peerId: string, frame: RuleFrame, submission: Submission): Promise<undefined> {
    return this.queue.submit({ peerId, frame }, submission);
  }

  /** Resends are rare, so ids are looked up only once the unique key has met one. */
  private async write(messages: Published[], attempt: number): Promise<undefined[]> {
    const stored =
      attempt > 0 ? await this.database.rows<{ key: string }>(ALREADY_STORED, receiptColumns(messages)) : [];
    const seen = new Set(stored.map(({ key }) => key));
    const fresh = messages.filter(
      ({ peerId, frame: { id } }) => id === undefined || seen.size < seen.add(`${peerId} ${id}`).size,
    );
    const events = fresh.map(({ peerId, frame: { rule, content, id } }) => ({
      peerId,
      type: rule,
      payload: JSON.stringify(content),
      meta: id === undefined ? '{}' : `{"messageId":"${id}"}`,
    }));
    if (fresh.length > 0) await this.events.append(APPEND, events, receiptColumns(fresh));
    for (const { peerId, frame } of fresh) if (this.rules.handlerFor(frame.rule)) void this.dispatch(peerId, frame);
    return messages.map(() => undefined);
  }

  private async dispatch(sender: string, { rule, content }: RuleFrame): Promise<void> {
    try {
      await this.rules.handlerFor(rule)?.({ frame: `${rule}::${sender}::${content}`, rule, sender, content });
    } catch (error) {
      this.log.error('A rule handler failed.', error, { rule });
    }
  }
}
