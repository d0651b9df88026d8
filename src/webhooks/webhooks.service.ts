import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import type { Actor } from '../audit/audit.service.js';
import { ConsumersService } from '../consumers/consumers.service.js';
import { DeadEventsService } from '../consumers/dead-events.service.js';
import type { DbSession } from '../database/database.service.js';
import { unmatched } from '../events/event-filter.js';
import { EventReaderService } from '../events/event-reader.service.js';
import { FollowerContext } from '../events/follower.context.js';
import { filterOf } from '../events/follower.entity.js';
import type { Followers } from '../events/followers.js';
import { Problem } from '../http/problem.js';
import { VaultService } from '../keys/vault.service.js';
import { WarningsService } from '../observability/warnings.service.js';
import type { EventFilter, WebhookDelivery, WebhookOrder } from '../wire/api.js';
import { DAY_MS } from '../wire/clock.js';
import { ParallelDeliveryService } from './parallel-delivery.service.js';
import { newSecret } from './signature.js';
import { TargetPolicyService } from './target-policy.service.js';
import type { WebhookAttemptEntity } from './webhook-attempt.entity.js';
import { WebhookDeliveryService } from './webhook-delivery.service.js';
import { NO_FAILURES } from './webhook-retry.js';
import { purposeOf } from './webhook-sender.service.js';
import { loadUrl, storeUrl } from './webhook-url.js';
import type { WebhookEntity } from './webhook.entity.js';
import { WebhookRepository } from './webhook.repository.js';
import { WebhookSettings } from './webhook.settings.js';

const DEFAULT_CONCURRENCY = 32;

function checkConcurrency(order: WebhookOrder, concurrency: number | undefined): void {
  if (order === 'log' && concurrency !== undefined && concurrency !== 1)
    throw Problem.invalid({
      field: 'concurrency',
      message: 'needs the order peer or none, as log order is one at a time',
    });
}

/** What an admin does with webhooks. */
@Injectable()
export class WebhooksService implements OnApplicationBootstrap {
  readonly followers: Followers<WebhookEntity>;

  constructor(
    private readonly parallel: ParallelDeliveryService,
    private readonly consumers: ConsumersService,
    private readonly dead: DeadEventsService,
    private readonly repository: WebhookRepository,
    private readonly context: FollowerContext,
    delivery: WebhookDeliveryService,
    private readonly targetPolicy: TargetPolicyService,
    private readonly reader: EventReaderService,
    private readonly vault: VaultService,
    settings: WebhookSettings,
    statusWarnings: WarningsService,
  ) {
    this.followers = delivery.followers;
    context.leases.prune('webhook_attempts', (transaction) =>
      repository.deleteAttemptsBefore(transaction, context.clock.cutoff(settings.attemptHistoryDays * DAY_MS)),
    );
    statusWarnings.register('filter_unmatched', async () =>
      (await this.followers.all()).flatMap((webhook) =>
        unmatched(context.registry, `webhook ${webhook.id}`, filterOf(webhook)),
      ),
    );
    statusWarnings.register('webhook_failing', async () =>
      (await this.followers.all()).flatMap(({ id, url, enabled, error }) =>
        error
          ? {
              subject: `webhook ${id}`,
              message: `The webhook ${id} to ${new URL(url).origin} is ${enabled ? 'failing' : 'disabled'}: ${error}.`,
            }
          : [],
      ),
    );
  }

  /** The first release stored URLs as plain text, and a migration has no key to seal them with. */
  async onApplicationBootstrap(): Promise<void> {
    for (const { id, url, sealedUrl } of await this.repository.findAll())
      if (!sealedUrl) await this.repository.sealUrl(id, storeUrl(this.vault, id, url));
  }

  urlOf(webhook: WebhookEntity): string {
    return loadUrl(this.vault, webhook);
  }

  async create(
    actor: Actor,
    url: string,
    filter: EventFilter,
    { order = 'log', concurrency }: WebhookDelivery,
  ): Promise<{ webhook: WebhookEntity; secret: string }> {
    this.targetPolicy.check(url);
    checkConcurrency(order, concurrency);
    const secret = newSecret();
    const webhook = await this.followers.create(
      actor,
      ['filter', filter],
      `to ${new URL(url).origin}`,
      (id) => ({
        ...storeUrl(this.vault, id, url),
        sealedSecret: this.vault.seal(secret, purposeOf(id)),
        sealedPreviousSecret: null,
        previousSecretUntil: null,
        ordering: order,
        movedAtRevision: 0,
        concurrency: (order === 'log' ? undefined : concurrency) ?? DEFAULT_CONCURRENCY,
        ...NO_FAILURES,
      }),
      (row, transaction) => this.parallel.restart(transaction, row, row.position),
    );
    return { webhook, secret };
  }

