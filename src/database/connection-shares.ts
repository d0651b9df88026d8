import { type Release, Semaphore } from '../wire/semaphore.js';

/** Connections reserved for each kind of work, so that no amount of other work can hold that work up. */
const RESERVED = { appends: 2, leases: 1, health: 1 };
const RESERVED_TOTAL = RESERVED.appends + RESERVED.leases + RESERVED.health;
const MIN_COMMON_CONNECTIONS = 3;

export type Share = keyof typeof RESERVED | 'common';

export const commonConnections = (poolSize: number): number =>
  Math.max(poolSize - RESERVED_TOTAL, Math.min(poolSize, MIN_COMMON_CONNECTIONS));

export const totalConnections = (poolSize: number): number => commonConnections(poolSize) + RESERVED_TOTAL;

/** Divides the pool. Work with a share of its own may also use a common connection that is free. */
export class ConnectionShares {
  private readonly shares: Record<Share, Semaphore>;

  constructor(
    poolSize: number,
    private readonly timeoutMs: number,
  ) {
    this.shares = {
      common: new Semaphore(commonConnections(poolSize)),
      appends: new Semaphore(RESERVED.appends),
      leases: new Semaphore(RESERVED.leases),
      health: new Semaphore(RESERVED.health),
    };
  }

  /** Resolves with a function that gives the connection back, or with undefined if none came free in time. */
  take(share: Share): Release | Promise<Release | undefined> {
    const own = this.shares[share];
    return own.tryAcquire() ?? this.shares.common.tryAcquire() ?? own.acquire(1, this.timeoutMs);
  }
}
