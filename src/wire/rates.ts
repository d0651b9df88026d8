// The ways of limiting a rate within one process. Limits that hold across replicas are `Allowances`.

import type { Clock } from './clock.js';

const MAX_KEYS = 50_000;

/** Counts occurrences for each key within a fixed window, in bounded memory. */
export class RateWindow {
  private readonly windows = new Map<string, { endsAt: number; count: number }>();

  constructor(
    private readonly clock: Clock,
    private readonly limit: number,
    private readonly windowMs: number,
  ) {}

  /** How long until the key is below its limit again; 0 if it is now. */
  blockedForMs(key: string, limit = this.limit): number {
    const window = this.windows.get(key);
    return window && window.count >= limit ? Math.max(0, window.endsAt - this.clock.now()) : 0;
  }

  count(key: string, amount = 1): void {
    const now = this.clock.now();
    // All windows are equally long, so the map's insertion order is the order in which they end.
    for (const [oldest, { endsAt }] of this.windows) {
      if (endsAt > now && this.windows.size < MAX_KEYS) break;
      this.windows.delete(oldest);
    }
    const window = this.windows.get(key);
    if (window) window.count += amount;
    else this.windows.set(key, { endsAt: now + this.windowMs, count: amount });
  }
}

/** Allows a burst, and then a steady rate. */
export class TokenBucket {
  private tokens: number;
  private filledAt: number;

  constructor(
    private readonly perSecond: number,
    private readonly burst: number,
    private readonly clock: Clock,
  ) {
    [this.tokens, this.filledAt] = [burst, clock.now()];
  }

  get hasToken(): boolean {
    const now = this.clock.now();
    this.tokens = Math.min(this.burst, this.tokens + (Math.max(0, now - this.filledAt) * this.perSecond) / 1000);
    this.filledAt = now;
    return this.tokens >= 1;
  }

  take(): boolean {
    if (!this.hasToken) return false;
    this.tokens--;
    return true;
  }
}

/** Keeps a sender below a limit in every window, wherever the receiver's own begins. */
export class Pace {
  private readonly times: number[] = [];

  constructor(
    private readonly clock: Clock,
    private readonly limit: number,
    private readonly windowMs: number,
  ) {}

  /** How long until one more may go. */
  get waitMs(): number {
    return Math.max(0, (this.times.at(-this.limit) ?? -Infinity) + this.windowMs - this.clock.now());
  }

  count(): void {
    const now = this.clock.now();
    while ((this.times[0] ?? now) + this.windowMs <= now) this.times.shift();
    this.times.push(now);
  }
}
