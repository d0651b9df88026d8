import pLimit from 'p-limit';
import type { HubClock } from '../config/hub-clock.js';
import type { SendLimits } from '../http/slow-reader-detector.js';
import { SLOW_READER } from '../links/link.js';
import type { Denial } from '../wire/authority.js';
import type { Cancel } from '../wire/clock.js';
import { SlidingWindowLimiter } from '../wire/rates.js';
import type { FreeqSettings } from './freeq.settings.js';
import type { QuicLink } from './iroh.js';

/** One link's lines, written one at a time, in order, and slowly enough for the peer's rate limit. */
export class LineWriter {
  private readonly enqueue = pLimit(1);
  private waitingBytes = 0;
  private readonly pace: SlidingWindowLimiter;
  private readonly stopped = new AbortController();

  constructor(
    private readonly quic: QuicLink,
    private readonly settings: FreeqSettings,
    private readonly limits: SendLimits,
    private readonly clock: HubClock,
    private readonly fail: (why: Denial) => void,
  ) {
    this.pace = new SlidingWindowLimiter(clock, settings.sentPerSecond, 1000);
  }

  get isStopped(): boolean {
    return this.stopped.signal.aborted;
  }

  /** Says whether the line was handed to QUIC. */
  write(line: string): Promise<boolean> {
    const data = Buffer.from(`${line}\n`);
    this.waitingBytes += data.length;
    if (this.waitingBytes > 2 * this.settings.maxLineBytes) this.fail(SLOW_READER);
    return this.enqueue(() => this.send(data).finally(() => (this.waitingBytes -= data.length)));
  }

  written(): Promise<unknown> {
    return this.enqueue(() => Promise.resolve());
  }

  stop(): void {
    this.stopped.abort();
  }

  private async send(data: Buffer): Promise<boolean> {
    const { signal } = this.stopped;
    const { waitMs } = this.pace;
    if (waitMs > 0) await this.clock.sleep(waitMs, signal);
    if (signal.aborted) return false;
    this.pace.count();

    let cancelStall: Cancel | undefined;
    const watchForStall = () => {
      cancelStall?.();
      cancelStall = this.clock.after(this.limits.sendStallSeconds * 1000, () => this.fail(SLOW_READER));
    };
    try {
      watchForStall();
      await this.quic.write(data, watchForStall);
      return true;
    } catch {
      this.fail({ reason: 'connection_lost', detail: 'The connection was lost.' });
      return false;
    } finally {
      cancelStall?.();
    }
  }
}
