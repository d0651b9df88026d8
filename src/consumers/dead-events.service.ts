import { Injectable } from '@nestjs/common';
import { type Actor, AuditService } from '../audit/audit.service.js';
import { DatabaseService, type DbSession } from '../database/database.service.js';
import { chunksOf } from '../database/steps.js';
import { EventReaderService } from '../events/event-reader.service.js';
import type { PageQueryDto } from '../http/paging.dto.js';
import { numberAfter, toPage } from '../http/paging.js';
import { Problem } from '../http/problem.js';
import { MetricsService } from '../observability/metrics.service.js';
import { WarningsService } from '../observability/warnings.service.js';
import type { Page } from '../wire/api.js';
import { RawJson } from '../wire/json-text.js';
import { ConsumerQueueService, noSuchConsumer } from './consumer-queue.service.js';
import type { ConsumerEntity } from './consumer.entity.js';
import { type ConsumerKey, ConsumerRepository } from './consumer.repository.js';
import { type DeadEvent, DeadEventRepository } from './dead-event.repository.js';

const STEP = 1000;

/** The events whose attempts are used up, of a consumer or a parallel webhook. */
@Injectable()
export class DeadEventsService {
  constructor(
    private readonly repository: DeadEventRepository,
    private readonly consumers: ConsumerRepository,
    private readonly queue: ConsumerQueueService,
    private readonly database: DatabaseService,
    private readonly reader: EventReaderService,
    private readonly audit: AuditService,
    statusWarnings: WarningsService,
    metrics: MetricsService,
  ) {
    statusWarnings.register('dead_events', async () =>
      (await consumers.findWithDead()).map(({ id, name, dead }) => {
        const [kind, key] = name === null ? ['webhook', id] : ['consumer', name];
        return {
          subject: `${kind} ${key}`,
          message: `The ${kind} ${key} has ${dead} dead events, which retention keeps. See them with: handfast ${kind}s dead list ${key}`,
        };
      }),
    );
    metrics.gauge(
      'dead_events',
      'Events whose attempts are used up, by consumer name or webhook id.',
      ['owner'],
      async () => (await consumers.findAll()).map(({ id, name, dead }) => [{ owner: name ?? id }, dead]),
    );
  }

  /** By the id of the consumer or webhook. Those that have none are left out. */
  async counts(): Promise<Map<string, number>> {
    return new Map((await this.consumers.findWithDead()).map(({ id, dead }) => [id, dead]));
  }

  /** Oldest first. A webhook that has never been parallel has none. */
  async list(key: ConsumerKey, query: PageQueryDto): Promise<Page<RawJson>> {
    const consumer = await this.upToDate(key);
    const rows = consumer ? await this.repository.findAfter(consumer.id, numberAfter(query) ?? 0, query.limit + 1) : [];
    const events = new Map(
      (await this.reader.readListed(rows.map(({ seq }) => seq))).map((event) => [event.seq, event]),
    );
    // A page of large events is shorter, and the row after it shows that there are more.
    const limit = Math.min(query.limit, Math.max(1, events.size));
    return toPage(
      rows.slice(0, limit + 1),
      { limit },
      ({ seq }) => seq,
      ({ seq, attempts, error }) => {
        const event = events.get(seq);
        if (!event) throw new Problem(409, 'changed_meanwhile', 'The list has just changed. Ask again.');
        return new RawJson(this.reader.toJson(event, `,"attempt":${attempts},"error":${JSON.stringify(error)}`));
      },
    );
  }

  /** Without `eventIds`, all. Returns how many there were. */
  async resolve(actor: Actor, key: ConsumerKey, action: 'retry' | 'discard', eventIds?: string[]): Promise<number> {
    if (!(await this.upToDate(key))) return 0;
    const step = (find: (id: string, transaction: DbSession) => Promise<DeadEvent[]>) =>
      this.resolveSome(actor, key, action, find);
    let total = 0;
    if (eventIds) {
      for (const seqs of chunksOf(eventIds.map(Number), STEP))
        total += (await step((id, transaction) => this.repository.findListed(transaction, id, seqs))).length;
      return total;
    }
    for (let afterSeq = 0; ;) {
      const events = await step((id, transaction) => this.repository.findAfter(id, afterSeq, STEP, transaction));
      total += events.length;
      if (events.length < STEP) return total;
      afterSeq = events.at(-1)?.seq ?? afterSeq;
    }
  }

  private resolveSome(
    actor: Actor,
    key: ConsumerKey,
    action: 'retry' | 'discard',
    find: (id: string, transaction: DbSession) => Promise<DeadEvent[]>,
  ): Promise<DeadEvent[]> {
    const remove = async (consumer: ConsumerEntity, transaction: DbSession) => {
      const { id, name } = consumer;
      const events = await find(id, transaction);
      if (events.length === 0) return events;
      await this.repository.delete(
        transaction,
        id,
        events.map(({ seq }) => seq),
      );
      consumer.dead -= events.length;
      await this.consumers.update(transaction, { id }, { dead: consumer.dead });
      await this.audit.record(transaction, actor, {
        action: `${name === null ? 'webhook' : 'consumer'}.dead.${action}`,
        detail: `${name ?? id}: ${events.length} events.`,
      });
      return events;
    };
    if (action === 'retry') {
      return this.queue.change(key, async (queue, transaction) => {
        const events = await remove(queue.consumer, transaction);
        await queue.revive(events);
        return events;
      });
    }
    return this.database.transaction(async (transaction) => {
      const consumer = await this.consumers.lock(transaction, key);
      return consumer ? remove(consumer, transaction) : [];
    });
  }

  /** An event whose last lease has run out is dead, whether or not a worker has come since. */
  private async upToDate(key: ConsumerKey): Promise<ConsumerEntity | null> {
    const consumer = await this.consumers.find(key);
    if (!consumer && 'name' in key) throw noSuchConsumer(key);
    if (consumer?.claimed) while (await this.queue.change(key, (queue) => queue.expireLeasesAndDelays()));
    return consumer;
  }
}
