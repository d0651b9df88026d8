export type Cancel = () => void;

export const DAY_MS = 86_400_000;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Completes "The sender's clock is …". */
export const skewInWords = (secondsAhead: number): string =>
  `${Math.abs(secondsAhead)} s ${secondsAhead > 0 ? 'fast' : 'slow'}`;

/** Time and timers, passed in so that tests can advance them. */
export abstract class Clock {
  abstract now(): number;
  abstract after(delayMs: number, action: () => void): Cancel;

  date(offsetMs = 0): Date {
    return new Date(this.now() + offsetMs);
  }

  seconds(): number {
    return Math.floor(this.now() / 1000);
  }

  every(intervalMs: number, action: () => void): Cancel {
    const tick = () => {
      cancel = this.after(intervalMs, tick);
      action();
    };
    let cancel = this.after(intervalMs, tick);
    return () => cancel();
  }

  /** Resolves after the delay, or as soon as the signal aborts. */
  sleep(delayMs: number, signal?: AbortSignal): Promise<void> {
    if (signal?.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = () => {
        cancel();
        signal?.removeEventListener('abort', wake);
        resolve();
      };
      const cancel = this.after(delayMs, wake);
      signal?.addEventListener('abort', wake);
    });
  }
}

export class SystemClock extends Clock {
  now(): number {
    return Date.now();
  }

  after(delayMs: number, action: () => void): Cancel {
    const timer = setTimeout(action, Math.min(delayMs, LONGEST_TIMER_MS));
    return () => clearTimeout(timer);
  }
}
