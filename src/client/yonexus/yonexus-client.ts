import { randomBytes } from 'node:crypto';
import { deferred, type Deferred } from '../../wire/async.js';
import type { Cancel } from '../../wire/clock.js';
import { messageOf } from '../../wire/errors.js';
import type { JsonObject } from '../../wire/json-text.js';
import { Pace } from '../../wire/rates.js';
import { isPeerId } from '../../wire/text.js';
import {
  type BuiltinFrame,
  type Builtins,
  type ErrorCode,
  isMessageId,
  malformed,
  parseFrame,
  PROTOCOL_VERSION,
  RECEIPTS,
  type RuleFrame,
  whyUnsendable,
  writeBuiltin,
  writeRule,
  YonexusError,
} from '../../yonexus/wire/frames.js';
import { newNonce, signProof } from '../../yonexus/wire/proof.js';
import { type RuleHandler, RuleRegistry } from '../../yonexus/wire/rules.js';
import { HandledOnce } from '../handled-once.js';
import { ReconnectingClient } from '../reconnecting-client.js';
import { Unconfirmed } from '../unconfirmed.js';

import { WatchedSocket } from './socket.js';
import { StateFile } from './state-file.js';
import type { SendResult, YonexusClientOptions, YonexusEvents, YonexusState } from './types.js';

const BACKOFF = { firstMs: 1000, maxMs: 30_000, jitter: 1 };
const HANDSHAKE_TIMEOUT_MS = 30_000;
// The hub ends the pairing at the eleventh proof in ten seconds, so a flapping link must stay well below that.
const PROOFS_IN_WINDOW = 5;
const PROOF_WINDOW_MS = 11_000;
const MAX_WAITING_MESSAGES = 1000;

type Outgoing = RuleFrame & { id: string };

/** A Yonexus client that pairs, authenticates, keeps its link alive and reconnects. */
export class YonexusClient extends ReconnectingClient<YonexusEvents> {
  readonly ruleRegistry = new RuleRegistry();
  private current: YonexusState = 'idle';
  private readonly stateFile: StateFile;
  private readonly unconfirmed: Unconfirmed<Outgoing, SendResult>;
  private readonly receiver = new HandledOnce<unknown>();
  private readonly idPrefix = randomBytes(12).toString('base64url');
  private sentCount = 0;
  private socket?: WatchedSocket;
  private hasReceipts = false;
  private maxFrameBytes = Infinity;
  private readonly proofs = new Pace(this.clock, PROOFS_IN_WINDOW, PROOF_WINDOW_MS);
  /** The handshake's deadline, and then the heartbeats. */
  private cancelTimer?: Cancel;
  private codeAttempt?: Deferred;

