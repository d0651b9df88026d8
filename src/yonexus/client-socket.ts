import { WebSocket } from 'ws';
import type { Socket } from 'node:net';
import type { HubClock } from '../config/hub-clock.js';
import { SlowReaderDetector, type SendLimits } from '../http/slow-reader-detector.js';
import { SLOW_READER } from '../links/link.js';
import { closedWithin } from '../wire/async.js';
import type { Denial } from '../wire/authority.js';
import { type Builtins, writeBuiltin, type YonexusError } from './wire/frames.js';

export const CLOSE = { normal: 1000, goingAway: 1001, policy: 1008, tooLarge: 1009, tryAgain: 1013 } as const;

const TOO_LARGE: Denial = { reason: 'frame_too_large', detail: 'The frame is too large.' };
/** Room for the headers of a frame's fragments, and for pings between them. */
const FRAME_HEADER_ALLOWANCE = 1024;
const UNREADABLE: Record<number, string> = { 1007: 'The frame is not valid UTF-8.', 1009: TOO_LARGE.detail };

/** ws closes by itself on a frame that it cannot take. This lets the protocol's own error go out first. */
export class YonexusSocket extends WebSocket {
  onUnreadable?: (message: string) => void;
  private heardClose = false;

  override close(code?: number, reason?: string | Buffer): void {
    // ws passes a reason only when it echoes the client's own close.
    const message = reason === undefined && !this.heardClose ? UNREADABLE[code ?? 0] : undefined;
    this.heardClose = true;
    if (message) this.onUnreadable?.(message);
    super.close(code, reason);
  }
}

/** The sending side of one client's socket. */
export class ClientSocket {
  /** Why the hub closed it, if it did. */
  closedBecause?: Denial;
  private slowReaderDetector?: SlowReaderDetector;
  /** Set while `limitFrames` applies. */
  liftFrameLimit?: () => void;

  constructor(
    readonly socket: YonexusSocket,
    private readonly transport: Socket,
    readonly address: string,
    private readonly limits: SendLimits,
    private readonly clock: HubClock,
  ) {}

  get isOpen(): boolean {
    return this.socket.readyState === WebSocket.OPEN;
  }

  get isEncrypted(): boolean {
    return 'encrypted' in this.transport;
  }

  /** `written` is told whether the system took the frame. */
  write(text: string, written?: (taken: boolean) => void): void {
    if (!this.isOpen) return written?.(false);
    this.sendFrame(text, written);
    this.watchBuffer();
  }

  /** Like `write`. All frames that are written this way in one turn share a system call. */
  writeWithOthers(text: string, written?: (taken: boolean) => void): void {
    if (!this.isOpen) return written?.(false);
    if (this.transport.writableCorked === 0) {
      this.transport.cork();
      process.nextTick(() => {
        this.transport.uncork();
        this.watchBuffer();
      });
    }
    this.sendFrame(text, written);
  }

  /**
   * ws has one size limit for a socket's whole life, so the smaller one before authentication is applied here.
   * It counts bytes as they arrive, so a frame that is never finished cannot make ws hold more.
   */
  limitFrames(maxBytes: number): void {
    const { socket, transport } = this;
    let unfinishedBytes = 0;
    const count = (chunk: Buffer) => (unfinishedBytes += chunk.length);
    const finished = (data: Buffer) => {
      unfinishedBytes = 0;
      if (data.length > maxBytes) this.refuseLargeFrame();
    };
    const check = () => {
      if (unfinishedBytes > maxBytes + FRAME_HEADER_ALLOWANCE) this.refuseLargeFrame();
    };
    // The count runs before ws reads a chunk, and the check after.
    transport.prependListener('data', count).on('data', check);
    socket.prependListener('message', finished);
    this.liftFrameLimit = () => {
      transport.off('data', count).off('data', check);
      socket.off('message', finished);
      this.liftFrameLimit = undefined;
    };
  }

  private sendFrame(text: string, written?: (taken: boolean) => void): void {
    this.socket.send(text, written && ((error) => written(!error && !this.transport.destroyed)));
  }

  private refuseLargeFrame(): void {
    const { socket } = this;
    socket.pause();
    if (!this.isOpen) return;
    socket.onUnreadable?.(TOO_LARGE.detail);
    void this.close(CLOSE.tooLarge, TOO_LARGE);
  }

  /** ws also writes by itself, when it answers a ping. */
  watchBuffer(): void {
    if (this.transport.writableLength === 0) return;
    this.slowReaderDetector ??= new SlowReaderDetector(this.transport, this.limits, this.clock, () => {
      this.closedBecause ??= SLOW_READER;
      this.socket.terminate();
    });
    this.slowReaderDetector.check();
  }

  send<Type extends keyof Builtins>(type: Type, payload: Builtins[Type], requestId?: string): void {
    this.write(writeBuiltin(type, payload, this.clock.seconds(), requestId));
  }

  sendError({ code, message }: YonexusError, requestId?: string): void {
    this.send('error', { code, message }, requestId);
  }

  /** Resolves once the socket is closed, by the closing handshake or by force. */
  close(code: number, why: Denial): Promise<void> {
    const { socket } = this;
    if (socket.readyState === WebSocket.CLOSED) return Promise.resolve();
    this.closedBecause ??= why;
    socket.close(code, why.reason);
    return closedWithin(
      socket,
      () => socket.terminate(),
      code === CLOSE.policy || code === CLOSE.tooLarge ? 400 : undefined,
    );
  }

  release(): void {
    this.slowReaderDetector?.stop();
  }
}
