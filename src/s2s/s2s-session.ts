import { toProblem } from '../http/problem.filter.js';
import type { FramedSocket, FrameListener } from '../links/framed-socket.js';
import type { Denial } from '../wire/authority.js';
import type { Cancel } from '../wire/clock.js';
import { EngineFrameHandler } from './engine-frame.handler.js';
import { EngineLink } from './engine-link.js';
import type { HandshakeState } from './s2s-handshake.service.js';
import { S2sSessionContext } from './s2s-session.context.js';
import { newHubFrameId, TO_ENGINE } from './wire/addressing.js';
import { TWCLONE } from './wire/dialects.js';
import { S2sError } from './wire/errors.js';
import { readBody } from './wire/frames.js';
import { writeUnsigned } from './wire/hello.js';

/** One connection: its first frame goes to the handshake, and the rest wait for that. */
export class S2sSession implements FrameListener {
  private readonly caller: HandshakeState;
  private readonly cancelDeadline: Cancel;
  private greeting?: Promise<void>;
  private link?: EngineLink;
  private frames?: EngineFrameHandler;
  private early = 0;

  constructor(
    private readonly socket: FramedSocket,
    private readonly context: S2sSessionContext,
    private readonly endPending: () => void,
  ) {
    const { handshakeSeconds } = context.settings;
    this.caller = { address: socket.address, addressing: TO_ENGINE };
    this.cancelDeadline = context.clock.after(handshakeSeconds * 1000, () =>
      this.refuse(new S2sError(2013, `No hello came within ${handshakeSeconds} s.`, { reason: 'timeout' })),
    );
  }

  frame(body: Buffer): Promise<void> {
    return this.greeting ? this.afterGreeting((frames) => frames.take(body)) : (this.greeting = this.greet(body));
  }

  broken({ reason, detail, tooLarge }: Denial & { tooLarge?: boolean }): void {
    const error = new S2sError(tooLarge ? 'toolarge' : this.greeting ? 'bad_envelope' : 2013, detail, { reason });
    if (this.greeting) void this.afterGreeting((frames) => frames.end(error));
    else this.refuse(error);
  }

  closed(): void {
    this.cancelDeadline();
    this.endPending();
    this.link?.stop();
  }

  private async afterGreeting(use: (frames: EngineFrameHandler) => Promise<void>): Promise<void> {
    if (!this.frames || this.early > 0) {
      this.early++;
      await this.greeting;
      this.early--;
    }
    try {
      if (this.frames && !this.socket.closedBecause) await use(this.frames);
    } catch (error) {
      this.context.log.error('An S2S frame could not be taken.', error);
    }
  }

  private async greet(bytes: Buffer): Promise<void> {
    this.cancelDeadline();
    try {
      const hello = readBody(bytes);
      const admitted = await this.context.handshake.admit(hello, this.caller);
      const link = new EngineLink(this.socket, admitted, this.context);
      this.link = link;
      if (link.isTwclone) void this.context.relay.passOn(hello.text, admitted);
      await link.open();
      this.frames = new EngineFrameHandler(this.socket, link, this.context);
      this.endPending();
    } catch (error) {
      if (error instanceof S2sError)
        return this.refuse(error.code === 'bad_envelope' ? new S2sError(2013, error.message) : error);
      const { code: reason, message } = toProblem(error, this.context.log);
      this.refuse(new S2sError('internal_error', message, { reason, retryable: !this.caller.mayHaveUsedNonce }));
    }
  }

  /** A twclone engine can only read signed frames, so one whose signature failed is told nothing. */
  private refuse(error: S2sError): void {
    const { address, addressing, dialect, peer, key } = this.caller;
    const why = { reason: error.reason, detail: error.message };
    const ts = this.context.clock.seconds();
    this.cancelDeadline();
    this.context.audit.refused({ action: 's2s.hello', ...why, peerId: peer?.id, address });
    if (dialect !== 'twclone') this.socket.write(writeUnsigned('s2s.error', addressing, ts, error.payload));
    else if (key)
      this.socket.write(
        TWCLONE.writeError({ id: newHubFrameId('server'), ts, ...TO_ENGINE, ackOf: 'boot-1' }, error, key),
      );
    void this.socket.close(why);
  }
}
