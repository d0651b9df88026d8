import { LRUCache } from 'lru-cache';
import type { HubClock } from '../config/hub-clock.js';
import { maxEntries } from '../wire/lru.js';

const MAX_KEYS = 10_000;

export interface Charge {
  key: string;
  cost: number;
  limit: number;
}

interface Reserve {
  limit: number;
  endsAt: number;
  spent: number;
  left: number;
}

/** A charge, after this replica's reserve has covered what it can. */
export interface PendingCharge extends Charge {
  uncoveredCost: number;
  /** How much extra allowance to take from the database in the same round trip. */
  prefetch: number;
}

/**
 * Allowance that this replica has taken ahead, which spares a busy peer a round trip for each request. No limit is ever
 * exceeded, and what may go unused is at most a thousandth of it, and a tenth of what was really spent.
 */
export class PrefetchedAllowances {
  private readonly reserves = new LRUCache<string, Reserve>(maxEntries(MAX_KEYS));

  constructor(private readonly clock: HubClock) {}

  draw({ key, cost, limit }: Charge): PendingCharge {
    const reserve = this.reserves.get(key);
    if (reserve?.limit !== limit || reserve.endsAt <= this.clock.steadyNow())
      return { key, cost, limit, uncoveredCost: cost, prefetch: 0 };
    const drawn = Math.min(cost, reserve.left);
    reserve.left -= drawn;
    reserve.spent += cost;
    const wanted = Math.floor(Math.min(limit / 1000, reserve.spent / 10));
    return { key, cost, limit, uncoveredCost: cost - drawn, prefetch: Math.max(0, wanted - reserve.left) };
  }

  /** The database has granted a draw, in the window that ends at `endsAt`. */
  granted({ key, limit, prefetch }: PendingCharge, endsAt: number): void {
    const reserve = this.reserves.get(key);
    if (reserve?.limit === limit && reserve.endsAt === endsAt) reserve.left += prefetch;
    else this.reserves.set(key, { limit, endsAt, spent: 0, left: prefetch });
  }

  refused({ key, cost, uncoveredCost }: PendingCharge): void {
    const reserve = this.reserves.get(key);
    if (!reserve) return;
    reserve.left += cost - uncoveredCost;
    reserve.spent = Math.max(0, reserve.spent - cost);
  }
}
