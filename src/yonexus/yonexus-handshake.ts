import { Problem } from '../http/problem.js';
import { PANIC } from '../peers/panic.service.js';
import { type Peer, whyBarred } from '../peers/peer.js';
import type { Denial } from '../wire/authority.js';
import type { Cancel } from '../wire/clock.js';
import { quote } from '../wire/text.js';
import type { FailedProof } from './client-auth.service.js';
import { type ClientSocket, CLOSE } from './client-socket.js';
import type { PairingKey } from './pairing.repository.js';
import { alreadyPaired } from './pairings.service.js';
import { checkFieldNames, whyMisnamed } from './wire/field-names.js';
import {
  type BuiltinFrame,
  type ErrorCode,
  malformed,
  type NextAction,
  RECEIPTS,
  type RuleFrame,
  YonexusError,
} from './wire/frames.js';
import { type Hello, readHello, readPairConfirm, readProof } from './wire/requests.js';
import { YonexusSessionContext } from './yonexus-session.context.js';
import { YONEXUS } from './yonexus.settings.js';

const MAX_HELLOS = 3;
const MAX_FAULTS = 10;

export interface Authenticated {
  peer: Peer;
  publicKey: string;
  receipts: boolean;
  /** The time in its proof, in seconds. */
  provedAt: number;
  requestId?: string;
}

/** One socket from its opening to its proof. All state is the socket's own, so a stranger's cannot disturb a client's. */
export class YonexusHandshake {
  private hello?: Hello;
  private pairing?: PairingKey;
  private client?: Authenticated;
  private hellos = 0;
  private faults = 0;
  private misses = 0;
  private requestId?: string;
  private cancelDeadline?: Cancel;

  constructor(
    private readonly channel: ClientSocket,
    private readonly context: YonexusSessionContext,
  ) {
    this.allowTimeFor('hello', 'MALFORMED_MESSAGE');
  }

  /** Frames must be given one at a time. It resolves with the client once that has proved itself. */
  async take(frame: BuiltinFrame | RuleFrame): Promise<Authenticated | undefined> {
    await this.step(frame);
    return this.client;
  }

  private async step(frame: BuiltinFrame | RuleFrame): Promise<void> {
    this.requestId = 'type' in frame ? frame.requestId : undefined;
    const { hello, pairing } = this;
    if (this.context.panic.active) return this.end('INTERNAL_ERROR', PANIC, CLOSE.tryAgain);
    if (!('type' in frame) || frame.type === 'heartbeat') {
      throw new YonexusError(
        pairing ? 'PAIRING_REQUIRED' : 'AUTH_FAILED',
        'Rule frames and heartbeats are taken only after authentication.',
      );
    }
    if (frame.type === 'auth_request' && hello) return this.authenticate(hello, frame);
    if (frame.type === 'hello') await this.greet(frame);
    else if (frame.type === 'pair_confirm' && pairing) await this.confirm(pairing, frame);
    else
      throw malformed(
        `${quote(frame.type)} is not expected now. ${hello ? 'Follow the nextAction of hello_ack.' : 'Begin with hello.'}`,
      );
  }

  /** Answers a frame that could not be taken. A socket that keeps sending such frames is closed. */
  fault(error: YonexusError, requestId?: string): void {
    this.refused('yonexus.frame', { reason: error.code.toLowerCase(), detail: error.message });
    this.channel.sendError(error, requestId);
    this.countFault();
  }

  stop(): void {
    this.cancelDeadline?.();
  }

  private async greet(frame: BuiltinFrame): Promise<void> {
    const { registry, trust } = this.context;
    let hello: Hello;
    try {
      checkFieldNames(frame);
      hello = readHello(frame.payload);
      if (this.hello && this.hello.identifier !== hello.identifier)
        throw malformed('A second hello must keep the identifier.');
      if (++this.hellos > MAX_HELLOS)
        throw new YonexusError('RATE_LIMITED', `A socket may say hello ${MAX_HELLOS} times at most.`);
    } catch (error) {
      if (!(error instanceof YonexusError)) throw error;
      return this.end(error.code, { reason: error.code.toLowerCase(), detail: error.message });
    }
    const { identifier, hasSecret, publicKey } = (this.hello = hello);
    this.pairing = undefined;

    // A client takes a refusal as final, so none may rest on outdated knowledge.
    await this.context.access.confirm();
    if (hello.enrolmentKey !== undefined && !hasSecret && !(await this.wasReset(identifier)))
      return this.enrol(hello, hello.enrolmentKey);
    const peer = await registry.lookUp(() => registry.of(YONEXUS, identifier));
    const barred = peer
      ? whyBarred(peer)
      : {
          reason: 'unknown_identifier',
          detail: `${quote(identifier)} is not a Yonexus peer. Add it with: handfast peers add ID --protocol yonexus`,
        };
    // The client cannot tell whether its identifier is unknown, disabled or revoked.
    if (barred)
      return this.reject(
        hello,
        'IDENTIFIER_NOT_ALLOWED',
        barred,
        "This identifier is not allowed. The hub's admin can see why with: handfast audit",
      );

    const record = await trust.of(identifier);
    if (record && hasSecret) {
      this.acknowledge(hello, 'auth_required');
      return this.allowTimeFor('auth_request', 'AUTH_FAILED');
    }
    if (record && (record.proven || record.publicKey !== publicKey))
      return this.reject(hello, 'IDENTIFIER_NOT_ALLOWED', alreadyPaired(identifier));
    if (publicKey) return this.beginPairing(hello, { peerId: identifier, publicKey });

    const needsKey = whyMisnamed(frame, 'publicKey') ?? 'Pairing needs the publicKey in hello.';
    if (!hasSecret) return this.reject(hello, 'MALFORMED_MESSAGE', { reason: 'public_key_missing', detail: needsKey });
    this.acknowledge(hello, 'pair_required');
    this.allowTimeFor('hello with a publicKey', 'PAIRING_REQUIRED');
    throw new YonexusError('PAIRING_REQUIRED', needsKey);
  }

