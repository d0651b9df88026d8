import { Injectable } from '@nestjs/common';
import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { type Actor, AuditService } from '../audit/audit.service.js';
import { HubClock } from '../config/hub-clock.js';
import { HubSettings } from '../config/hub.settings.js';
import { DatabaseService, type DbSession } from '../database/database.service.js';
import { type Lease, LeaseService } from '../database/lease.service.js';
import { checkFilter, type LogFilter, whyNoPeer } from '../events/event-filter.js';
import { EventReaderService, isCursor, MAX_COUNTED } from '../events/event-reader.service.js';
import type { LogBounds } from '../events/event.repository.js';
import { filterOf } from '../events/follower.entity.js';
import { type Hold, RetentionService } from '../events/retention.service.js';
import { Problem } from '../http/problem.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import { ProtocolDriversService } from '../peers/protocol-drivers.service.js';
import { DAY_MS } from '../wire/clock.js';
import type { NewConsumer } from '../wire/consumer-api.js';
import { isWithin, type TagLimit, teamShareOf } from '../wire/tags.js';
import { ConsumerQueueService, noSuchConsumer } from './consumer-queue.service.js';
import type { ConsumerEntity } from './consumer.entity.js';
import { type ConsumerKey, ConsumerRepository, type OldestEvents } from './consumer.repository.js';

/** How long a receipt can still be told to be stale after its event is finished. */
const STALE_CLAIMS_MS = 7 * DAY_MS;
const ADVANCE_INTERVAL_MS = 30_000;

export type QueueTerms = Pick<ConsumerEntity, 'filter' | 'ordering' | 'leaseSeconds' | 'maxAttempts'>;

export interface ConsumerProgress {
  consumer: ConsumerEntity;
  /** Events that wait for a claim. */
  pending: number;
  oldestPendingAt: string | null;
  /** Every matching event up to here is finished or dead. */
  finishedThrough: number;
  warning: string | null;
}

const ownerOf = ({ id, name }: Pick<ConsumerEntity, 'id' | 'name'>) =>
  name === null ? `webhook ${id}` : `consumer ${name}`;

/** Makes and removes consumers, and says how far each has got. */
@Injectable()
export class ConsumersService {
  constructor(
    private readonly registry: PeerRegistryService,
    private readonly repository: ConsumerRepository,
    private readonly queue: ConsumerQueueService,
    private readonly database: DatabaseService,
    private readonly reader: EventReaderService,
    private readonly retention: RetentionService,
    private readonly drivers: ProtocolDriversService,
    private readonly audit: AuditService,
    private readonly settings: HubSettings,
    private readonly clock: HubClock,
    leases: LeaseService,
  ) {
    retention.respectHolds((transaction) => this.holds(transaction));
    leases.everyWhileHeld('advance consumers', ADVANCE_INTERVAL_MS, (lease) => this.passUnwantedEvents(lease));
    leases.prune(
      'consumers',
      async (transaction) =>
        (await repository.deleteOrphans(transaction)) ||
        repository.deleteStaleClaimsBefore(transaction, clock.cutoff(STALE_CLAIMS_MS)),
    );
  }

