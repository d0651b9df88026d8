import { crc32 } from 'node:zlib';
import { Injectable } from '@nestjs/common';
import { BulkInsert, column } from '../database/bulk-insert.js';
import { columns } from '../database/columns.js';
import { Database } from '../database/database.js';
import { AppendQueue, type Submission } from '../events/append-queue.js';
import { appendKind, EventLog } from '../events/event-log.js';
import { Log } from '../observability/log.js';
import type { RuleFrame } from './wire/frames.js';
import { RuleRegistry } from './wire/rules.js';
import { YONEXUS } from './yonexus-settings.js';

interface Published {
  peerId: string;
  publicKey: string;
  frame: RuleFrame;
}

const ALREADY_STORED = `
  select stored.* from unnest($1::text[], $2::text[]) given(who, id), lateral (
    select sender || ' ' || message_id as key, checksum from yonexus_receipts where (sender, message_id) = (who, id) offset 0
  ) stored`;

const senderOf = ({ peerId, publicKey }: Published) => `${peerId} ${publicKey.slice(0, 12)}`;
const checksumOf = ({ frame }: Published) => crc32(frame.content, crc32(frame.rule));

const idOf = ({ frame }: Published) => frame.id;

const RECEIPTS = new BulkInsert<Published>('yonexus_receipts', {
  sender: column.text(senderOf),
  message_id: column.text(idOf),
  checksum: column.number(checksumOf),
});

const APPEND = appendKind(YONEXUS, {}, RECEIPTS);

/** Appends rule frames to the log in order, then hands them to the rules registered in this process. */
@Injectable()
export class Inbox {
  private readonly queue = new AppendQueue<Published, boolean>((messages, attempt) => this.write(messages, attempt));

  constructor(
    private readonly events: EventLog,
    private readonly database: Database,
    private readonly rules: RuleRegistry,
    private readonly log: Log,
  ) {}

  /** Resolves once the frame is committed, now or at any time before. False means that another message has its id. */
  publish(message: Published, submission: Submission): Promise<boolean> {
    return this.queue.submit(message, submission);
  }

  /** Resends are rare, so ids are looked up only once the unique key has met one. */
  private async write(messages: Published[], attempt: number): Promise<boolean[]> {
    const stored =
      attempt > 0
        ? await this.database.rows<{ key: string; checksum: number }>(
            ALREADY_STORED,
            columns(messages.filter(idOf), senderOf, idOf),
          )
        : [];
    const seen = new Map<string, number | Published>(stored.map(({ key, checksum }) => [key, checksum]));
    const fresh: Published[] = [];
    const verdicts = messages.map((message) => {
      const key = message.frame.id && `${senderOf(message)} ${message.frame.id}`;
      const earlier = key ? seen.get(key) : undefined;
      if (earlier !== undefined)
        return checksumOf(message) === (typeof earlier === 'number' ? earlier : checksumOf(earlier));
      if (key) seen.set(key, message);
      fresh.push(message);
      return true;
    });
    const events = fresh.map(({ peerId, frame: { rule, content, id } }) => ({
      peerId,
      type: rule,
      payload: JSON.stringify(content),
      meta: id === undefined ? '{}' : `{"messageId":"${id}"}`,
    }));
    if (fresh.length > 0) await this.events.append(APPEND, events, fresh.filter(idOf));
    for (const { peerId, frame } of fresh) if (this.rules.handlerFor(frame.rule)) void this.dispatch(peerId, frame);
    return verdicts;
  }

  private async dispatch(sender: string, { rule, content }: RuleFrame): Promise<void> {
    try {
      await this.rules.handlerFor(rule)?.({ frame: `${rule}::${sender}::${content}`, rule, sender, content });
    } catch (error) {
      this.log.error('A rule handler failed.', error, { rule });
    }
  }
}
