import { randomUUID } from 'node:crypto';
import { PUSH, writePush } from '../../s2s/wire/commands.js';
import { whyUnsendable } from '../../s2s/wire/dialects.js';
import { S2sError, type S2sErrorCode } from '../../s2s/wire/errors.js';
import { type Envelope, REPLY_TYPES, type SigningKey } from '../../s2s/wire/frames.js';
import { secretBytes } from '../../s2s/wire/hello.js';
import { messageOf } from '../../wire/errors.js';
import { toJson } from '../../wire/json-text.js';
import { Abandoned } from '../handled-once.js';
import { type ConnectionEvents, ReconnectingClient } from '../reconnecting-client.js';
import { Unconfirmed } from '../unconfirmed.js';
import { EngineConnection } from './connection.js';
import { Responder } from './responder.js';
import type { EngineClientOptions, EngineKey, PushOptions, PushResult } from './types.js';

const BACKOFF = { firstMs: 100, maxMs: 5000, jitter: 0.5 };
const RETRY_AFTER_MS = 1000;
const PEER_DISABLED = 2011;
/** An unknown peer, a missing key, a bad handshake, a bad HMAC and too large a frame. No retry can fix these. */
const FINAL_CODES: S2sErrorCode[] = [2010, 2012, 2013, 2014, 'toolarge'];

interface Outgoing {
  idemKey: string;
  payload: string;
}

function signingKey({ keyId, secret }: EngineKey): SigningKey {
  const bytes = secretBytes(secret.trim());
  if (!bytes) throw new Error('The secret must be base64 of 1 to 64 bytes, as the hub gave it.');
  return { id: keyId, bytes };
}

/** The engine's side of S2S, in the `spec` dialect. */
export class EngineClient extends ReconnectingClient<ConnectionEvents> {
  readonly #unconfirmed: Unconfirmed<Outgoing, PushResult>;
  readonly #responder: Responder;
  readonly #target: { host: string; port: number; peerId: string; maxFrameBytes: number };
  /** The idem_key of each push that is on the current connection, by its frame's id. */
  readonly #sent = new Map<string, string>();
  #key: SigningKey;
  #connection?: EngineConnection;
  #isTrusted = false;

  constructor(options: EngineClientOptions) {
    super(options, BACKOFF);
    const {
      host = '127.0.0.1',
      port = 4321,
      peerId,
      maxFrameBytes = 65_536,
      maxUnconfirmed = 10_000,
      handlers = {},
    } = options;
    this.#target = { host, port, peerId, maxFrameBytes };
    this.#key = signingKey(options);
    this.#unconfirmed = new Unconfirmed(maxUnconfirmed);
    this.#responder = new Responder(handlers);
  }

  get isConnected(): boolean {
    return this.#isTrusted;
  }

  /** Resolves once the hub has committed the command, however many reconnects that takes. Pushes keep their order. */
  async push(
    type: string,
    payload: object,
    { idemKey = randomUUID(), priority = 100, dueAt, correlationId }: PushOptions = {},
  ): Promise<PushResult> {
    if (!this.running) throw new Error('The client is not running. Call connect first.');
    const push = {
      idemKey,
      payload: writePush({ type, idemKey, payload: toJson(payload), priority, dueAt, correlationId }),
    };
    // Such a frame would end the connection, and so would each resend.
    const fault = whyUnsendable(PUSH, push.payload, this.#target.maxFrameBytes);
    if (fault) throw new S2sError('bad_request', `The payload ${fault}.`);
    const result = this.#unconfirmed.add(idemKey, push);
    if (this.#isTrusted) this.#transmit(push);
    return result;
  }

  /** Moves to a new key during a rotation's overlap. */
  useKey(key: EngineKey): void {
    this.#key = signingKey(key);
    if (this.running) this.#reconnect();
  }

  protected dial(): void {
    this.#connection = new EngineConnection({ ...this.#target, key: this.#key }, this.clock, {
      greeted: () => this.handshakeBegun(),
      trusted: () => {
        this.#isTrusted = true;
        for (const push of this.#unconfirmed.requests()) this.#transmit(push);
        this.linked();
      },
      received: (frame) => this.#receive(frame),
      closed: (cause) => this.#lost(cause),
    });
  }

  protected hangUp(): Promise<void> {
    const connection = this.#connection;
    this.#connection = undefined;
    this.#isTrusted = false;
    this.#sent.clear();
    return connection?.close() ?? Promise.resolve();
  }

  protected stopped(reason: Error): void {
    this.#unconfirmed.rejectAll(reason);
    this.#responder.abandon();
  }

  #transmit({ idemKey, payload }: Outgoing): void {
    if (this.#connection) this.#sent.set(this.#connection.send(PUSH, payload), idemKey);
  }

  #receive(frame: Envelope): void {
    const { type, payload, ackOf = '' } = frame;
    if (!REPLY_TYPES.includes(type)) return void this.#respond(frame);
    const idemKey = this.#sent.get(ackOf);
    this.#sent.delete(ackOf);
    if (type === 's2s.error') {
      const error = S2sError.from(payload);
      if (idemKey === undefined || error.details.retryable || typeof error.code === 'number') this.#lost(error);
      else this.#unconfirmed.reject(idemKey, error);
    } else if (idemKey !== undefined) {
      this.#unconfirmed.resolve(idemKey, {
        cmdId: Number(payload.cmd_id),
        duplicate: payload.duplicate === true,
        status: String(payload.status),
      });
    }
  }

  async #respond(frame: Envelope): Promise<void> {
    const connection = this.#connection;
    try {
      const answer = await this.#responder.answer(frame);
      if (!answer) return;
      const payload = toJson(answer.payload);
      const fault = whyUnsendable(answer.type, payload, this.#target.maxFrameBytes);
      if (fault) throw new Error(`The handler ran, but its result ${fault}.`);
      connection?.send(answer.type, payload, frame.id);
    } catch (thrown) {
      if (thrown instanceof Abandoned) return;
      const error =
        thrown instanceof S2sError
          ? thrown
          : new S2sError('internal_error', messageOf(thrown).slice(0, 500).toWellFormed());
      connection?.send('s2s.error', toJson(error.payload), frame.id);
      if (this.running) this.report(error);
    }
  }

  /**
   * Reconnects or gives up. A client that has authenticated before keeps trying while its peer is only disabled. A
   * client that another has replaced gives up, or two clients under one id would keep replacing each other.
   */
  #lost(cause: Error): void {
    const { code, details } = cause instanceof S2sError ? cause : { code: undefined, details: {} };
    const isFinal =
      (code !== undefined && FINAL_CODES.includes(code)) ||
      details.reason === 'peer_revoked' ||
      (details.reason === 'replaced' && !this.mayHaveReplacedItself()) ||
      (code === PEER_DISABLED && !this.everAuthenticated);
    if (isFinal && details.reason !== 'timeout') return this.giveUp(cause);
    this.#reconnect(details.retryable ? RETRY_AFTER_MS : 0);
    this.report(cause);
  }

  #reconnect(atLeastMs = 0): void {
    void this.hangUp();
    this.redialLater(atLeastMs);
  }
}
