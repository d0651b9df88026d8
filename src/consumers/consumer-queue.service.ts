import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { DatabaseService, type DbSession } from '../database/database.service.js';
import { SignalService } from '../database/signal.service.js';
import { EventDispatcherService } from '../events/event-dispatcher.service.js';
import { EventReaderService } from '../events/event-reader.service.js';
import type { StoredEvent } from '../events/event.entity.js';
import { Problem } from '../http/problem.js';
import { MetricsService } from '../observability/metrics.service.js';
import type { ClaimOptions } from '../wire/consumer-api.js';
import { quote } from '../wire/text.js';
import { ConsumerBatchRepository } from './consumer-batch.repository.js';
import { ConsumerCoordinator } from './consumer-coordinator.js';
import { type ConsumerKey, ConsumerRepository } from './consumer.repository.js';
import { DeadEventRepository } from './dead-event.repository.js';
import { type EventClaim, LockedQueue, type Settlement } from './locked-queue.js';

const TOPIC = 'consumers';
/** A nominal size. With it, the queue's limit of 4 MiB keeps a commit to about 4,000 receipts. */
const RECEIPT_WEIGHT_BYTES = 1000;

export interface ClaimedEvent extends EventClaim {
  event: StoredEvent;
}

export const noSuchConsumer = (key: ConsumerKey): Problem =>
  Problem.notFound(`consumer ${quote('name' in key ? key.name : key.id)}`, 'consumers');

const signalKeyOf = (key: ConsumerKey) => ('name' in key ? `name/${key.name}` : `id/${key.id}`);

/** Claims, leases and acknowledgements, for consumers and for parallel webhooks. */
@Injectable()
export class ConsumerQueueService {
  private readonly coordinators = new Map<string, ConsumerCoordinator>();
  private readonly outcomes;

  constructor(
    private readonly consumers: ConsumerRepository,
    private readonly batches: ConsumerBatchRepository,
    private readonly dead: DeadEventRepository,
    private readonly database: DatabaseService,
    private readonly reader: EventReaderService,
    private readonly dispatcher: EventDispatcherService,
    private readonly signals: SignalService,
    private readonly clock: HubClock,
    metrics: MetricsService,
  ) {
    signals.onKey(TOPIC, (key) => this.coordinators.get(key)?.wake());
    this.outcomes = metrics.counter(
      'consumer_events',
      'Events that workers and parallel webhooks claimed or settled on this replica.',
      ['action'],
    );
  }

  /** Returns as soon as there is something, and with nothing once the time is up or `signal` aborts. */
  async claim(
    key: ConsumerKey,
    { limit = 100, perPeer = limit, waitSeconds = 0 }: ClaimOptions,
    signal: AbortSignal,
    onWait?: () => void,
  ): Promise<ClaimedEvent[]> {
    const over = new AbortController();
    const end = () => over.abort(null);
    const cancel = waitSeconds > 0 ? this.clock.after(waitSeconds * 1000, end) : end();
    signal.addEventListener('abort', end);
    try {
      const claims = await this.withCoordinator(key, async (coordinator) => {
        for (let isFirst = true; !signal.aborted; isFirst = false) {
          const found = await coordinator.inTurn(() =>
            isFirst || coordinator.emptyAt !== coordinator.version
              ? this.claimOnce(key, coordinator, limit, perPeer, waitSeconds > 0)
              : 'nothing',
          );
          if (found === 'look again') continue;
          if (found !== 'nothing') return found;
          onWait?.();
          await coordinator.nextChange(over.signal);
          if (over.signal.aborted) break;
        }
        return [];
      });
      return await this.withEvents(key, claims);
    } finally {
      cancel?.();
      signal.removeEventListener('abort', end);
    }
  }

  /** Resolves with the stale receipts once the change is on disk. */
  async settle(key: ConsumerKey, settlement: Settlement): Promise<string[]> {
    if ('tags' in key && key.tags && !(await this.consumers.find(key))) throw noSuchConsumer(key);
    const stale = await this.withCoordinator(key, (coordinator) =>
      coordinator.settlements.submit(settlement, { bytes: RECEIPT_WEIGHT_BYTES * settlement.receipts.length }),
    );
    this.outcomes.inc({ action: settlement.action }, settlement.receipts.length - stale.length);
    return stale;
  }