  /** Says whether it is new. One that exists with another definition is a conflict. */
  async create(
    actor: Actor & { tags?: TagLimit },
    { name, filter = {}, start = 'now', order = 'peer', leaseSeconds = 30, maxAttempts = 10 }: NewConsumer,
  ): Promise<boolean> {
    checkFilter(this.drivers, 'filter', filter);
    await this.registry.refresh();
    const limited: LogFilter = { ...filter, withinTags: actor.tags?.toSorted() };
    const terms = { filter: JSON.stringify(limited), ordering: order, leaseSeconds, maxAttempts };
    return this.database.transaction(async (transaction) => {
      // This also makes concurrent definitions take turns.
      await this.retention.pause(transaction);
      const existing = await this.repository.find({ name }, transaction);
      if (existing) {
        if (!isWithin(filterOf(existing).withinTags, actor.tags))
          throw Problem.conflict(
            'consumer_exists',
            'name',
            "is taken by a consumer outside this token's tags; choose another",
          );
        refuseOtherDefinition(existing, { ...terms, start });
        return false;
      }
      const { maxConsumers } = this.settings;
      if ((await this.repository.countNamed(transaction)) >= maxConsumers)
        throw new Problem(
          409,
          'too_many_consumers',
          `There are ${maxConsumers} consumers already. Remove some, or raise HANDFAST_MAX_CONSUMERS.`,
        );
      const ofTeam = actor.tags ? await this.repository.countLimitedTo(transaction, actor.tags.toSorted()) : 0;
      if (ofTeam >= teamShareOf(maxConsumers))
        throw new Problem(
          409,
          'too_many_consumers',
          `Tokens with these tags have made ${ofTeam} consumers already. Remove some.`,
        );
      const position = this.positionOf(start, await this.reader.bounds(transaction));
      await this.repository.insert(transaction, { ...this.fresh(randomUUID(), terms, position), name, start });
      await this.audit.record(transaction, actor, { action: 'consumer.add', detail: name });
      return true;
    });
  }

  async remove(actor: Actor & { tags?: TagLimit }, name: string): Promise<void> {
    await this.queue.change({ name, tags: actor.tags }, async ({ consumer }, transaction) => {
      await this.repository.delete(transaction, consumer.id);
      await this.audit.record(transaction, actor, { action: 'consumer.remove', detail: name });
    });
    this.queue.announce({ name });
  }

  /** Gives a webhook an empty queue that begins after `position`. Its dead events stay. */
  async restartWebhookQueue(transaction: DbSession, id: string, terms: QueueTerms, position: number): Promise<void> {
    const fresh = this.fresh(id, terms, position);
    const existing = await this.repository.lock(transaction, { id });
    if (existing)
      await this.repository.update(transaction, { id }, { ...fresh, counter: existing.counter, dead: existing.dead });
    else await this.repository.insert(transaction, fresh);
  }

  /** Ends a webhook's queue, and returns the place up to which it had finished everything. Its dead events stay. */
  async stopWebhookQueue(transaction: DbSession, id: string): Promise<number | undefined> {
    await this.repository.lock(transaction, { id });
    const [oldest] = await this.repository.findOldest(id, transaction);
    if (!oldest?.queueId) return undefined;
    await this.repository.update(transaction, { id }, { queueId: null, unfinished: 0, claimed: 0 });
    return finishedThrough(oldest);
  }

  removeWebhookQueue(transaction: DbSession, id: string): Promise<void> {
    return this.repository.delete(transaction, id);
  }

  /** Its position, if nothing before that is unfinished. */
  async idleThrough(key: ConsumerKey): Promise<number | undefined> {
    const consumer = await this.repository.find(key);
    return consumer?.unfinished === 0 ? consumer.position : undefined;
  }

  async progressOf(key: ConsumerKey): Promise<ConsumerProgress> {
    let consumer = await this.repository.find(key);
    if (!consumer) throw noSuchConsumer(key);
    // A lease that has run out no longer counts as claimed, whether or not a worker has come since.
    for (let hasMore = consumer.claimed > 0; hasMore;) {
      ({ hasMore, consumer } = await this.queue.change(key, async (queue) => ({
        hasMore: await queue.expireLeasesAndDelays(),
        consumer: queue.consumer,
      })));
    }
    const [oldest] = await this.repository.findOldest(consumer.id);
    if (!oldest) throw noSuchConsumer(key);
    const { lastSeq } = await this.reader.bounds();
    const ahead = await this.reader.backlogAfter(consumer.position, filterOf(consumer), lastSeq);
    return {
      consumer,
      pending: Math.min(MAX_COUNTED, consumer.unfinished - consumer.claimed + ahead.count),
      oldestPendingAt: await this.reader.timeOf(oldest.unfinishedSeq ?? ahead.firstSeq),
      finishedThrough: finishedThrough(oldest),
      warning: whyNoPeer(this.registry, filterOf(consumer)) ?? null,
    };
  }

