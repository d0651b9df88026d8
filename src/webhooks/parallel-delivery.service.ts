import { Injectable } from '@nestjs/common';
import { HUB_ACTOR } from '../audit/audit.service.js';
import { type ClaimedEvent, ConsumerQueueService } from '../consumers/consumer-queue.service.js';
import type { ConsumerKey } from '../consumers/consumer.repository.js';
import { ConsumersService } from '../consumers/consumers.service.js';
import type { DbSession } from '../database/database.service.js';
import type { NextStep } from '../database/keyed-workers.js';
import { chunksOf } from '../database/steps.js';
import { WriteBehind } from '../database/write-behind.js';
import { MAX_COUNTED } from '../events/event-reader.service.js';
import type { FollowerRun, ParallelKind } from '../events/follower-workers.js';
import { FollowerContext } from '../events/follower.context.js';
import { Problem } from '../http/problem.js';
import type { BacklogDocument } from '../wire/api.js';
import { type Claimable, type ClaimSource, ClaimWorker } from '../wire/claim-worker.js';
import type { NackOptions } from '../wire/consumer-api.js';
import { GONE, retryPauseMs } from './webhook-retry.js';
import { type Attempt, WebhookSenderService } from './webhook-sender.service.js';
import type { WebhookEntity } from './webhook.entity.js';
import { WebhookRepository } from './webhook.repository.js';
import { WebhookSettings } from './webhook.settings.js';

/** Short, as it is also how long a dead replica's deliveries wait. A live one extends it. */
const LEASE_SECONDS = 12;
/** After this many failures in a row the endpoint counts as down, and gets one round of deliveries a second. */
const FAILURES_UNTIL_DOWN = 256;
const DOWN_PAUSE_MS = 1000;

type Delivery = ClaimedEvent & Claimable;

/** Delivers to webhooks in `peer` or `none` order, each as the one worker of a consumer of its own. */
@Injectable()
export class ParallelDeliveryService implements ParallelKind<WebhookEntity> {
  private readonly attempts: WriteBehind<Attempt>;
  private readonly health: WriteBehind<{ webhook: WebhookEntity; failures: number; error: string | null }>;
  private attemptCount = 0;

  constructor(
    private readonly repository: WebhookRepository,
    private readonly consumers: ConsumersService,
    private readonly queue: ConsumerQueueService,
    private readonly sender: WebhookSenderService,
    private readonly context: FollowerContext,
    private readonly settings: WebhookSettings,
  ) {
    const { background } = context;
    this.attempts = new WriteBehind<Attempt>(
      background,
      'Recording attempts',
      (_, later) => later,
      async (attempts) => {
        for (const chunk of chunksOf(attempts)) await repository.insertAttempts(chunk);
      },
    );
    this.health = new WriteBehind(
      background,
      'Recording attempts',
      (_, later) => later,
      async (entries) => {
        for (const { webhook, failures, error } of entries) await repository.recordHealth(webhook, { failures, error });
      },
    );
  }

  applies({ ordering }: WebhookEntity): boolean {
    return ordering !== 'log';
  }

  /** Makes the webhook's queue fit its order, beginning after `position`. What it had under way is forgotten. */
  async restart(transaction: DbSession, { id, filter, ordering }: WebhookEntity, position: number): Promise<void> {
    if (ordering === 'log') return;
    const terms = { filter, ordering, leaseSeconds: LEASE_SECONDS, maxAttempts: this.settings.maxAttempts };
    await this.consumers.restartWebhookQueue(transaction, id, terms, position);
  }

  async progressOf({ id }: WebhookEntity): Promise<BacklogDocument & { position: number }> {
    const { consumer, pending, oldestPendingAt, finishedThrough } = await this.consumers.progressOf({ id });
    return { pending: Math.min(MAX_COUNTED, pending + consumer.claimed), oldestPendingAt, position: finishedThrough };
  }

  async flush(): Promise<void> {
    await this.attempts.flush();
    await this.health.flush();
  }

  async handle(
    webhook: WebhookEntity,
    { lease, outdated }: FollowerRun,
  ): Promise<NextStep | { finishedThrough: number }> {
    const { id, ordering, concurrency } = webhook;
    const { clock } = this.context;
    const post = this.sender.posterFor(webhook, lease.ended);
    const state = { failures: webhook.failures, goneError: null as string | null };
    const handle = async ({ event, attempt: number }: Delivery): Promise<NackOptions | undefined> => {
      const attempt = await post(event);
      if (!attempt) return { attempted: false };
      const { status, error, askedToWaitMs } = attempt;
      this.attempts.add(String(this.attemptCount++), attempt);
      if (error || state.failures > 0) {
        state.failures = error ? state.failures + 1 : 0;
        this.health.add(id, { webhook, failures: state.failures, error });
      }
      if (!error) return undefined;
      if (status === GONE) state.goneError = error;
      if (status === GONE || state.failures >= FAILURES_UNTIL_DOWN) worker.stop();
      return status === GONE
        ? { attempted: false }
        : { error, delaySeconds: retryPauseMs(number, askedToWaitMs) / 1000 };
    };
    const worker: ClaimWorker<Delivery> = new ClaimWorker(this.sourceFor({ id }), {
      order: ordering === 'peer' ? 'peer' : 'none',
      leaseSeconds: LEASE_SECONDS,
      concurrency,
      handle,
      untilIdle: true,
      // The next poll starts the run again.
      shouldRetry: () => false,
      clock,
      elapsed: () => clock.elapsed(),
    });

    const stop = () => worker.stop();
    outdated.addEventListener('abort', stop);
    try {
      if (!outdated.aborted) await worker.run();
      await this.flush();
      if (state.goneError)
        await lease.transaction((transaction) => this.disable(transaction, webhook, state.goneError));
      if (state.failures >= FAILURES_UNTIL_DOWN) return DOWN_PAUSE_MS;
      const finishedThrough = await this.consumers.idleThrough({ id });
      return finishedThrough === undefined ? 'idle' : { finishedThrough };
    } catch (error) {
      // The webhook has been removed, or has gone back to log order.
      if (error instanceof Problem && error.status === 404) return 'idle';
      throw error;
    } finally {
      outdated.removeEventListener('abort', stop);
    }
  }

  private sourceFor(key: ConsumerKey): ClaimSource<Delivery> {
    const { queue } = this;
    return {
      claim: async (options, signal) =>
        (await queue.claim(key, options, signal)).map((claimed) => ({ ...claimed, peerId: claimed.event.peerId })),
      ack: (receipts) => queue.settle(key, { action: 'ack', receipts }),
      nack: (receipts, options) => queue.settle(key, { action: 'nack', receipts, ...options }),
      extend: (receipts) => queue.settle(key, { action: 'extend', receipts }),
    };
  }

  private async disable(transaction: DbSession, webhook: WebhookEntity, error: string | null): Promise<void> {
    if (await this.repository.recordHealth(webhook, { enabled: false, error }, transaction))
      await this.context.audit.record(transaction, HUB_ACTOR, {
        action: 'webhook.disable',
        detail: `${webhook.id}: ${error ?? ''}.`,
      });
  }
}
