import { Injectable } from '@nestjs/common';
import { DatabaseService } from '../../database/database.service.js';
import type { Queries } from '../../database/queries.js';
import { type Range, SCAN_STEP, withinStepBytes, WRITE_STEP } from '../../database/steps.js';
import { EVENT_BYTES } from '../../events/event.repository.js';

export interface DueRows {
  rows: number;
  throughSeq: number;
  timestamp: number;
}

// The query stops at the first row that has to stay, so that the remaining ledger has no gap. A `received_at` in the
// future came from a wrong clock, and is ignored. An open message's row stays, or the message would be signed again.
const DUE = `
  with oldest as (
    select seq, timestamp,
      timestamp >= $3 or (select received_at from events where seq = ledger.seq) between $4 and $5
        or (audience is not null and coalesce((select open from messages where id = event_uuid), false)) as stays
    from (select * from federation_ledger where seq > $1 and seq <= $2 order by seq limit (select $6::integer)) ledger
  )
  select count(*) as rows, max(seq) as "throughSeq", max(timestamp) as timestamp from oldest
  where seq < coalesce((select min(seq) from oldest where stays), seq + 1)`;

const OLDEST = withinStepBytes(
  `seq from federation_ledger ledger where seq <= $1 order by seq limit ${WRITE_STEP}`,
  `coalesce((select ${EVENT_BYTES} from events where seq = ledger.seq), 0)`,
);

const DELETE = `
  with gone as (
    delete from federation_ledger
    where seq = any(array(select seq from (${OLDEST}) step)) returning seq
  ), unlogged as (
    delete from events where seq = any(array(table gone))
  )
  select count(*) from gone`;

@Injectable()
export class LedgerPruningRepository {
  constructor(private readonly database: DatabaseService) {}

  /** The oldest rows in a range that were made and received before `cutoff`, a step's worth at most. */
  async findDue(
    { after, through }: Range,
    cutoff: Date,
    latestPlausible: Date,
    limit = SCAN_STEP,
  ): Promise<DueRows | undefined> {
    const due = await this.database.row<DueRows>(DUE, [
      after,
      through,
      cutoff.getTime(),
      cutoff,
      latestPlausible,
      limit,
    ]);
    return due.rows > 0 ? due : undefined;
  }

  /** Deletes some of the rows up to there with their events, and says whether there may be more. */
  async deleteThrough(transaction: Queries, seq: number): Promise<boolean> {
    const [deleted] = await transaction.rows<{ count: number }>(DELETE, [seq]);
    return deleted !== undefined && deleted.count > 0;
  }
}