  update(
    actor: Actor,
    id: string,
    { url, enabled, order, concurrency }: WebhookDelivery & { url?: string; enabled?: boolean },
  ): Promise<WebhookEntity> {
    if (url !== undefined) this.targetPolicy.check(url);
    const action = enabled === undefined ? 'update' : enabled ? 'resume' : 'disable';
    return this.followers.change(actor, id, action, async (row, transaction) => {
      checkConcurrency(order ?? row.ordering, concurrency);
      return {
        ...(url !== undefined && storeUrl(this.vault, row.id, url)),
        ...(order && order !== row.ordering && (await this.reorder(transaction, row, order))),
        concurrency: concurrency ?? row.concurrency,
        enabled: enabled ?? row.enabled,
        ...((enabled ?? row.enabled) && NO_FAILURES),
      };
    });
  }

  remove(actor: Actor, id: string): Promise<void> {
    return this.followers.remove(actor, id, (transaction) => this.consumers.removeWebhookQueue(transaction, id));
  }

  async resolveDead(actor: Actor, id: string, action: 'retry' | 'discard', eventIds?: string[]): Promise<number> {
    const webhook = await this.followers.get(id);
    const key = { id: webhook.id };
    if (action === 'discard') return this.dead.resolve(actor, key, action, eventIds);
    if (webhook.ordering === 'log') {
      if (!(await this.dead.counts()).has(webhook.id)) return 0;
      throw new Problem(
        409,
        'in_log_order',
        'A webhook in log order cannot go back to single events. Set its order to peer or none, or replay it.',
      );
    }
    const count = await this.dead.resolve(actor, key, action, eventIds);
    // A new revision wakes its worker.
    if (count > 0) await this.followers.change(actor, id, 'update', () => ({}));
    return count;
  }

  async rotateSecret(actor: Actor, id: string, overlapSeconds: number): Promise<string> {
    const secret = newSecret();
    await this.followers.change(actor, id, 'rotate', (row) => ({
      sealedSecret: this.vault.seal(secret, purposeOf(row.id)),
      sealedPreviousSecret: row.sealedSecret,
      previousSecretUntil: this.context.clock.date(overlapSeconds * 1000),
    }));
    return secret;
  }

  /** With `eventId`, only if that is the next event, so that a repeated call cannot skip two. */
  async skip(actor: Actor, id: string, eventId?: string): Promise<WebhookEntity> {
    const seen = await this.followers.get(id);
    if (seen.ordering !== 'log')
      throw new Problem(
        409,
        'nothing_to_skip',
        'Only a webhook in log order gets stuck at an event. This one sets a failing event aside by itself.',
      );
    const [next] = (await this.reader.read(seen.position, filterOf(seen), 1)).events;
    return this.followers.change(actor, id, 'skip', ({ position }) => {
      if (!next || position < seen.position || position >= next.seq)
        throw new Problem(409, 'nothing_to_skip', 'No event is waiting for this webhook, or it has just moved on.');
      if (eventId !== undefined && eventId !== String(next.seq))
        throw Problem.conflict('not_next', 'eventId', `is not the next event, which is ${next.seq}`);
      return { position: next.seq, ...NO_FAILURES };
    });
  }

  /** Without a cursor, from the oldest event that is kept. */
  replay(actor: Actor, id: string, cursor: string | undefined): Promise<WebhookEntity> {
    return this.followers.change(actor, id, 'replay', async (row, transaction) => {
      await this.context.retention.pause(transaction);
      const bounds = await this.reader.bounds(transaction);
      const position = cursor === undefined ? bounds.prunedThrough : this.reader.seqOf(cursor);
      this.reader.checkPosition(position, bounds);
      await this.parallel.restart(transaction, row, position);
      return { position, movedAtRevision: row.revision + 1, enabled: true, ...NO_FAILURES };
    });
  }

  /** Newest first. */
  async attempts(id: string, beforeId: number | undefined, limit: number): Promise<WebhookAttemptEntity[]> {
    await this.followers.get(id);
    await this.parallel.flush();
    return this.repository.listAttempts(id, beforeId, limit);
  }

  /** It goes on from its oldest unfinished event, so later ones that it had delivered come again. */
  private async reorder(
    transaction: DbSession,
    webhook: WebhookEntity,
    ordering: WebhookOrder,
  ): Promise<Partial<WebhookEntity>> {
    await this.context.retention.pause(transaction);
    const position = (await this.consumers.stopWebhookQueue(transaction, webhook.id)) ?? webhook.position;
    await this.parallel.restart(transaction, { ...webhook, ordering }, position);
    return { ordering, position, movedAtRevision: webhook.revision + 1 };
  }
}
