import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { HubSettings } from '../config/hub.settings.js';
import { DAY_MS } from '../wire/clock.js';
import { HubStateRepository } from './hub-state.repository.js';
import { LeaseService } from './lease.service.js';
import { firstOrThrow, type Queries } from './queries.js';
import { WRITE_STEP } from './steps.js';

const HOUR_MS = 3_600_000;
/** A page holds fewer than 200 records, so these hold about a scan step's worth. */
const PAGES_PER_STEP = 100;
const PASSES_PER_PERIOD = 8;

/** For a record's `stored_hour`: whole hours since 1970, which take half the space of a time. */
export const hourOf = (time: number): number => Math.floor(time / HOUR_MS);

export interface IdempotencyTable {
  table: string;
  /** An SQL condition for the records that may go at all. */
  where?: string;
  /** How long a recorded request stays valid, during which its record is part of the replay guard. */
  minAgeMs?: number;
}

interface Pass {
  startedAt: number;
  /** Null once the pass has reached the table's end. */
  nextPage: number | null;
}

const sweep = ({ table, where = 'true' }: IdempotencyTable) => `
  with deleted as (
    delete from ${table} where ctid = any(array(
      select ctid from ${table} where ctid >= $1::tid and ctid < $2::tid and stored_hour < $3 and (${where}) is true limit ${WRITE_STEP}
    )) returning 1
  )
  select count(*) as deleted, pg_relation_size('${table}') / current_setting('block_size')::integer as pages from deleted`;

/**
 * Removes old idempotency records, if the operator has asked for that. An index on their age would cost every event
 * space and time. So each table is read in the order of its pages, eight times in a retention period.
 */
@Injectable()
export class IdempotencyPrunerService {
  constructor(
    private readonly state: HubStateRepository,
    private readonly leases: LeaseService,
    private readonly settings: HubSettings,
    private readonly clock: HubClock,
  ) {}

  register(records: IdempotencyTable): void {
    const days = this.settings.idempotencyRetentionDays;
    if (days !== undefined) this.leases.prune(records.table, (transaction) => this.step(transaction, records, days));
  }

  private async step(transaction: Queries, records: IdempotencyTable, days: number): Promise<boolean> {
    const name = `pass over ${records.table}`;
    const now = this.clock.steadyNow();
    let pass = JSON.parse((await this.state.read(name, transaction)) ?? '{"startedAt":0,"nextPage":null}') as Pass;
    if (pass.nextPage === null) {
      if (Math.abs(now - pass.startedAt) < (days * DAY_MS) / PASSES_PER_PERIOD) return false;
      pass = { startedAt: now, nextPage: 0 };
    }
    const [first, end] = [pass.nextPage ?? 0, (pass.nextPage ?? 0) + PAGES_PER_STEP];
    const cutoff = this.clock.cutoff(Math.max(days * DAY_MS, records.minAgeMs ?? 0));
    const { deleted, pages } = firstOrThrow(
      await transaction.rows<{ deleted: number; pages: number }>(sweep(records), [
        `(${first},0)`,
        `(${end},0)`,
        hourOf(cutoff.getTime()),
      ]),
    );
    if (deleted < WRITE_STEP) pass.nextPage = end < pages ? end : null;
    await this.state.write(name, JSON.stringify(pass), transaction);
    return pass.nextPage !== null;
  }
}