  /** A client that enrolled may still send its key after an admin has reset it, and then pairs by code. */
  private async wasReset(identifier: string): Promise<boolean> {
    return (
      Boolean(this.context.registry.of(YONEXUS, identifier)?.enrolmentId) && !(await this.context.trust.of(identifier))
    );
  }

  private async enrol(hello: Hello, key: string): Promise<void> {
    const { identifier, publicKey } = hello;
    if (!publicKey)
      return this.reject(hello, 'MALFORMED_MESSAGE', {
        reason: 'public_key_missing',
        detail: 'Enrolment needs the publicKey in hello.',
      });
    // Waiting behind other enrolments is not the client's delay.
    this.stop();
    try {
      const secret = await this.context.trust.enrol(key, identifier, publicKey, this.channel.address);
      this.acknowledge(hello, 'pair_required');
      this.handOver(identifier, secret);
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      const isTransient = error.status === 429;
      this.acknowledge(hello, 'rejected');
      this.hangUp(
        new YonexusError(isTransient ? 'RATE_LIMITED' : 'IDENTIFIER_NOT_ALLOWED', error.message),
        isTransient ? CLOSE.tryAgain : CLOSE.policy,
      );
    }
  }

  private async beginPairing(hello: Hello, key: PairingKey): Promise<void> {
    const { channel, requestId } = this;
    const { pairings, clock } = this.context;
    const { identifier } = hello;
    const begun = await pairings.begin(key, channel.address);
    if ('reason' in begun)
      return this.reject(
        hello,
        begun.reason === 'too_many_pairings' ? 'RATE_LIMITED' : 'IDENTIFIER_NOT_ALLOWED',
        begun,
      );

    this.stop();
    this.pairing = key;
    this.acknowledge(hello, begun.resumed ? 'waiting_pair_confirm' : 'pair_required');
    const notified = await pairings.notify(begun);
    const expiresAt = begun.pairing.expiresAt.getTime() / 1000;
    const ttlSeconds = Math.max(
      0,
      expiresAt - (begun.resumed ? clock.steadySeconds() : Math.floor(begun.pairing.notifiedAt.getTime() / 1000)),
    );
    channel.send(
      'pair_request',
      {
        identifier,
        expiresAt,
        ttlSeconds,
        adminNotification: notified ? 'sent' : 'failed',
        codeDelivery: 'out_of_band',
      },
      requestId,
    );
    if (!notified) {
      channel.send('pair_failed', { identifier, reason: 'admin_notification_failed' }, requestId);
      return this.allowTimeFor('new hello', 'ADMIN_NOTIFICATION_FAILED');
    }
    this.setDeadline(expiresAt * 1000 - clock.steadyNow(), () => {
      channel.send('pair_failed', { identifier, reason: 'expired' }, requestId);
      this.allowTimeFor('new hello', 'PAIRING_EXPIRED');
    });
  }

  private async confirm(key: PairingKey, frame: BuiltinFrame): Promise<void> {
    const { channel, requestId } = this;
    const { pairings, registry, failures, settings } = this.context;
    checkFieldNames(frame);
    const { identifier, pairingCode } = readPairConfirm(frame.payload);
    const guesser = `code ${channel.address} ${key.peerId}`;
    if (failures.blockedForMs(guesser) > 0) return this.throttle('wrong codes');

    const isOwn = identifier === key.peerId && registry.of(YONEXUS, identifier);
    const result = isOwn
      ? await pairings.confirm(key, pairingCode, channel.address).catch((error: unknown) => {
          channel.send('pair_failed', { identifier, reason: 'internal_error' }, requestId);
          throw error;
        })
      : ({ failure: 'identifier_not_allowed' } as const);
    if ('failure' in result) {
      const detail =
        identifier === key.peerId
          ? 'A pairing code was not accepted. For the current one: handfast pairings'
          : 'payload.identifier of pair_confirm must be that of hello. The code belongs in payload.pairingCode.';
      this.refused('yonexus.pair', { reason: result.failure, detail });
      channel.send('pair_failed', { identifier: key.peerId, reason: result.failure }, requestId);
      if (result.failure === 'invalid_code') failures.count(guesser);
      if (++this.misses >= settings.maxCodeMisses) this.throttle('wrong codes');
      return;
    }
    this.handOver(identifier, result.secret);
  }

