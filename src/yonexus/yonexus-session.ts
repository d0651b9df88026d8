import { toProblem } from '../http/problem.filter.js';
import { Backpressure } from '../links/backpressure.js';
import { type ClientSocket, CLOSE } from './client-socket.js';
import { ClientLink } from './client-link.js';
import { YonexusHandshake } from './yonexus-handshake.js';
import { YonexusSessionContext } from './yonexus-session.context.js';
import { type BuiltinFrame, malformed, parseFrame, type RuleFrame, YonexusError } from './wire/frames.js';

/** One socket's frames, in order: first to its handshake, then to its link. */
export class YonexusSession {
  private stage: YonexusHandshake | ClientLink;
  private readonly backpressure: Backpressure;
  /** Frames that arrived while the handshake was busy with an earlier one. */
  private backlog?: (string | undefined)[];

  constructor(
    private readonly channel: ClientSocket,
    private readonly context: YonexusSessionContext,
    private endPending: (() => void) | undefined,
  ) {
    const { socket } = channel;
    this.stage = new YonexusHandshake(channel, context);
    this.backpressure = new Backpressure(socket);
    channel.limitFrames(context.settings.maxHandshakeBytes);
    socket.onUnreadable = (message) => this.stage.fault(malformed(message));
    socket.on('message', (data: Buffer, isBinary) => this.receive(isBinary ? undefined : data.toString()));
    socket.on('ping', () => channel.watchBuffer());
    socket.on('close', () => {
      this.endPending?.();
      this.stage.stop();
      channel.release();
    });
  }

  /** `text` is undefined for a binary frame. */
  private receive(text: string | undefined): void {
    this.backpressure.begin(text?.length ?? 0);
    if (this.backlog) this.backlog.push(text);
    else this.handle(text);
  }

  private handle(text: string | undefined): void {
    const { stage } = this;
    const done = () => this.backpressure.end(text?.length ?? 0);
    let frame: BuiltinFrame | RuleFrame | undefined;
    const failed = (error: unknown) => {
      this.fail(error, frame && 'type' in frame ? frame.requestId : undefined);
      done();
    };
    if (stage instanceof YonexusHandshake ? this.channel.closedBecause : stage.isCutOff) return done();
    try {
      if (text === undefined) throw malformed('Frames must be text, not binary.');
      frame = parseFrame(text, stage instanceof ClientLink && stage.receipts);
      if (stage instanceof YonexusHandshake) {
        this.backlog = [];
        void this.shakeHands(stage, frame)
          .then(done, failed)
          .then(() => this.workOffBacklog());
      } else {
        const committed = stage.take(frame);
        if (committed) committed.then(done, failed);
        else done();
      }
    } catch (error) {
      failed(error);
    }
  }

  private async shakeHands(handshake: YonexusHandshake, frame: BuiltinFrame | RuleFrame): Promise<void> {
    const client = await handshake.take(frame);
    if (!client || this.channel.closedBecause) return;
    const link = (this.stage = new ClientLink(this.channel, this.backpressure, this.context, client));
    await link.open(client);
    this.endPending?.();
    this.endPending = undefined;
  }

  private workOffBacklog(): void {
    const waiting = this.backlog ?? [];
    this.backlog = undefined;
    for (const text of waiting) {
      this.backpressure.end(text?.length ?? 0);
      this.receive(text);
    }
  }

  /**
   * An internal error sends `error` and closes. It never sends `auth_failed`, on which a client may drop its secret.
   */
  private fail(error: unknown, requestId?: string): void {
    if (error instanceof YonexusError) return this.stage.fault(error, requestId);
    if (this.backpressure.aborted) return;
    this.backpressure.aborted = true;
    const { code: reason, message: detail } = toProblem(error, this.context.log);
    this.channel.sendError(new YonexusError('INTERNAL_ERROR', detail), requestId);
    void this.channel.close(CLOSE.tryAgain, { reason, detail });
  }
}
