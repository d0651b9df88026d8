import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { DatabaseService } from '../database/database.service.js';
import { hourOf } from '../database/idempotency-pruner.service.js';
import { GroupCommitQueue, type Submission } from '../events/group-commit-queue.js';
import { appendKind } from '../events/append.repository.js';
import { EventLogService } from '../events/event-log.service.js';
import { packedMeta, PackedMetaService } from '../events/packed-meta.service.js';
import { noncesRecord, type PeerNonce } from '../nonces/nonce.repository.js';
import { NoncesService } from '../nonces/nonces.service.js';
import type { Publisher } from '../wire/authority.js';
import { CommandQueueService } from './command-queue.service.js';
import { CommandRepository, COMMANDS_RECORD, type NewCommand, type StoredCommand } from './command.repository.js';
import { S2S } from './s2s.settings.js';
import { DEFAULT_PRIORITY, type Push } from './wire/commands.js';

export interface IncomingFrame {
  peerId: string;
  identity: string;
  publisher: Publisher;
  /** The frame's id, in the `spec` dialect. */
  nonce?: PeerNonce;
  push?: Push;
  /** The connection. Nothing that it sent after a replay is stored. */
  source: object;
}

export type Verdict = 'replay' | 'full' | 'noted' | { command: StoredCommand; duplicate: boolean };

type Pushed = IncomingFrame & { push: Push };

type Fresh = NewCommand & Pick<IncomingFrame, 'peerId' | 'publisher'>;

const APPEND = appendKind(S2S, { pinned: true }, COMMANDS_RECORD, noncesRecord(S2S));

const keyOf = ({ peerId, nonce }: Omit<PeerNonce, 'expiresAt'>) => `${peerId} ${nonce}`;

/** Commits verified frames in order: each one's id against replays, and a push's command and event with it. */
@Injectable()
export class S2sIngestService {
  private readonly queue = new GroupCommitQueue<IncomingFrame, Verdict>(
    (arrivals, attempt) => this.write(arrivals, attempt),
    {
      halts: (verdict) => verdict === 'replay' || verdict === 'full',
      authorize: ({ push, publisher }) => push && publisher.authorize(push.type),
    },
  );

  constructor(
    private readonly events: EventLogService,
    private readonly repository: CommandRepository,
    private readonly commands: CommandQueueService,
    private readonly nonces: NoncesService,
    private readonly database: DatabaseService,
    private readonly clock: HubClock,
    meta: PackedMetaService,
  ) {
    meta.register(S2S, (idemKey) => JSON.stringify({ idemKey, priority: DEFAULT_PRIORITY }));
  }

  submit(arrival: IncomingFrame, submission: Submission): Promise<Verdict> {
    return this.queue.submit(arrival, submission);
  }

  /** Repeats are rare, so nothing is looked up until a write violates a unique key, or the queue has no room left. */
  private async write(arrivals: IncomingFrame[], attempt: number): Promise<Verdict[]> {
    const room = await this.commands.room();
    const { stored, used } = await this.lookUp(attempt > 0 || room < arrivals.length ? arrivals : []);
    const storedHour = hourOf(this.clock.steadyNow());
    const fresh: Fresh[] = [];
    const newNonces: PeerNonce[] = [];
    const replaying = new Set<object>();

    const verdicts = arrivals.map((arrival): Verdict => {
      const { peerId, identity, publisher, nonce, push, source } = arrival;
      if (replaying.has(source)) return 'replay';
      const commandKey = push ? `${identity} ${push.idemKey}` : '';
      const nonceKey = nonce ? keyOf(nonce) : '';
      const earlier = stored.get(commandKey);
      const isUsed = used.has(nonceKey);
      if (isUsed && !earlier) {
        replaying.add(source);
        return 'replay';
      }
      // The frame's id stays unused, so that the very same frame can be sent again.
      if (push && !earlier && fresh.length >= room) return 'full';
      if (nonce && !isUsed) {
        used.add(nonceKey);
        newNonces.push(nonce);
      }
      if (earlier) return { command: earlier, duplicate: true };
      if (!push) return 'noted';
      const command = { id: 0, status: 'ready', dueAt: push.dueAt ?? this.clock.steadySeconds() };
      stored.set(commandKey, command);
      fresh.push({ peerId, identity, publisher, push, command, storedHour });
      return { command, duplicate: false };
    });
    if (fresh.length > 0 || newNonces.length > 0) await this.append(fresh, newNonces);
    if (replaying.size > 0) this.nonces.countReplays(S2S, replaying.size);
    return verdicts;
  }

  private async append(fresh: Fresh[], nonces: PeerNonce[]): Promise<void> {
    const events = fresh.map(({ peerId, publisher, push: { type, payload, idemKey, priority, correlationId } }) => ({
      peerId,
      publisher,
      type,
      payload,
      meta:
        priority === DEFAULT_PRIORITY && correlationId === undefined
          ? packedMeta(idemKey)
          : JSON.stringify({ idemKey, priority, correlationId }),
    }));
    const firstSeq = await this.events.append(APPEND, events, fresh, nonces);
    fresh.forEach(({ command }, index) => (command.id = firstSeq + index));
    this.commands.added(fresh.length);
  }

  private async lookUp(arrivals: IncomingFrame[]): Promise<{ stored: Map<string, StoredCommand>; used: Set<string> }> {
    if (arrivals.length === 0) return { stored: new Map(), used: new Set() };
    const pushes = arrivals.filter((arrival): arrival is Pushed => arrival.push !== undefined);
    const keys = pushes.map(({ identity, push }) => ({ identity, idemKey: push.idemKey }));
    const stored = await this.repository.findByKeys(keys, this.clock.date());
    if (stored.size > 0) await this.database.confirmReplicated();
    const used = await this.nonces.inUse(
      S2S,
      arrivals.flatMap(({ nonce }) => nonce ?? []),
    );
    return {
      stored,
      used: new Set(used.map(keyOf)),
    };
  }
}
