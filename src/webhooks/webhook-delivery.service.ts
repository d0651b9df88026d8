import { Injectable } from '@nestjs/common';
import { HUB_ACTOR } from '../audit/audit.service.js';
import type { DbSession } from '../database/database.service.js';
import type { NextStep } from '../database/keyed-workers.js';
import { firstOrThrow } from '../database/queries.js';
import type { EventPage } from '../events/event-reader.service.js';
import type { FollowerRun } from '../events/follower-workers.js';
import { FollowerContext } from '../events/follower.context.js';
import { Followers } from '../events/followers.js';
import { ParallelDeliveryService } from './parallel-delivery.service.js';
import { msUntilRetry, NO_FAILURES, scheduleRetry } from './webhook-retry.js';
import { type Attempt, WebhookSenderService } from './webhook-sender.service.js';
import type { WebhookEntity } from './webhook.entity.js';
import { WebhookRepository } from './webhook.repository.js';
import { WebhookSettings } from './webhook.settings.js';

/** The position is saved at least this often. That bounds what a crash repeats, and stops a replica that has lost its lease. */
const SAVE_INTERVAL_MS = 200;

/** Delivers events to endpoints in the order of the log: durably, and at least once. */
@Injectable()
export class WebhookDeliveryService {
  readonly followers: Followers<WebhookEntity>;

  constructor(
    private readonly repository: WebhookRepository,
    private readonly context: FollowerContext,
    private readonly sender: WebhookSenderService,
    private readonly settings: WebhookSettings,
    parallel: ParallelDeliveryService,
  ) {
    this.followers = new Followers(
      {
        name: 'webhook',
        repository,
        waitMs: (webhook) => msUntilRetry(webhook, context.clock.steadyNow()),
        handle: (...given) => this.deliver(...given),
        parallel,
      },
      context,
    );
  }

  private async deliver(
    webhook: WebhookEntity,
    { events, throughSeq }: EventPage,
    { lease, outdated }: FollowerRun,
  ): Promise<NextStep> {
    const post = this.sender.posterFor(webhook, lease.ended);
    let saved = webhook;
    let attempts: Attempt[] = [];
    let changes: Partial<WebhookEntity> = {};
    const save = async () => {
      const [before, made, changed] = [saved, attempts, changes];
      if (made.length === 0) return;
      saved = { ...before, ...changed };
      attempts = [];
      changes = {};
      await lease.transaction((transaction) => this.record(transaction, before, made, changed));
    };
    // A timer, so that an endpoint which hangs does not keep earlier deliveries from being saved.
    let saving: Promise<void> | undefined;
    const timer = setTimeout(() => {
      saving = this.context.background.run('Saving deliveries', save);
    }, SAVE_INTERVAL_MS);
    const endAt = performance.now() + SAVE_INTERVAL_MS;

    try {
      for (const event of events) {
        const attempt = outdated.aborted ? undefined : await post(event);
        if (!attempt) break;
        attempts.push(attempt);
        if (attempt.error) {
          const retry = scheduleRetry(
            { ...saved, ...changes },
            attempt,
            this.settings.maxAttempts,
            this.context.clock.steadyNow(),
          );
          changes = { ...changes, ...retry };
          break;
        }
        changes = { position: event === events.at(-1) ? throughSeq : event.seq, ...NO_FAILURES };
        if (saving !== undefined || performance.now() >= endAt) break;
      }
    } finally {
      clearTimeout(timer);
      await saving;
    }
    await save();
    return 'more';
  }

  private async record(
    transaction: DbSession,
    webhook: WebhookEntity,
    attempts: Attempt[],
    changes: Partial<WebhookEntity>,
  ): Promise<void> {
    const { id } = webhook;
    const current = await this.repository.lock(transaction, id);
    if (!current) return;
    await this.repository.insertAttempts(attempts, transaction);
    if (current.movedAtRevision > webhook.revision) return;
    const { revision } = current;

    // An admin may have changed something else meanwhile, such as the secret. The deliveries still count, but a failure does not.
    const { position } = changes;
    const wasChanged = revision !== webhook.revision;
    if (wasChanged && position === undefined) return;
    const firstSeq = firstOrThrow(attempts).eventSeq;
    const saved = await this.followers.save(
      transaction,
      { ...webhook, revision },
      firstSeq,
      wasChanged ? { position, ...NO_FAILURES } : changes,
    );
    if (saved && !wasChanged && changes.enabled === false)
      await this.context.audit.record(transaction, HUB_ACTOR, {
        action: 'webhook.disable',
        detail: `${id}: ${changes.error ?? ''}.`,
      });
  }
}
