import pLimit from 'p-limit';
import type { HubClock } from '../config/hub-clock.js';
import { POLL_INTERVAL_MS } from '../database/signal.service.js';
import { GroupCommitQueue } from '../events/group-commit-queue.js';
import type { EventDispatcherService, Subscription } from '../events/event-dispatcher.service.js';
import { filterOf } from '../events/follower.entity.js';
import { deferred } from '../wire/async.js';
import type { Cancel } from '../wire/clock.js';
import type { LockedQueue, Settlement } from './locked-queue.js';

/** What this replica's calls to one consumer share: their turns at its lock, and the wait for something to claim. */
export class ConsumerCoordinator {
  /** Calls wait here, and not on a database connection. */
  readonly inTurn = pLimit(1);
  readonly settlements: GroupCommitQueue<Settlement, string[]>;
  /** Rises whenever there may be something new to claim. */
  version = 0;
  /** The version at which a claim last found nothing, so that waiting claims need not each query the database. */
  emptyAt = -1;
  users = 0;
  private readonly waiters = new Set<() => void>();
  private watched?: { queueId: string; subscription: Subscription };
  private position = 0;
  private cancelTimer?: Cancel;

  constructor(
    settle: (settlements: Settlement[]) => Promise<string[][]>,
    private readonly dispatcher: EventDispatcherService,
    private readonly clock: HubClock,
  ) {
    this.settlements = new GroupCommitQueue((settlements) => this.inTurn(() => settle(settlements)));
  }

  wake(): void {
    this.version++;
    for (const waiter of this.waiters) waiter();
  }

  /** After a claim has found nothing: wakes for the next event that matches, when a lease or a delay ends, and at each poll. */
  watch(consumer: LockedQueue['consumer']): void {
    const { queueId, position, wakeAt } = consumer;
    this.position = position;
    if (this.watched?.queueId !== queueId) {
      this.watched?.subscription.close();
      this.watched = {
        queueId,
        subscription: this.dispatcher.subscribe(filterOf(consumer), () => this.wakeIfMatched()),
      };
    }
    this.wakeIfMatched();
    this.cancelTimer?.();
    const untilWakeMs = Math.max(0, (wakeAt ?? Infinity) - this.clock.steadyNow());
    if (untilWakeMs === 0) this.wake();
    else this.cancelTimer = this.clock.after(Math.min(POLL_INTERVAL_MS, untilWakeMs), () => this.wake());
  }

  /** Resolves once the version has moved on from the empty one, or when `signal` aborts. */
  async nextChange(signal: AbortSignal): Promise<void> {
    if (this.emptyAt !== this.version || signal.aborted) return;
    const { promise, resolve } = deferred();
    const waiter = () => resolve();
    this.waiters.add(waiter);
    signal.addEventListener('abort', waiter);
    await promise;
    this.waiters.delete(waiter);
    signal.removeEventListener('abort', waiter);
  }

  close(): void {
    this.watched?.subscription.close();
    this.cancelTimer?.();
  }

  private wakeIfMatched(): void {
    const matchedThrough = this.watched?.subscription.matchedThrough ?? Infinity;
    if (matchedThrough !== Infinity && matchedThrough > this.position) this.wake();
  }
}