  constructor(private readonly options: YonexusClientOptions) {
    super(options, BACKOFF);
    const { mainHost, identifier, stateFile, maxUnconfirmed = 10_000 } = options;
    if (!/^wss?:\/\//.test(mainHost) || !URL.canParse(mainHost))
      throw new Error('The URL must be a full one, such as ws://127.0.0.1:8787/yonexus.');
    if (!isPeerId(identifier))
      throw new Error('The identifier must be 1 to 128 letters, digits, dots, dashes or underscores.');
    this.stateFile = new StateFile(stateFile, identifier);
    this.unconfirmed = new Unconfirmed(maxUnconfirmed);
  }

  get state(): YonexusState {
    return this.current;
  }

  get fingerprint(): string {
    return this.stateFile.fingerprint;
  }

  registerRule(rule: string, handler: RuleHandler): () => void {
    return this.ruleRegistry.registerRule(rule, handler);
  }

  onAuthenticated(listener: () => void): this {
    return this.on('authenticated', listener);
  }

  /** Resolves once paired. After a wrong code it rejects, and may be called again. */
  submitPairingCode(pairingCode: string): Promise<void> {
    if (this.current !== 'pairing_pending' || this.codeAttempt)
      return Promise.reject(new Error('No pairing is waiting for a code.'));
    this.send('pair_confirm', { identifier: this.options.identifier, pairingCode });
    return (this.codeAttempt = deferred()).promise;
  }

  /**
   * Resolves once the hub has committed the message, however many reconnects that takes. Messages keep their order.
   * With an `id` of your own, sending again is safe even after this process has restarted.
   */
  async sendRule(
    rule: string,
    content: string,
    { id = `${this.idPrefix}.${++this.sentCount}` } = {},
  ): Promise<SendResult> {
    if (!this.running) throw new YonexusError('CLIENT_OFFLINE', 'The client is not running. Call connect first.');
    if (typeof content !== 'string') throw malformed('The content must be text. Use JSON.stringify for anything else.');
    if (!isMessageId(id)) throw malformed('id must be 1 to 64 letters, digits, dots, dashes or underscores.');
    const message = { rule, content, id };
    const result = this.unconfirmed.add(id, message);
    if (this.current === 'authenticated') this.transmit(message);
    else this.refuseIfUnsendable(message);
    return result;
  }

  sendRuleMessage(rule: string, content: string): Promise<SendResult> {
    return this.sendRule(rule, content);
  }

  /** Takes `rule::content`. */
  async sendMessageToServer(message: string): Promise<SendResult> {
    const frame = parseFrame(message, false);
    if ('type' in frame) throw malformed('builtin is reserved.');
    return this.sendRule(frame.rule, frame.content);
  }

  protected dial(): void {
    this.socket = new WatchedSocket(this.options.mainHost, this.options.tls, this.clock, {
      opened: () => this.greet(),
      received: (text) => this.receive(text),
      closed: (cause) => this.reconnect(cause),
    });
    this.enter('connecting');
  }

  protected hangUp(): Promise<void> {
    const { socket } = this;
    this.socket = undefined;
    this.cancelTimer?.();
    this.settleCode(new Error('The connection was lost.'));
    return socket?.close() ?? Promise.resolve();
  }

  protected stopped(reason: Error, isFailure: boolean): void {
    this.unconfirmed.rejectAll(reason);
    this.receiver.abandon();
    this.enter(isFailure ? 'error' : 'idle');
  }

  private reconnect(cause?: Error): void {
    void this.hangUp();
    this.redialLater(this.proofs.waitMs);
    if (this.running) this.enter('reconnecting');
    if (cause) this.report(cause);
  }

  private greet(): void {
    const { identifier, receipts = true } = this.options;
    const { secret, publicKeyPem: publicKey } = this.stateFile;
    const extensions = receipts ? [RECEIPTS] : undefined;
    this.send('hello', {
      identifier,
      hasSecret: secret !== undefined,
      hasKeyPair: true,
      publicKey,
      protocolVersion: PROTOCOL_VERSION,
      extensions,
    });
    this.awaitHub();
    this.enter('connected');
  }

  private receive(text: string): void {
    let frame: BuiltinFrame | RuleFrame;
    try {
      frame = parseFrame(text, this.hasReceipts);
    } catch (error) {
      return this.report(error as Error);
    }
    if ('type' in frame) this.receiveBuiltin(frame);
    else if (this.current === 'authenticated') void this.receiveRule(frame);
  }

  private receiveBuiltin({ type, payload }: BuiltinFrame): void {
    const reason = String(payload.reason);
    if (type === 'receipt')
      for (const id of Array.isArray(payload.ids) ? payload.ids.map(String) : [])
        this.unconfirmed.resolve(id, { id, confirmed: true });
    else if (type === 'hello_ack') this.greeted(payload);
    else if (type === 'pair_request' && payload.adminNotification === 'sent') this.awaitCode(Number(payload.expiresAt));
    else if (type === 'pair_success' && this.codeAttempt) this.paired(String(payload.secret));
    else if (type === 'pair_failed') this.pairingFailed(reason);
    else if (type === 'auth_success' && this.current === 'authenticating') this.authenticated();
    else if (type === 'auth_failed') this.proofFailed(reason);
    else if (type === 're_pair_required') this.pairAgain(reason);
    else if (type === 'disconnect_notice') this.dismissed(reason);
    else if (type === 'error') this.errorReceived(payload);
  }

  private greeted({ nextAction, extensions, maxFrameBytes }: JsonObject): void {
    this.hasReceipts = Array.isArray(extensions) && extensions.includes(RECEIPTS);
    this.maxFrameBytes = typeof maxFrameBytes === 'number' ? maxFrameBytes : Infinity;
    if (nextAction === 'auth_required') this.prove();
    // After "rejected", an error says why.
    else if (nextAction !== 'rejected') this.enter('pairing_required');
  }

  private awaitCode(expiresAt: number): void {
    this.cancelTimer?.();
    this.enter('pairing_pending');
    this.emit('pairing', { fingerprint: this.fingerprint, expiresAt: new Date(expiresAt * 1000) });
  }

  private paired(secret: string): void {
    if (!this.saveSecret(secret)) return;
    this.settleCode();
    this.enter('paired');
    this.prove();
  }

  private pairingFailed(reason: string): void {
    const code =
      reason === 'expired'
        ? 'PAIRING_EXPIRED'
        : reason === 'admin_notification_failed'
          ? 'ADMIN_NOTIFICATION_FAILED'
          : 'PAIRING_REQUIRED';
    const error = new YonexusError(code, `Pairing failed: ${reason}.`);
    this.settleCode(error);
    if (code === 'PAIRING_REQUIRED') return;
    this.enter('pairing_required');
    this.reconnect(error);
  }

  private prove(): void {
    const { secret, privateKey } = this.stateFile;
    if (secret === undefined)
      return this.giveUp(
        new YonexusError('AUTH_FAILED', 'The hub asks for a proof, and this client has no secret. Have it reset.'),
      );
    const proven = { nonce: newNonce(), timestamp: this.clock.seconds() };
    this.proofs.count();
    const signature = signProof(secret, proven, privateKey);
    this.send('auth_request', {
      identifier: this.options.identifier,
      nonce: proven.nonce,
      proofTimestamp: proven.timestamp,
      signature,
    });
    this.awaitHub();
    this.enter('authenticating');
  }

  private authenticated(): void {
    const { identifier, heartbeatIntervalMs = 300_000 } = this.options;
    this.cancelTimer?.();
    this.cancelTimer = this.clock.every(heartbeatIntervalMs, () =>
      this.send('heartbeat', { identifier, status: 'alive' }),
    );
    for (const message of this.unconfirmed.requests()) this.transmit(message);
    this.enter('authenticated');
    this.linked();
  }

  /** The secret is dropped only when the hub has ended the pairing, since nothing can bring it back. */
  private proofFailed(reason: string): void {
    if (['nonce_collision', 'rate_limited', 're_pair_required'].includes(reason)) return this.pairAgain(reason);
    if (!reason.startsWith('invalid_'))
      return this.reconnect(new YonexusError('AUTH_FAILED', `The proof failed: ${reason}.`));
    this.giveUp(
      new YonexusError(
        'AUTH_FAILED',
        `The proof failed: ${reason}. The hub's admin can run: handfast peers reset ${this.options.identifier}`,
      ),
    );
  }

  private pairAgain(reason: string): void {
    if (!this.saveSecret(undefined)) return;
    this.enter('pairing_required');
    this.reconnect(new YonexusError('RE_PAIR_REQUIRED', `The hub ended the pairing: ${reason}.`));
  }

  private dismissed(reason: string): void {
    const error = new YonexusError('CLIENT_OFFLINE', `The hub closed the connection: ${reason}.`);
    // Two clients under one identifier would otherwise replace each other until the hub unpaired them.
    if (['replaced', 'peer_revoked', 'peer_removed'].includes(reason)) this.giveUp(error);
    else this.reconnect(error);
  }

  private errorReceived({ code, message, messageId }: JsonObject): void {
    const error = new YonexusError(code as ErrorCode, String(message));
    // A client that has been let in before keeps trying, as it may only be disabled for a while.
    const isFinal =
      code === 'UNSUPPORTED_PROTOCOL_VERSION' || (code === 'IDENTIFIER_NOT_ALLOWED' && !this.everAuthenticated);
    if (typeof messageId === 'string') this.unconfirmed.reject(messageId, error);
    else if (isFinal) this.giveUp(error);
    else this.report(error);
  }

  private async receiveRule(frame: RuleFrame): Promise<void> {
    const { socket, receiver } = this;
    const { id, rule, content } = frame;
    const handled = receiver.run(id, () => {
      const handler = this.ruleRegistry.handlerFor(rule) ?? this.options.fallback;
      if (!handler) throw new Error('No handler is registered.');
      return handler({ frame: `${rule}::${content}`, rule, content });
    });
    // With receipts the hub's window is the bound, and pausing would starve a handler that awaits a send.
    if (!this.hasReceipts) socket?.pauseIf(receiver.waiting > MAX_WAITING_MESSAGES);
    const error = await handled.then(
      () => undefined,
      (thrown: unknown) => `${rule} was not handled: ${messageOf(thrown).slice(0, 500)}`,
    );
    if (receiver.waiting === 0) socket?.pauseIf(false);
    if (error && this.running) this.report(new Error(error));
    if (id !== undefined) socket?.send(writeBuiltin('receipt', { ids: [id], error }, this.clock.seconds()));
  }

  private transmit(message: Outgoing): void {
    const { id, rule, content } = message;
    if (this.refuseIfUnsendable(message)) return;
    if (this.hasReceipts) return this.socket?.send(writeRule(message));
    this.socket?.send(writeRule({ rule, content }), (error) => {
      if (!error) this.unconfirmed.resolve(id, { id, confirmed: false });
    });
  }

  /** The hub would close the socket on such a frame, and the resend after the reconnect likewise. */
  private refuseIfUnsendable(message: Outgoing): boolean {
    const fault = whyUnsendable(message, this.maxFrameBytes);
    if (fault) this.unconfirmed.reject(message.id, malformed(`The ${fault.field} ${fault.message}.`));
    return fault !== undefined;
  }

  private send<Type extends keyof Builtins>(type: Type, payload: Builtins[Type]): void {
    this.socket?.send(writeBuiltin(type, payload, this.clock.seconds()));
  }

  private awaitHub(): void {
    this.cancelTimer?.();
    this.cancelTimer = this.clock.after(HANDSHAKE_TIMEOUT_MS, () =>
      this.reconnect(new Error('The hub did not answer the handshake.')),
    );
  }

  private saveSecret(secret: string | undefined): boolean {
    try {
      this.stateFile.saveSecret(secret);
      return true;
    } catch (error) {
      this.giveUp(error as Error);
      return false;
    }
  }

  private settleCode(error?: Error): void {
    if (error) this.codeAttempt?.reject(error);
    else this.codeAttempt?.resolve();
    this.codeAttempt = undefined;
  }

  private enter(state: YonexusState): void {
    if (state === this.current) return;
    this.current = state;
    this.emit('state', state);
  }
}
