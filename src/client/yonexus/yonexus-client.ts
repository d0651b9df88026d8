import { type Deferred, deferred } from '../../wire/async.js';
import type { Cancel } from '../../wire/clock.js';
import type { JsonObject } from '../../wire/json-text.js';
import { SlidingWindowLimiter } from '../../wire/rates.js';
import { isPeerId } from '../../wire/text.js';
import {
  type BuiltinFrame,
  type Builtins,
  type ErrorCode,
  malformed,
  parseFrame,
  PROTOCOL_VERSION,
  RECEIPTS,
  type RuleFrame,
  writeBuiltin,
  YonexusError,
} from '../../yonexus/wire/frames.js';
import { newNonce, signProof } from '../../yonexus/wire/proof.js';
import { type RuleHandler, RuleRegistry } from '../../yonexus/wire/rules.js';
import { ReconnectingClient } from '../reconnecting-client.js';
import { RuleTraffic } from './rule-traffic.js';
import { WatchedSocket } from './socket.js';
import { StateFile } from './state-file.js';
import type { RequestHandler, SendResult, YonexusClientOptions, YonexusEvents, YonexusState } from './types.js';

const BACKOFF = { firstMs: 1000, maxMs: 30_000, jitter: 1 };
const HANDSHAKE_TIMEOUT_MS = 30_000;
// The hub ends the pairing at the eleventh proof in ten seconds, so a flapping link must stay well below that.
const PROOFS_IN_WINDOW = 5;
const PROOF_WINDOW_MS = 11_000;

/** A Yonexus client that pairs, authenticates, keeps its link alive and reconnects. */
export class YonexusClient extends ReconnectingClient<YonexusEvents> {
  readonly ruleRegistry = new RuleRegistry();
  private current: YonexusState = 'idle';
  private readonly stateFile: StateFile;
  private readonly traffic: RuleTraffic;
  private socket?: WatchedSocket;
  private readonly proofs = new SlidingWindowLimiter(this.clock, PROOFS_IN_WINDOW, PROOF_WINDOW_MS);
  /** The handshake's deadline, and then the heartbeats. */
  private cancelTimer?: Cancel;
  private codeAttempt?: Deferred;
  /** Whether the last `hello` carried the enrolment key. */
  private isEnrolling = false;

