import { randomBytes, randomUUID } from 'node:crypto';
import { connect, type Socket } from 'node:net';
import { TO_SERVER } from '../../s2s/wire/addressing.js';
import { SPEC } from '../../s2s/wire/dialects.js';
import { checkTime, S2sError } from '../../s2s/wire/errors.js';
import { type Envelope, readBody, readEnvelope, type SigningKey } from '../../s2s/wire/frames.js';
import { type Hello, helloHmac, writeUnsigned } from '../../s2s/wire/hello.js';
import { closedWithin } from '../../wire/async.js';
import type { Cancel, Clock } from '../../wire/clock.js';
import { FrameReader, FrameWriter } from '../../wire/framing.js';
import { sameSecret } from '../../wire/secrets.js';

const MAX_SKEW_SECONDS = 300;
const QUIET_INTERVAL_MS = 10_000;
const MAX_EARLY_FRAMES = 1000;

export interface Target {
  host: string;
  port: number;
  peerId: string;
  key: SigningKey;
  maxFrameBytes: number;
}

export interface ConnectionListener {
  /** The hello has gone out. */
  greeted(): void;
  /** The hub has shown that it holds the key. */
  trusted(): void;
  received(frame: Envelope): void;
  closed(cause: Error): void;
}

/** One TCP connection to the hub: the handshake, then signed frames. After `close` it reports nothing more. */
export class EngineConnection {
  private readonly socket: Socket;
  private readonly writer: FrameWriter;
  private readonly stopWatching: Cancel;
  private listener?: ConnectionListener;
  private hello?: Hello;
  private challenge?: string;
  private phase: 'greeting' | 'challenging' | 'trusted' = 'greeting';
  private quietIntervals = 0;
  /** Frames that arrived before the hub proved that it holds the key. Until that proof, they could be replays. */
  private readonly early: Envelope[] = [];

  constructor(
    private readonly target: Target,
    private readonly clock: Clock,
    listener: ConnectionListener,
  ) {
    const reader = new FrameReader(target.maxFrameBytes);
    let cause = new Error('The hub closed the connection.');
    this.listener = listener;
    this.socket = connect({ host: target.host, port: target.port, noDelay: true }, () => this.greet());
    this.writer = new FrameWriter(this.socket);
    this.socket.on('data', (chunk: Buffer) => {
      this.quietIntervals = 0;
      try {
        for (const body of reader.push(chunk)) if (this.listener) this.receive(body);
      } catch (error) {
        this.socket.destroy(error as Error);
      }
    });
    this.socket.on('error', (error) => (cause = error));
    this.socket.on('close', () => {
      this.stopWatching();
      this.listener?.closed(cause);
    });
    this.stopWatching = clock.every(QUIET_INTERVAL_MS, () => {
      if (++this.quietIntervals > (this.phase === 'trusted' ? 3 : 0))
        this.socket.destroy(new Error('The hub stopped answering.'));
      else if (this.quietIntervals === 2) this.send('s2s.health.check', '{}');
    });
  }

  /** Returns the frame's id. */
  send(type: string, payload: string, ackOf?: string): string {
    const id = randomUUID();
    this.writer.write(
      SPEC.write({ id, ts: this.clock.seconds(), type, ...TO_SERVER, ackOf, payload }, this.target.key),
    );
    return id;
  }

  close(): Promise<void> {
    this.listener = undefined;
    this.writer.flush();
    if (this.socket.connecting) this.socket.destroy();
    return this.socket.destroyed ? Promise.resolve() : closedWithin(this.socket.end(), () => this.socket.destroy());
  }

  private greet(): void {
    const { peerId, key } = this.target;
    const hello = (this.hello = {
      peerId,
      keyId: key.id,
      nonce: randomBytes(16).toString('hex'),
      ts: this.clock.seconds(),
    });
    const payload = {
      peer_id: peerId,
      shared_key_id: key.id,
      nonce: hello.nonce,
      ts: hello.ts,
      hmac: helloHmac(hello, key.bytes),
    };
    this.writer.write(writeUnsigned('s2s.hello', TO_SERVER, hello.ts, payload));
    this.listener?.greeted();
  }

  private receive(bytes: Buffer): void {
    const body = readBody(bytes);
    const frame = readEnvelope(body);
    if (this.phase === 'greeting') return this.greeted(frame);
    if (!SPEC.verify(body, this.target.key)) throw new Error("A frame did not bear the hub's signature.");
    checkTime(frame.ts, this.clock.seconds(), MAX_SKEW_SECONDS);
    if (body.fields.src === 'engine') throw new Error("A frame was an engine's own, sent back.");
    if (this.phase === 'trusted') return this.listener?.received(frame);
    if (frame.ackOf !== this.challenge) {
      this.early.push(frame);
      if (this.early.length > MAX_EARLY_FRAMES) throw new Error('The hub did not answer the first health check.');
      return;
    }
    this.phase = 'trusted';
    this.listener?.trusted();
    for (const held of this.early.splice(0)) this.listener?.received(held);
  }

  /**
   * Within the same second, a hello_ack has the same HMAC as the hello, so anyone could echo it. The client therefore
   * sends a frame with a new id, and takes the signed answer as proof that the hub holds the key.
   */
  private greeted({ type, ts, payload }: Envelope): void {
    if (type === 's2s.error') throw S2sError.from(payload);
    if (
      type !== 's2s.hello_ack' ||
      !this.hello ||
      !sameSecret(String(payload.hmac), helloHmac({ ...this.hello, ts }, this.target.key.bytes))
    ) {
      throw new Error('The answer to the hello was not from a holder of the key.');
    }
    this.phase = 'challenging';
    this.challenge = this.send('s2s.health.check', '{}');
  }
}
