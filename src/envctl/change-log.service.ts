import { Injectable } from '@nestjs/common';
import { type AuditEntry, AuditService, HUB_ACTOR } from '../audit/audit.service.js';
import { AccessSyncService } from '../database/access-sync.service.js';
import { DatabaseService, type DbSession } from '../database/database.service.js';
import { appendKind } from '../events/append.repository.js';
import { EventLogService } from '../events/event-log.service.js';
import type { Caller } from '../http/access.decorators.js';
import { PeerAccessService } from '../peers/peer-access.service.js';
import type { Peer } from '../peers/peer.js';
import { ENVCTL } from './envctl.settings.js';
import type { MessageType } from './wire/messages.js';

const APPEND = appendKind(ENVCTL);

/** Who caused a change: a peer with a message, or an operator. */
export type ChangeSource = { peer: Peer; type: MessageType } | { actor: Caller; action: string; type: MessageType };

/** Logs an event. `payload` says what changed, and never holds a value or an invite code. */
export type LogChange = (payload: { team: string } & Record<string, unknown>, detail: string) => void;

/** Runs a change so that its events, and an operator's audit rows, commit with it. */
@Injectable()
export class ChangeLogService {
  constructor(
    private readonly access: AccessSyncService,
    private readonly peerAccess: PeerAccessService,
    private readonly database: DatabaseService,
    private readonly events: EventLogService,
    private readonly audit: AuditService,
  ) {}

  /** Logs a peer's message that changes nothing else. */
  note(peer: Peer, type: MessageType, payload: Parameters<LogChange>[0]): Promise<void> {
    return this.transaction({ peer, type }, (_, note) => Promise.resolve(note(payload, '')));
  }

  /** Audits a decision that needs a row of its own, whether an operator or a peer's message led to it. */
  record(transaction: DbSession, source: ChangeSource, entry: AuditEntry): Promise<void> {
    if ('actor' in source) return this.audit.record(transaction, source.actor, entry);
    return this.audit.record(transaction, HUB_ACTOR, { peerId: source.peer.id, ...entry });
  }

  /** `work` is repeated if access changes meanwhile, and nothing is stored if the source has lost its right. */
  async transaction<Result>(
    source: ChangeSource,
    work: (transaction: DbSession, note: LogChange) => Promise<Result>,
  ): Promise<Result> {
    const peerId = 'peer' in source ? source.peer.id : null;
    const publisher = 'peer' in source ? this.peerAccess.publisherFor(source.peer) : source.actor.publisher;
    const commit = () =>
      this.database.transaction(async (transaction) => {
        const notes: Parameters<LogChange>[] = [];
        const result = await work(transaction, (...note) => notes.push(note));
        if ('actor' in source)
          for (const [, detail] of notes)
            await this.audit.record(transaction, source.actor, { action: source.action, detail });

        const events = notes.map(([payload]) => ({
          peerId,
          publisher,
          type: source.type,
          meta: '{}',
          payload: JSON.stringify(payload),
        }));
        if (events.length > 0) await this.events.appendWithin(transaction, APPEND, events);
        return { result, count: events.length };
      });
    const { result, count } = await this.access.retryIfStale(commit);
    this.events.announce(APPEND, count);
    return result;
  }
}
