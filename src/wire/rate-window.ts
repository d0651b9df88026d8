import type { Clock } from './clock.js';

const MAX_KEYS = 50_000;

/** Counts occurrences for each key within a fixed window, in this process alone and in bounded memory. */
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
