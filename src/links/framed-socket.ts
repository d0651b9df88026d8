import type { Socket } from 'node:net';
import type { HubClock } from '../config/hub-clock.js';
import { SlowReaderDetector, type SendLimits } from '../http/slow-reader-detector.js';
import { closedWithin } from '../wire/async.js';
import type { Denial } from '../wire/authority.js';
import type { Cancel } from '../wire/clock.js';
import { FrameLengthError, FrameReader, FrameWriter } from '../wire/framing.js';
import { remoteAddressOf } from '../wire/networks.js';
import { Backpressure } from './backpressure.js';
import { SLOW_READER } from './link.js';

export interface FrameLimits {
  maxFrameBytes: number;
  frameStallSeconds: number;
}

export interface FrameListener {
  /** The frame counts towards backpressure until the promise settles. */
  frame(body: Buffer): Promise<void>;
  /** The stream has lost its frame boundary, and nothing more is read. */
  broken(why: Denial & { tooLarge?: boolean }): void;
  closed(): void;
}

/** A socket that carries length-prefixed frames, bounded in size, in time and in what may pile up in either direction. */
export class FramedSocket {
  readonly address: string;
  readonly backpressure: Backpressure;
  readonly reader: FrameReader;
  /** Why the hub closed it, if it did. */
  closedBecause?: Denial;
  private readonly slowReaderDetector: SlowReaderDetector;
  private readonly writer: FrameWriter;
  private reading = true;
  private cancelStall?: Cancel;

  constructor(
    private readonly socket: Socket,
    private readonly limits: FrameLimits,
    sendLimits: SendLimits,
    private readonly clock: HubClock,
  ) {
    this.address = remoteAddressOf(socket);
    this.backpressure = new Backpressure(socket);
    this.reader = new FrameReader(limits.maxFrameBytes);
    this.slowReaderDetector = new SlowReaderDetector(socket, sendLimits, clock, () => {
      this.closedBecause ??= SLOW_READER;
      socket.destroy();
    });
    this.writer = new FrameWriter(socket, () => this.slowReaderDetector.check());
    // The socket closes after any error, which is all there is to do about it.
    socket
      .setNoDelay()
      .setKeepAlive(true, 30_000)
      .on('error', () => undefined);
  }

  get isOpen(): boolean {
    return this.socket.writable;
  }

  get hasHungUp(): boolean {
    return this.socket.readableEnded || this.socket.destroyed;
  }

  listen(listener: FrameListener): void {
    const { socket } = this;
    socket.on('data', (chunk: Buffer) => this.receive(chunk, listener));
    // A peer that has finished sending still gets its answers.
    socket.on('end', () => void this.backpressure.empty().then(() => this.close()));
    socket.on('close', () => {
      this.cancelStall?.();
      this.slowReaderDetector.stop();
      listener.closed();
    });
  }

  /** `written` is told whether the system took it. */
  write(body: string, written?: (taken: boolean) => void): void {
    this.writer.write(body, written);
  }

  /** What still arrives is dropped. */
  stopReading(): void {
    this.reading = false;
    this.cancelStall?.();
  }

  /** Resolves once the socket is closed, by the peer or by force. */
  close(why?: Denial): Promise<void> {
    const { socket } = this;
    this.closedBecause ??= why;
    this.stopReading();
    this.writer.flush();
    if (socket.destroyed) return Promise.resolve();
    socket.resume().end();
    return closedWithin(socket, () => socket.destroy());
  }

  private receive(chunk: Buffer, listener: FrameListener): void {
    if (!this.reading) return;
    try {
      for (const body of this.reader.push(chunk)) {
        const done = () => this.backpressure.end(body.length);
        this.cancelStall?.();
        this.cancelStall = undefined;
        this.backpressure.begin(body.length);
        listener.frame(body).then(done, done);
        if (!this.reading) return;
      }
    } catch (error) {
      if (!(error instanceof FrameLengthError)) throw error;
      this.stopReading();
      return listener.broken({ reason: 'bad_length', detail: error.message, tooLarge: error.length > 0 });
    }
    if (this.reader.isMidFrame && !this.cancelStall) this.watchForStall(listener);
  }

  /** The time runs from a frame's first byte, so dripping the rest does not help. Time spent paused is not the peer's fault. */
  private watchForStall(listener: FrameListener): void {
    const { frameStallSeconds } = this.limits;
    const wasPaused = this.socket.isPaused();
    this.cancelStall = this.clock.after(frameStallSeconds * 1000, () => {
      if (wasPaused || this.socket.isPaused()) return this.watchForStall(listener);
      this.stopReading();
      listener.broken({ reason: 'frame_stalled', detail: `A frame was not complete after ${frameStallSeconds} s.` });
    });
  }
}
