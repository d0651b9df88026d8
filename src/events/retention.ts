import { Injectable } from '@nestjs/common';
import { HubSettings } from '../config/hub-settings.js';
import { Database, onlyRow, type Queries } from '../database/database.js';
import { type Lease, Leases } from '../database/leases.js';
import { lock } from '../database/locks.js';
import type { LogStatus } from '../wire/api.js';
import { Clock, DAY_MS } from '../wire/clock.js';
import { EventReader } from './event-reader.js';

const PRUNE_BATCH = 5000;

/** A consumer inside the hub that has handled the log up to `throughSeq`, and needs the rest kept. */
export interface Hold {
  holder: string;
  throughSeq: number;
}

// Stops at the first event that is too young or still held, so that what is left has no gap.
const PRUNE = `
  with oldest as (
    select seq, received_at from events where seq > (select pruned_through from log_head) order by seq limit ${PRUNE_BATCH}
  ), due as (
    select seq from oldest
    where seq <= $2 and seq < coalesce((select min(seq) from oldest where received_at >= $1), seq + 1)
  ), deleted as (
    delete from events where seq = any(array(table due)) and not pinned
  ), moved as (
    update log_head set pruned_through = (select max(seq) from due) where exists (table due)
  )
  select count(*) from due`;

/** Removes old events, if the operator has asked for that. */
@Injectable()
export class Retention {
  private readonly sources: ((queries: Queries) => Promise<Hold[]>)[] = [];

  constructor(
    private readonly database: Database,
    private readonly reader: EventReader,
    private readonly settings: HubSettings,
    private readonly clock: Clock,
    leases: Leases,
  ) {
    const days = settings.eventRetentionDays;
    if (days !== undefined) leases.duty('prune events', 60_000, (lease) => this.prune(lease, days));
  }

  respectHolds(source: (queries: Queries) => Promise<Hold[]>): void {
    this.sources.push(source);
  }

  /** Keeps pruning away until the commit. A consumer calls this before it moves its hold backwards. */
  async pause(transaction: Queries): Promise<void> {
    await lock(transaction, 'retention');
  }

  /** The protocol no longer needs a pinned event. If retention has passed it already, it goes now. */
  async unpin(transaction: Queries, seq: number): Promise<void> {
    if (this.settings.eventRetentionDays !== undefined) await this.pause(transaction);
    await transaction.rows('delete from events where seq = $1 and seq <= (select pruned_through from log_head)', [seq]);
    await transaction.rows('update events set pinned = false where seq = $1', [seq]);
  }

  async status(): Promise<LogStatus> {
    const { lastSeq, prunedThrough } = await this.reader.bounds();
    const holds = (await this.holds(this.database)).filter(({ throughSeq }) => throughSeq < lastSeq);
    return {
      lastEventId: lastSeq > 0 ? String(lastSeq) : null,
      headCursor: this.reader.cursorAt(lastSeq),
      prunedEvents: prunedThrough,
      retentionDays: this.settings.eventRetentionDays ?? null,
      heldBy: holds.map(({ holder, throughSeq }) => ({ holder, cursor: this.reader.cursorAt(throughSeq) })),
    };
  }

  private async holds(queries: Queries): Promise<Hold[]> {
    const holds: Hold[] = [];
    for (const source of this.sources) holds.push(...(await source(queries)));
    return holds;
  }

  private async prune(lease: Lease, days: number): Promise<void> {
    let pruned = PRUNE_BATCH;
    while (pruned === PRUNE_BATCH && !lease.ended.aborted) {
      pruned = await lease.transaction(async (transaction) => {
        await this.pause(transaction);
        const free = Math.min(
          Number.MAX_SAFE_INTEGER,
          ...(await this.holds(transaction)).map(({ throughSeq }) => throughSeq),
        );
        return onlyRow(await transaction.rows<{ count: number }>(PRUNE, [this.clock.date(-days * DAY_MS), free])).count;
      });
    }
  }
}