  constructor(private readonly options: YonexusClientOptions) {
    super(options, BACKOFF);
    const { mainHost, identifier, stateFile, maxUnconfirmed = 10_000 } = options;
    if (!/^wss?:\/\//.test(mainHost) || !URL.canParse(mainHost))
      throw new Error('The URL must be a full one, such as ws://127.0.0.1:8787/yonexus.');
    if (!isPeerId(identifier))
      throw new Error('The identifier must be 1 to 128 letters, digits, dots, dashes or underscores.');
    this.stateFile = new StateFile(stateFile, identifier);
    this.traffic = new RuleTraffic(maxUnconfirmed, this.clock, {
      handlerFor: (rule) => this.ruleRegistry.handlerFor(rule) ?? options.fallback,
      report: (error) => {
        if (this.running) this.report(error);
      },
    });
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

  /**
   * Answers a rule's messages with what the handler returns. Up to `concurrency` calls run at once, in no fixed order
   * and concurrently with all other handlers. The handler takes precedence over one from `registerRule`. Returns a
   * function that unregisters it.
   */
  registerRequestHandler(rule: string, handler: RequestHandler, { concurrency = 16 } = {}): () => void {
    if (this.options.receipts === false)
      throw new Error('A reply travels in a receipt, so receipts must not be turned off.');
    return this.traffic.registerRequestHandler(rule, handler, concurrency);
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
  async sendRule(rule: string, content: string, { id }: { id?: string } = {}): Promise<SendResult> {
    if (!this.running) throw new YonexusError('CLIENT_OFFLINE', 'The client is not running. Call connect first.');
    return this.traffic.send({ rule, content, id }, this.current === 'authenticated' ? this.socket : undefined);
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
    this.traffic.flushReceipt();
    const { socket } = this;
    this.socket = undefined;
    this.cancelTimer?.();
    this.settleCode(new Error('The connection was lost.'));
    return socket?.close() ?? Promise.resolve();
  }

  protected stopped(reason: Error, isFailure: boolean): void {
    this.traffic.abandon(reason);
    this.enter(isFailure ? 'error' : 'idle');
  }

  private reconnect(cause?: Error): void {
    void this.hangUp();
    this.redialLater(this.proofs.waitMs);
    if (this.running) this.enter('reconnecting');
    if (cause) this.report(cause);
  }

  private greet(): void {
    const { identifier, enrolmentKey, receipts = true } = this.options;
    const { secret, publicKeyPem: publicKey } = this.stateFile;
    // An enrolment key cannot take over an existing peer, so a client whose pairing has been ended pairs by code.
    this.isEnrolling = Boolean(enrolmentKey) && secret === undefined && !this.everAuthenticated;
    const extensions = receipts ? [RECEIPTS] : undefined;
    this.send('hello', {
      identifier,
      hasSecret: secret !== undefined,
      hasKeyPair: true,
      publicKey,
      protocolVersion: PROTOCOL_VERSION,
      extensions,
      enrolmentKey: this.isEnrolling ? enrolmentKey?.trim() : undefined,
    });
    this.awaitHub();
    this.enter('connected');
  }

  private receive(text: string): void {
    let frame: BuiltinFrame | RuleFrame;
    try {
      frame = parseFrame(text, this.traffic.hasReceipts);
    } catch (error) {
      return this.report(error as Error);
    }
    if ('type' in frame) this.receiveBuiltin(frame);
    else if (this.current === 'authenticated') void this.traffic.receive(frame, this.socket);
  }

  private receiveBuiltin({ type, payload }: BuiltinFrame): void {
    const reason = String(payload.reason);
    if (type === 'receipt') {
      this.linkWorks();
      this.traffic.confirmed(payload);
    } else if (type === 'hello_ack') this.greeted(payload);
    else if (type === 'pair_request' && payload.adminNotification === 'sent') this.awaitCode(Number(payload.expiresAt));
    else if (type === 'pair_success' && (this.codeAttempt ?? this.isEnrolling)) this.paired(String(payload.secret));
    else if (type === 'pair_failed') this.pairingFailed(reason);
    else if (type === 'auth_success' && this.current === 'authenticating') this.authenticated();
    else if (type === 'auth_failed') this.proofFailed(reason);
    else if (type === 're_pair_required') this.pairAgain(reason);
    else if (type === 'disconnect_notice') this.dismissed(reason);
    else if (type === 'error') this.errorReceived(payload);
  }

  private greeted({ nextAction, ...terms }: JsonObject): void {
    this.traffic.agree(terms);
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
    this.isEnrolling = false;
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
    this.handshakeBegun();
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
    this.traffic.resend(this.socket);
    this.enter('authenticated');
    this.linked();
  }

  /** The secret cannot be recovered, so the client drops it only when the hub has ended the pairing. */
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
    const isFinal =
      reason === 'replaced' ? !this.mayHaveReplacedItself() : ['peer_revoked', 'peer_removed'].includes(reason);
    if (isFinal) this.giveUp(error);
    else this.reconnect(error);
  }

  private errorReceived({ code, message, messageId }: JsonObject): void {
    const error = new YonexusError(code as ErrorCode, String(message));
    // A client that has been let in before keeps trying, as it may only be disabled for a while.
    const isFinal =
      code === 'UNSUPPORTED_PROTOCOL_VERSION' || (code === 'IDENTIFIER_NOT_ALLOWED' && !this.everAuthenticated);
    if (code === 'INTERNAL_ERROR') this.keepBackingOff();
    if (typeof messageId === 'string') this.traffic.refused(messageId, error);
    else if (isFinal) this.giveUp(error);
    else this.report(error);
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
