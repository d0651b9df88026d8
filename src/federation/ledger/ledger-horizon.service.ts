import { Injectable } from '@nestjs/common';
import { AccessSyncService } from '../../database/access-sync.service.js';
import { HubStateRepository } from '../../database/hub-state.repository.js';
import type { Queries } from '../../database/queries.js';

/** A database trigger sets a new access version whenever the state under this key changes. */
const HORIZON = 'federation-horizon';

/** What retention has taken from the ledger, or is about to. */
export interface Horizon {
  /** No item with a later timestamp has been pruned. */
  timestamp: number | null;
  throughSeq: number;
  rows: number;
}

const NOTHING_PRUNED: Horizon = { timestamp: null, throughSeq: 0, rows: 0 };

/**
 * The ledger is federation's replay guard. An item's timestamp is signed, so refusing every item that is as old as a
 * pruned one keeps replays out after pruning. The horizon moves before rows are deleted, and stays when retention is
 * turned off. Replicas cache it as they do revocations, so none can append under an outdated horizon.
 */
@Injectable()
export class LedgerHorizonService {
  private cached = NOTHING_PRUNED;

  constructor(
    private readonly state: HubStateRepository,
    access: AccessSyncService,
  ) {
    access.registerCache(HORIZON, async () => void (this.cached = await this.read()));
  }

  mayBePruned(timestamp: number): boolean {
    return timestamp <= (this.cached.timestamp ?? -Infinity);
  }

  async read(transaction?: Queries): Promise<Horizon> {
    const stored = await this.state.read(HORIZON, transaction);
    return stored === undefined ? NOTHING_PRUNED : (JSON.parse(stored) as Horizon);
  }

  write(transaction: Queries, horizon: Horizon): Promise<void> {
    return this.state.write(HORIZON, JSON.stringify(horizon), transaction);
  }

  /**
   * The last pruned seq, if a reader at `after` has missed pruned items. Call this after reading. An `after` of 0 means
   * the beginning of the ledger, and never counts as having missed any.
   */
  async prunedThroughIfMissed(after: number): Promise<number | undefined> {
    const throughSeq = after > 0 ? (await this.read()).throughSeq : 0;
    return after < throughSeq ? throughSeq : undefined;
  }
}