  private handOver(identifier: string, secret: string): void {
    const { channel, requestId } = this;
    const { clock, log } = this.context;
    if (!channel.isEncrypted) {
      log.warn(
        `${identifier} paired without TLS. Unless that was over loopback or through a TLS proxy, its secret could be read: use wss://.`,
        { address: channel.address },
      );
    }
    this.pairing = undefined;
    channel.send('pair_success', { identifier, secret, pairedAt: clock.seconds() }, requestId);
    this.allowTimeFor('auth_request', 'AUTH_FAILED');
  }

  private async authenticate({ identifier, wantsReceipts }: Hello, frame: BuiltinFrame): Promise<void> {
    const { registry, trust } = this.context;
    const { requestId } = frame;
    checkFieldNames(frame);
    const proof = readProof(frame.payload);
    const peer = proof.identifier === identifier ? registry.of<Peer['settings']>(YONEXUS, identifier) : undefined;
    if (!peer)
      return this.failProof(identifier, {
        reason: 'unknown_identifier',
        detail: "The proof's identifier differs from that of hello, or its peer was removed.",
      });
    // Not auth_failed, on which a client may drop its secret: a disabled peer can be enabled again.
    const barred = whyBarred(peer);
    if (barred) return this.end('IDENTIFIER_NOT_ALLOWED', barred);

    const record = await trust.check(proof, peer);
    if ('reason' in record) return this.failProof(identifier, record);
    this.stop();
    // It may have paired a moment ago on another replica.
    if (peer.publicKey !== record.publicKey) await registry.refresh();
    this.client = { peer, publicKey: record.publicKey, receipts: wantsReceipts, provedAt: proof.timestamp, requestId };
  }

  private failProof(identifier: string, failure: FailedProof): void {
    const { channel, requestId } = this;
    const { reason } = failure;
    if (reason === 'exact_copy') return this.end('NONCE_COLLISION', failure);
    this.refused('yonexus.auth', failure);
    if (failure.trustEnded) {
      channel.send('auth_failed', { identifier, reason }, requestId);
      channel.send('re_pair_required', { identifier, reason }, requestId);
      return this.allowTimeFor('new hello', 'RE_PAIR_REQUIRED');
    }
    // Only failures are throttled. A valid proof cannot be guessed, so it passes whatever else its address has sent.
    const prover = `proof ${channel.address} ${identifier}`;
    if (this.context.failures.blockedForMs(prover) > 0) return this.throttle('bad proofs');
    this.context.failures.count(prover);
    channel.send('auth_failed', { identifier, reason }, requestId);
    this.countFault();
  }

  private acknowledge({ identifier, wantsReceipts }: Hello, nextAction: NextAction): void {
    const extension = wantsReceipts
      ? { extensions: [RECEIPTS], maxFrameBytes: this.context.settings.maxFrameBytes }
      : {};
    this.channel.send('hello_ack', { identifier, nextAction, ...extension }, this.requestId);
  }

  private reject(hello: Hello, code: ErrorCode, why: Denial, told = why.detail): void {
    this.acknowledge(hello, 'rejected');
    this.refused('yonexus.hello', why);
    this.hangUp(new YonexusError(code, told), CLOSE.policy);
  }

  private countFault(): void {
    if (++this.faults >= MAX_FAULTS) this.throttle('bad frames');
  }

  private throttle(what: string): void {
    this.end('RATE_LIMITED', { reason: 'throttled', detail: `Too many ${what}. Try again later.` }, CLOSE.tryAgain);
  }

  private end(code: ErrorCode, why: Denial, closeCode: number = CLOSE.policy): void {
    this.refused('yonexus.handshake', why);
    this.hangUp(new YonexusError(code, why.detail), closeCode);
  }

  private hangUp(error: YonexusError, closeCode: number): void {
    this.stop();
    this.channel.sendError(error, this.requestId);
    void this.channel.close(closeCode, { reason: error.code, detail: error.message });
  }

  private refused(action: string, { reason, detail }: Denial): void {
    const peerId = this.hello && this.context.registry.of(YONEXUS, this.hello.identifier)?.id;
    this.context.audit.refused({ action, reason, detail, peerId, address: this.channel.address });
  }

  private allowTimeFor(awaited: string, code: ErrorCode): void {
    const { handshakeSeconds } = this.context.settings;
    this.setDeadline(handshakeSeconds * 1000, () =>
      this.end(code, { reason: 'timeout', detail: `No ${awaited} came within ${handshakeSeconds} s.` }),
    );
  }

  private setDeadline(delayMs: number, action: () => void): void {
    this.stop();
    if (this.channel.isOpen) this.cancelDeadline = this.context.clock.after(delayMs, action);
  }
}
