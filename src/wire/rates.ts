// The ways of limiting a rate within one process. Limits that hold across replicas are `RateLimitService`.

import type { Clock } from './clock.js';

const MAX_KEYS = 50_000;

/** A time that never jumps, so that a wrong clock neither lifts a limit nor prolongs it. */
interface Stopwatch {
  elapsed(): number;
}

/** Counts occurrences for each key within a fixed window, in bounded memory. */
export class RateWindow {
  private readonly windows = new Map<string, { endsAt: number; count: number }>();

  constructor(
    private readonly clock: Stopwatch,
    private readonly limit: number,
    private readonly windowMs: number,
  ) {}

  /** How long until the key is below its limit again; 0 if it is now. */
  blockedForMs(key: string, limit = this.limit): number {
    const window = this.windows.get(key);
    return window && window.count >= limit ? Math.max(0, window.endsAt - this.clock.elapsed()) : 0;
  }

  count(key: string, amount = 1): void {
    const now = this.clock.elapsed();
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
    private readonly clock: Stopwatch,
  ) {
    this.tokens = burst;
    this.filledAt = clock.elapsed();
  }

  get hasToken(): boolean {
    const now = this.clock.elapsed();
    this.tokens = Math.min(this.burst, this.tokens + ((now - this.filledAt) * this.perSecond) / 1000);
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
export class SlidingWindowLimiter {
  private readonly times: number[] = [];

  constructor(
    private readonly clock: Clock,
    private readonly limit: number,
    private readonly windowMs: number,
  ) {}

  /** How long until one more may go. */
  get waitMs(): number {
    const now = this.clock.now();
    this.forgetOutsideWindow(now);
    return Math.max(0, (this.times.at(-this.limit) ?? -Infinity) + this.windowMs - now);
  }

  count(): void {
    const now = this.clock.now();
    this.forgetOutsideWindow(now);
    this.times.push(now);
  }

  private forgetOutsideWindow(now: number): void {
    // What was counted while the clock was ahead counts as just now.
    for (let index = this.times.length - 1; (this.times[index] ?? now) > now; index--) this.times[index] = now;
    while ((this.times[0] ?? now) + this.windowMs <= now) this.times.shift();
  }
}
