import type { Socket } from 'node:net';
import type { HubClock } from '../config/hub-clock.js';
import type { Cancel } from '../wire/clock.js';

export interface SendLimits {
  sendBufferBytes: number;
  sendStallSeconds: number;
}

/** Bytes that the system has taken. Only the handle knows how far a write that is under way has got. */
function bytesTaken(socket: Socket): number {
  const { _handle: handle } = socket as Socket & { _handle?: { bytesWritten?: number; writeQueueSize?: number } };
  return (handle?.bytesWritten ?? 0) - (handle?.writeQueueSize ?? 0);
}

/** Notices a peer that stops reading: its send buffer exceeds the limit, or makes no progress for a while. */
export class SlowReaderDetector {
  private cancel?: Cancel;

  constructor(
    private readonly socket: Socket,
    private readonly limits: SendLimits,
    private readonly clock: HubClock,
    private readonly tooSlow: () => void,
  ) {}

  /** Call after each write. */
  check(): void {
    const { socket, limits } = this;
    if (socket.writableLength > limits.sendBufferBytes) return this.tooSlow();
    if (socket.writableLength === 0 || this.cancel || socket.destroyed) return;
    const takenBefore = bytesTaken(socket);
    this.cancel = this.clock.after(limits.sendStallSeconds * 1000, () => {
      this.cancel = undefined;
      if (socket.writableLength > 0 && bytesTaken(socket) === takenBefore) this.tooSlow();
      else this.check();
    });
  }

  stop(): void {
    this.cancel?.();
  }
}