  /** For events that no worker has seen. They come again, and the claim does not count as an attempt. */
  async release(key: ConsumerKey, claims: EventClaim[]): Promise<void> {
    if (claims.length > 0)
      await this.settle(key, { action: 'nack', receipts: claims.map(({ receipt }) => receipt), attempted: false });
  }

  /** Works on the consumer's queue in one transaction, and then wakes the claims that this concerns. */
  async change<Result>(
    key: ConsumerKey,
    work: (queue: LockedQueue, transaction: DbSession) => Promise<Result>,
  ): Promise<Result> {
    const { result, shouldWakeClaims } = await this.database.transaction(async (transaction) => {
      const consumer = await this.consumers.lock(transaction, key);
      if (!consumer?.queueId) throw noSuchConsumer(key);
      const store = { transaction, batches: this.batches, dead: this.dead };
      const queue = new LockedQueue({ ...consumer, queueId: consumer.queueId }, store, this.clock.steadyNow());
      return { result: await work(queue, transaction), shouldWakeClaims: queue.shouldWakeClaims };
    });
    if (shouldWakeClaims) this.announce(key);
    return result;
  }

  announce(key: ConsumerKey): void {
    this.signals.raiseKey(TOPIC, signalKeyOf(key));
  }

  private async claimOnce(
    key: ConsumerKey,
    coordinator: ConsumerCoordinator,
    limit: number,
    perPeer: number,
    willWait: boolean,
  ): Promise<EventClaim[] | 'nothing' | 'look again'> {
    const { version } = coordinator;
    const { claims, consumer, hasMore } = await this.change(key, async (queue) => {
      const hasMoreToExpire = await queue.expireLeasesAndDelays();
      await queue.batchNewEvents();
      const { position, lastSeq } = queue.consumer;
      return {
        claims: await queue.claim(limit, perPeer),
        consumer: queue.consumer,
        hasMore: hasMoreToExpire || position < lastSeq,
      };
    });
    if (claims.length > 0) return claims;
    if (hasMore) return 'look again';
    coordinator.emptyAt = version;
    // Other waiting claims will rely on this empty result, so the coordinator has to watch for them too.
    if (willWait || coordinator.users > 1) coordinator.watch(consumer);
    return 'nothing';
  }

  /** Payloads are read after the commit, so that other workers need not wait for that. What does not fit one answer is put back. */
  private async withEvents(key: ConsumerKey, claims: EventClaim[]): Promise<ClaimedEvent[]> {
    if (claims.length === 0) return [];
    const events = new Map(
      (await this.reader.readListed(claims.map(({ seq }) => seq))).map((event) => [event.seq, event]),
    );
    const claimed: ClaimedEvent[] = [];
    const surplus: EventClaim[] = [];
    for (const claim of claims) {
      const event = events.get(claim.seq);
      if (event) claimed.push({ seq: claim.seq, attempt: claim.attempt, receipt: claim.receipt, event });
      else surplus.push(claim);
    }
    await this.release(key, surplus);
    this.outcomes.inc({ action: 'claim' }, claimed.length);
    return claimed;
  }

  private async withCoordinator<Result>(
    key: ConsumerKey,
    work: (coordinator: ConsumerCoordinator) => Promise<Result>,
  ): Promise<Result> {
    const name = signalKeyOf(key);
    // All callers share the coordinator, so it must not keep the first caller's tag restriction.
    const settle = (settlements: Settlement[]) =>
      this.change('name' in key ? { name: key.name } : key, async (queue) => {
        await queue.expireLeasesAndDelays();
        return queue.settle(settlements);
      });
    const coordinator = this.coordinators.get(name) ?? new ConsumerCoordinator(settle, this.dispatcher, this.clock);
    this.coordinators.set(name, coordinator);
    coordinator.users++;
    try {
      return await work(coordinator);
    } finally {
      if (--coordinator.users === 0) {
        coordinator.close();
        this.coordinators.delete(name);
      }
    }
  }
}
