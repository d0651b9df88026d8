import { uptime } from 'node:os';
import { type Cancel, Clock, SystemClock } from '../wire/clock.js';

/** A smaller difference is drift, which is followed at once. */
const JUMP_MS = 2000;
export const SETTLE_MS = 300_000;

/**
 * The hub's clock. The system's time can be wrong for a moment, so each use picks the reading that suits it:
 *
 * - `now`: the system's time, for comparing with a peer's clock.
 * - `elapsed`: for durations within this process.
 * - `steadyNow` and `date`: for times that are stored. They ignore a jump until it has lasted five minutes.
 * - `earliest` and `cutoff`: for deleting and giving up, which cannot be undone.
 * - `latest`: for the end of a credential.
 */
export abstract class HubClock extends Clock {
  /** The trusted time minus `elapsed()`. */
  private offset?: number;
  private jump?: { offset: number; since: number };
  private notBefore = -Infinity;

  /** Milliseconds since some start. It never jumps. */
  abstract elapsed(): number;

  /** Lets `elapsed` catch up with time that the machine has spent asleep. */
  protected abstract countSleep(): void;

  steadyNow(): number {
    const now = this.now();
    const differsFrom = (offset: number | undefined) =>
      offset !== undefined && Math.abs(now - this.elapsed() - offset) > JUMP_MS;
    if (differsFrom(this.offset) && (!this.jump || differsFrom(this.jump.offset))) {
      this.countSleep();
      this.jump = { offset: now - this.elapsed(), since: this.elapsed() };
    }
    if (this.jump && this.offset !== undefined && differsFrom(this.offset)) {
      const steady = Math.round(this.elapsed() + this.offset);
      const isCorrection = steady < this.notBefore && now >= this.notBefore;
      if (!isCorrection && this.elapsed() - this.jump.since < SETTLE_MS) return steady;
    }
    this.offset = now - this.elapsed();
    this.jump = undefined;
    return now;
  }

  override date(offsetMs = 0): Date {
    return new Date(this.steadyNow() + offsetMs);
  }

  steadySeconds(): number {
    return Math.floor(this.steadyNow() / 1000);
  }

  earliest(): number {
    return Math.min(this.steadyNow(), this.now());
  }

  latest(): number {
    return Math.max(this.steadyNow(), this.now());
  }

  /** Anything dated before the result is at least `ageMs` old, whichever reading of the clock is right. */
  cutoff(ageMs = 0): Date {
    return new Date(this.earliest() - ageMs);
  }

  /** How far the system's time is from the trusted one; 0 unless a jump has yet to settle. */
  get unsettledMs(): number {
    const steady = this.steadyNow();
    return this.jump ? this.now() - steady : 0;
  }

  /** `time` is known to be past. If the clock is behind it, as after a boot, the clock's correction is followed at once. */
  setEarliestPlausibleTime(time: number): void {
    this.notBefore = time;
  }
}

export class SystemHubClock extends HubClock {
  private readonly system = new SystemClock();
  private readonly uptimeAtStart = uptime() * 1000 - performance.now();
  private sleptMs = 0;

  now(): number {
    return this.system.now();
  }

  after(delayMs: number, action: () => void): Cancel {
    return this.system.after(delayMs, action);
  }

  elapsed(): number {
    return performance.now() + this.sleptMs;
  }

  // The system's uptime goes on during sleep, and the process's own timer does not.
  protected countSleep(): void {
    this.sleptMs = Math.max(this.sleptMs, uptime() * 1000 - performance.now() - this.uptimeAtStart);
  }
}
