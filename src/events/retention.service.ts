import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { HubSettings } from '../config/hub.settings.js';
import type { DbSession } from '../database/database.service.js';
import { LeaseService } from '../database/lease.service.js';
import { lock } from '../database/locks.js';
import type { Queries } from '../database/queries.js';
import { secondsSince } from '../observability/lag.js';
import { type Finding, WarningsService } from '../observability/warnings.service.js';
import type { LogStatus } from '../wire/api.js';
import { DAY_MS } from '../wire/clock.js';
import { durationInWords } from '../wire/warnings.js';
import { EventReaderService } from './event-reader.service.js';
import { EventRepository } from './event.repository.js';

/** A consumer, webhook or route that has handled the log up to `throughSeq`, and needs the rest kept. */
export interface Hold {
  holder: string;
  throughSeq: number;
}

/** Removes old events, if the operator has asked for that. */
@Injectable()
export class RetentionService {
  private readonly sources: ((transaction?: DbSession) => Promise<Hold[]>)[] = [];

  constructor(
    private readonly repository: EventRepository,
    private readonly reader: EventReaderService,
    private readonly settings: HubSettings,
    private readonly clock: HubClock,
    leases: LeaseService,
    warnings: WarningsService,
  ) {
    const days = settings.eventRetentionDays;
    if (days === undefined) return;
    leases.prune('events', (transaction) => this.prune(transaction, days));
    warnings.register('retention_held', () => this.findHolders(days));
  }

  respectHolds(source: (transaction?: DbSession) => Promise<Hold[]>): void {
    this.sources.push(source);
  }

  /** Keeps pruning away until the commit. A consumer calls this before it moves its hold backwards. */
  async pause(transaction: Queries): Promise<void> {
    await lock(transaction, 'retention');
  }

  /** The protocol no longer needs a pinned event. If retention has passed it already, it goes now. */
  async unpin(transaction: DbSession, seq: number): Promise<void> {
    if (this.settings.eventRetentionDays !== undefined) await this.pause(transaction);
    await this.repository.unpin(transaction, seq);
  }

  async status(): Promise<LogStatus> {
    const { lastSeq, prunedThrough } = await this.reader.bounds();
    const holds = (await this.holds()).filter(({ throughSeq }) => throughSeq < lastSeq);
    return {
      lastEventId: lastSeq > 0 ? String(lastSeq) : null,
      headCursor: this.reader.cursorAt(lastSeq),
      prunedEvents: prunedThrough,
      retentionDays: this.settings.eventRetentionDays ?? null,
      heldBy: holds.map(({ holder, throughSeq }) => ({ holder, cursor: this.reader.cursorAt(throughSeq) })),
    };
  }

  private async holds(transaction?: DbSession): Promise<Hold[]> {
    const holds: Hold[] = [];
    for (const source of this.sources) holds.push(...(await source(transaction)));
    return holds;
  }

  /** Those that keep the log's oldest event, once that is an hour overdue. */
  private async findHolders(days: number): Promise<Finding[]> {
    const { prunedThrough } = await this.reader.bounds();
    const seconds = secondsSince(await this.reader.timeOf(prunedThrough + 1), this.clock.earliest());
    if (seconds < (days * DAY_MS) / 1000 + 3600) return [];
    return (await this.holds())
      .filter(({ throughSeq }) => throughSeq <= prunedThrough)
      .map(({ holder }) => ({
        subject: holder,
        message: `The log keeps growing past its retention, because the ${holder} needs an event from ${durationInWords(seconds)} ago. Let it catch up, discard its dead events, or remove it.`,
      }));
  }

  private async prune(transaction: DbSession, days: number): Promise<boolean> {
    await this.pause(transaction);
    const holds = await this.holds(transaction);
    const unheldThrough = holds.reduce(
      (lowest, { throughSeq }) => Math.min(lowest, throughSeq),
      Number.MAX_SAFE_INTEGER,
    );
    return this.repository.prune(
      transaction,
      this.clock.cutoff(days * DAY_MS),
      new Date(this.clock.latest() + DAY_MS),
      unheldThrough,
    );
  }
}