  /** Those that are removed meanwhile are left out. */
  async list(afterName: string, limit: number, tags?: TagLimit): Promise<ConsumerProgress[]> {
    const listed: ConsumerProgress[] = [];
    const candidates = await this.repository.list(afterName, tags ? this.settings.maxConsumers : limit);
    for (const { name } of candidates.filter((row) => isWithin(filterOf(row).withinTags, tags)).slice(0, limit)) {
      try {
        listed.push(await this.progressOf({ name: name ?? '', tags }));
      } catch (error) {
        if (!(error instanceof Problem && error.status === 404)) throw error;
      }
    }
    return listed;
  }

  private fresh(id: string, terms: QueueTerms, position: number): ConsumerEntity {
    const now = this.clock.date();
    return {
      ...terms,
      id,
      name: null,
      queueId: randomUUID(),
      start: 'now',
      position,
      counter: 0,
      unfinished: 0,
      claimed: 0,
      dead: 0,
      changedAt: now,
      createdAt: now,
    };
  }

  private positionOf(start: string, bounds: LogBounds): number {
    if (start === 'now') return bounds.lastSeq;
    if (start === 'oldest') return bounds.prunedThrough;
    if (!isCursor(start))
      throw Problem.invalid({ field: 'start', message: 'must be now, oldest or a cursor of the log' });
    const position = this.reader.seqOf(start);
    this.reader.checkPosition(position, bounds);
    return position;
  }

  private async holds(transaction?: DbSession): Promise<Hold[]> {
    return (await this.repository.findOldest(undefined, transaction)).flatMap((oldest) => {
      const throughSeq = Math.min(
        oldest.queueId ? finishedThrough(oldest) : Infinity,
        (oldest.deadSeq ?? Infinity) - 1,
      );
      return throughSeq === Infinity ? [] : { holder: ownerOf(oldest), throughSeq };
    });
  }

  /** A consumer that nobody claims from would otherwise keep retention from events that it does not even want. */
  private async passUnwantedEvents(lease: Lease): Promise<void> {
    const { lastSeq } = await this.reader.bounds();
    for (const { queueId, position, filter } of await this.repository.findAll()) {
      if (queueId === null) continue;
      const through = ((await this.reader.firstAfter(position, filterOf({ filter }), lastSeq)) ?? lastSeq + 1) - 1;
      if (through > position)
        await lease.transaction((transaction) =>
          this.repository.update(transaction, { queueId, position }, { position: through }),
        );
    }
  }
}

const finishedThrough = ({ position, unfinishedSeq }: OldestEvents & { position: number }) =>
  Math.min(position, (unfinishedSeq ?? Infinity) - 1);

function refuseOtherDefinition(existing: ConsumerEntity, wanted: QueueTerms & { start: string }): void {
  const [{ withinTags: limit = null, ...filter }, { withinTags: wantedLimit = null, ...wantedFilter }] = [
    filterOf(existing),
    filterOf(wanted),
  ];
  const fields: [name: string, stored: unknown, given: unknown][] = [
    ['filter', filter, wantedFilter],
    ['tags', limit, wantedLimit],
    ['start', existing.start, wanted.start],
    ['order', existing.ordering, wanted.ordering],
    ['leaseSeconds', existing.leaseSeconds, wanted.leaseSeconds],
    ['maxAttempts', existing.maxAttempts, wanted.maxAttempts],
  ];
  const [field, stored] = fields.find(([, a, b]) => !isDeepStrictEqual(a, b)) ?? [];
  if (field)
    throw Problem.conflict(
      'consumer_exists',
      field,
      `is ${JSON.stringify(stored)} for the consumer ${existing.name ?? ''}; remove it first, or choose another name`,
    );
}
