import { Injectable } from '@nestjs/common';
import pLimit from 'p-limit';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { HubClock } from '../config/hub-clock.js';
import { AccessSyncService } from '../database/access-sync.service.js';
import { BackgroundService } from '../database/background.service.js';
import { SignalService } from '../database/signal.service.js';
import { WriteBehind } from '../database/write-behind.js';
import { GroupCommitQueue } from '../events/group-commit-queue.js';
import { AuthorityService } from '../events/authority.service.js';
import type { MessageOutcome, OutgoingMessage } from '../links/link.js';
import { MetricsService } from '../observability/metrics.service.js';
import { idOfIdentity } from '../peers/peer.js';
import { printable } from '../wire/text.js';
import { MAY_HAVE_ARRIVED } from './message-expiry.repository.js';
import { type DueMessage, type MessageProgress, MessageRepository, type QueueWindow } from './message.repository.js';

const MAX_CLAIMS_IN_A_STATEMENT = 64;

type Ending = MessageProgress & { peerId: string };

/** Claims queued messages and records their outcomes. A queue belongs to a peer's identity, not to its id. */
@Injectable()
export class MessageQueueService {
  private readonly endings: WriteBehind<Ending>;
  /** Most messages end before their `sent` is written, and then it never is. */
  private readonly sentMarks: WriteBehind<MessageProgress>;
  private readonly endListeners: ((peerId: string, id?: string) => void)[] = [];
  private readonly write = pLimit(1);
  /** A broadcast wakes thousands of links at once, and a statement for each would take every connection. */
  private readonly claims = new GroupCommitQueue<QueueWindow, DueMessage[]>(
    (windows) => this.repository.claimDue(windows, this.clock.date()),
    { concurrency: 2, maxGroupSize: MAX_CLAIMS_IN_A_STATEMENT },
  );
  private readonly ended;
  private readonly listeners: ((peerId: string, isPoll: boolean) => void)[] = [];
  /** Calls the listeners now. */
  readonly lookForWaiting: () => Promise<void>;

  constructor(
    private readonly repository: MessageRepository,
    private readonly authority: AuthorityService,
    private readonly access: AccessSyncService,
    private readonly clock: HubClock,
    private readonly background: BackgroundService,
    metrics: MetricsService,
    private readonly signals: SignalService,
  ) {
    this.lookForWaiting = signals.watch('messages', async () => {
      for (const identity of await repository.findWaiting())
        for (const listener of this.listeners) listener(idOfIdentity(identity), true);
    });
    signals.onKey('messages', (peerId) => this.listeners.forEach((listener) => listener(peerId, false)));
    signals.onKey('message-ends', (peerId) => this.endListeners.forEach((listener) => listener(peerId)));
    this.ended = metrics.counter('messages', 'Messages to peers that this replica saw to their end.', ['status']);
    // One write at a time, as two that hold the same messages in another order would deadlock.
    const record = (entries: MessageProgress[]) => this.write(() => repository.recordProgress(entries));
    this.sentMarks = new WriteBehind<MessageProgress>(background, 'Recording deliveries', (_, later) => later, record);
    this.endings = new WriteBehind<Ending>(
      background,
      'Recording deliveries',
      (_, later) => later,
      async (entries) => {
        await record(entries);
        this.announceEnds(entries);
      },
    );
  }

  /** Claims the oldest messages still owed to a peer. They are marked as dispatched, so a later failure says that they may have arrived. */
  claim(window: QueueWindow): Promise<DueMessage[]> {
    return this.withoutRevoked(window, () => this.claims.submit(window, { bytes: 0 }));
  }

  /** Like `claim`, for a caller that hands over only what has been claimed before. */
  peek(window: QueueWindow): Promise<OutgoingMessage[]> {
    return this.withoutRevoked(window, () => this.repository.findDue(window, this.clock.date()));
  }

  /** Calls back for a peer that may have open messages: after any replica queues one, and at each poll. */
  onWaiting(listener: (peerId: string, isPoll: boolean) => void): void {
    this.listeners.push(listener);
  }

  /** Wakes whoever works on this peer's queue, on any replica. */
  announce(peerId: string): void {
    this.signals.raiseKey('messages', peerId);
  }

  /** Calls back once the end of a message is stored. Another replica's signal does not say which message it was. */
  onEnded(listener: (peerId: string, id?: string) => void): void {
    this.endListeners.push(listener);
  }

  awaitingAnswer(id: string): void {
    this.sentMarks.add(id, { id, status: 'sent', open: true });
  }

  /** The end is stored with the next write, which begins at once. If a crash loses it, the message is sent again. */
  finish(peerId: string, id: string, { status, reply, error }: MessageOutcome): void {
    this.ended.inc({ status });
    this.sentMarks.delete(id);
    const isFirst = this.endings.isEmpty;
    this.endings.add(id, { peerId, id, status, reply, error: error && printable(error, 1000), open: false });
    if (isFirst) void this.background.run('Recording deliveries', () => nextTurn().then(this.endings.flush));
  }

  /**
   * For a peer that names the message itself. It resolves once the end is stored, and says whether the message is that peer's.
   * A repeat changes nothing.
   */
  async settle(identity: string, id: string, outcome: MessageOutcome): Promise<boolean> {
    const { isOwn, isFirst } = await this.repository.recordAnswer(identity, id, {
      ...outcome,
      error: outcome.error && printable(outcome.error, 1000),
    });
    if (isFirst) {
      this.ended.inc({ status: outcome.status });
      this.announceEnds([{ ...outcome, peerId: idOfIdentity(identity), id: id.toLowerCase(), open: false }]);
    }
    return isOwn;
  }

  async flush(): Promise<void> {
    await this.sentMarks.flush();
    await this.endings.flush();
  }

  private announceEnds(endings: Ending[]): void {
    for (const { peerId, id } of endings) for (const listener of this.endListeners) listener(peerId, id);
    for (const peerId of new Set(endings.map(({ peerId }) => peerId)))
      this.signals.raiseKeyElsewhere('message-ends', peerId);
  }

  /** A route's message fails if its event's publisher was revoked while the message waited. */
  private async withoutRevoked({ identity }: QueueWindow, find: () => Promise<DueMessage[]>): Promise<DueMessage[]> {
    for (;;) {
      const due = await find();
      if (!due[0]) return due;
      await this.access.catchUpWith(due[0].accessVersion);
      const causes = await this.authority.whyEachRevoked(
        due.map(({ publisherId, authority }) => ({ peerId: publisherId, authority })),
      );
      if (!causes.some(Boolean)) return due;
      due.forEach(({ id, dispatched }, index) => {
        const cause = causes[index];
        if (cause)
          this.finish(idOfIdentity(identity), id, {
            status: 'failed',
            error: dispatched ? `${cause} ${MAY_HAVE_ARRIVED}` : cause,
          });
      });
      await this.flush();
    }
  }
}
