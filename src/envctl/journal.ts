import { Injectable } from '@nestjs/common';
import { type Actor, Audit } from '../audit/audit.js';
import { Database, type Session } from '../database/database.js';
import { appendKind, EventLog } from '../events/event-log.js';
import { ENVCTL } from './envctl-settings.js';
import type { MessageType } from './wire/messages.js';

const APPEND = appendKind(ENVCTL);

/** Who brought a change: a peer with a message, or an operator. */
export type Source = { peerId: string; type: MessageType } | { actor: Actor; action: string; type: MessageType };

/** Logs an event. `payload` says what changed, and never holds a value or an invite code. */
export type Note = (payload: { team: string } & Record<string, unknown>, detail: string) => void;

/** Runs a change so that its events, and an operator's audit rows, commit with it. */
@Injectable()
export class Journal {
  constructor(
    private readonly database: Database,
    private readonly events: EventLog,
    private readonly audit: Audit,
  ) {}

  /** Logs a peer's message that changes nothing else. */
  note(peerId: string, type: MessageType, payload: Parameters<Note>[0]): Promise<void> {
    return this.transaction({ peerId, type }, (_, note) => Promise.resolve(note(payload, '')));
  }

  async transaction<Result>(
    source: Source,
    work: (transaction: Session, note: Note) => Promise<Result>,
  ): Promise<Result> {
    const { result, count } = await this.database.transaction(async (transaction) => {
      const notes: Parameters<Note>[] = [];
      const result = await work(transaction, (...note) => notes.push(note));
      if ('actor' in source)
        for (const [, detail] of notes)
          await this.audit.record(transaction, source.actor, { action: source.action, detail });
      const peerId = 'peerId' in source ? source.peerId : null;
      const events = notes.map(([payload]) => ({
        peerId,
        type: source.type,
        meta: '{}',
        payload: JSON.stringify(payload),
      }));
      if (events.length > 0) await this.events.appendWithin(transaction, APPEND, events);
      return { result, count: events.length };
    });
    this.events.announce(APPEND, count);
    return result;
  }
}
