import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { AccessSyncService, StaleAccess } from '../database/access-sync.service.js';
import type { Queries } from '../database/queries.js';
import { SignalService } from '../database/signal.service.js';
import { WriteHealthService } from '../database/write-health.service.js';
import { MetricsService } from '../observability/metrics.service.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import { RefusalStreaksService } from '../peers/refusal-streaks.service.js';
import { type AppendKind, AppendRepository, type EventRow, type Records } from './append.repository.js';
import type { NewEvent } from './event.entity.js';

/** The writing end of the log. */
@Injectable()
export class EventLogService {
  private readonly appended;

  constructor(
    private readonly registry: PeerRegistryService,
    private readonly repository: AppendRepository,
    private readonly access: AccessSyncService,
    private readonly writes: WriteHealthService,
    private readonly streaks: RefusalStreaksService,
    private readonly signals: SignalService,
    private readonly clock: HubClock,
    metrics: MetricsService,
  ) {
    this.appended = metrics.counter('events', 'Events committed to the log by this replica.', ['protocol']);
  }

  /**
   * Commits events with the rows for each of the kind's records, and returns the number of the first.
   * It throws `AccessLost`, and stores nothing, if a publisher has lost its right by then.
   */
  async append<Rows extends unknown[]>(
    kind: AppendKind<Rows>,
    events: NewEvent[],
    ...rows: Records<Rows>
  ): Promise<number> {
    const firstSeq = await this.access.retryIfStale(() => this.appendWithin(undefined, kind, events, ...rows));
    this.announce(kind, events.length);
    this.streaks.published(kind.protocol, events);
    return firstSeq;
  }

  /** For the last statement of a longer transaction. On `StaleAccess` repeat all of it, and call `announce` after its commit. */
  async appendWithin<Rows extends unknown[]>(
    transaction: Queries | undefined,
    kind: AppendKind<Rows>,
    events: NewEvent[],
    ...rows: Records<Rows>
  ): Promise<number> {
    const { protocol, pinned } = kind;
    const receivedAt = this.clock.date();
    let runStart = 0;
    let authority: string | null = null;
    let tags: string | null = null;
    const eventRows = events.map((event, index): EventRow => {
      const [previous, next] = [events[index - 1], events[index + 1]];
      if (index === runStart || previous?.publisher !== event.publisher)
        authority = event.publisher?.authorize(event.type) ?? null;
      if (index === runStart) tags = (event.tags ?? this.registry.get(event.peerId ?? '')?.tags)?.join(' ') || null;
      const runLength =
        next?.peerId === event.peerId && next.type === event.type && next.tags === event.tags
          ? null
          : index + 1 - runStart;
      runStart += runLength ?? 0;
      return { event, receivedAt, pinned, protocol, runLength, authority, tags };
    });
    const write = () => this.repository.append(kind, this.access.version, eventRows, rows, transaction);
    // An append without events is not refused on a full disk: its rows are pruned soon, and peers need them to stay connected.
    const firstSeq = await (events.length > 0 ? this.writes.guard(write) : write());
    if (firstSeq === undefined) throw new StaleAccess();
    return firstSeq;
  }

  announce({ protocol }: { protocol: string }, count: number): void {
    if (count === 0) return;
    this.appended.inc({ protocol }, count);
    void this.signals.raise('events');
  }
}
