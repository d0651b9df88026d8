import type { SendLimits } from '../http/send-guard.js';
import { SLOW_READER } from '../links/link.js';
import type { Denial } from '../peers/peer.js';
import type { Cancel, Clock } from '../wire/clock.js';
import type { FreeqSettings } from './freeq-settings.js';
import type { QuicLink } from './iroh.js';

/** One link's lines, written one at a time, in order, and slowly enough for the peer's rate limit. */
export class LineWriter {
  private last = Promise.resolve(true);
  private waitingBytes = 0;
  private readonly sentAt: number[] = [];
  private readonly stopped = new AbortController();

  constructor(
    private readonly quic: QuicLink,
    private readonly settings: FreeqSettings,
    private readonly limits: SendLimits,
    private readonly clock: Clock,
    private readonly fail: (why: Denial) => void,
  ) {}

  /** Says whether the line was handed to QUIC. */
  write(line: string): Promise<boolean> {
    const data = Buffer.from(`${line}\n`);
    this.waitingBytes += data.length;
    if (this.waitingBytes > 2 * this.settings.maxLineBytes) this.fail(SLOW_READER);
    return (this.last = this.last.then(() => this.send(data)).finally(() => (this.waitingBytes -= data.length)));
  }

  written(): Promise<unknown> {
    return this.last;
  }

  stop(): void {
    this.stopped.abort();
  }

  private async send(data: Buffer): Promise<boolean> {
    const { signal } = this.stopped;
    const oldest = this.sentAt.length >= this.settings.sentPerSecond ? this.sentAt.shift() : undefined;
    if (oldest !== undefined && oldest + 1000 > this.clock.now())
      await this.clock.sleep(oldest + 1000 - this.clock.now(), signal);
    if (signal.aborted) return false;
    while ((this.sentAt[0] ?? Infinity) + 1000 <= this.clock.now()) this.sentAt.shift();
    this.sentAt.push(this.clock.now());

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
