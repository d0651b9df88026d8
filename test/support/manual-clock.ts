import { Clock } from '../../src/wire/clock.js';

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export class ManualClock extends Clock {
  private readonly timers = new Set<{ at: number; action: () => void }>();

  constructor(private time = Math.floor(Date.now() / 1000) * 1000) {
    super();
  }

  now() {
    return this.time;
  }

  after(delayMs: number, action: () => void) {
    const timer = { at: this.time + delayMs, action };
    this.timers.add(timer);
    return () => void this.timers.delete(timer);
  }

  /** Jumps ahead, and fires each timer that has come due once, earliest first. */
  advance(ms: number) {
    this.time += ms;
    const due = [...this.timers].filter(({ at }) => at <= this.time).sort((a, b) => a.at - b.at);
    for (const timer of due) if (this.timers.delete(timer)) timer.action();
  }
}
