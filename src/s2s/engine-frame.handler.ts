import { LRUCache } from 'lru-cache';
import { toProblem } from '../http/problem.filter.js';
import type { FramedSocket } from '../links/framed-socket.js';
import { PANIC } from '../peers/panic.service.js';
import { whyUntrusted } from '../peers/peer.js';
import { AccessLost, type Denial, type Publisher } from '../wire/authority.js';
import { memberOf, RawJson } from '../wire/json-text.js';
import { maxEntries } from '../wire/lru.js';
import { isName, quote } from '../wire/text.js';
import { VERSION } from '../wire/version.js';
import type { EngineLink } from './engine-link.js';
import type { IncomingFrame, Verdict } from './s2s-ingest.service.js';
import type { S2sPeerSettings } from './s2s-peer.js';
import { S2sSessionContext } from './s2s-session.context.js';
import { isHubsOwnFrame } from './wire/addressing.js';
import { HEALTH_CHECK, isControl, type Push, PUSH, readPush } from './wire/commands.js';
import { S2sError } from './wire/errors.js';
import { type Body, type Envelope, readBody, readEnvelope, REPLY_TYPES } from './wire/frames.js';

const MAX_UNREADABLE = 10;
const HOLD_AFTER_FAILURE_MS = 1000;
const MAX_RETRYABLE_IDS = 1000;

/** What is to be done about a frame once all before it have been answered. */
type Step = () => void;

const retryable = (reason: string, message: string) =>
  new S2sError('internal_error', message, { reason, retryable: true });

/** An authenticated engine's frames. They are checked as they arrive, committed together, and answered in order. */
export class EngineFrameHandler {
  private answered = Promise.resolve();
  private unreadable = 0;
  private readonly publisher: Publisher;
  /** Frames that were refused as retryable, though their ids may have been stored. */
  private retryableIds?: LRUCache<string, true>;
  /** Shared by the pushes under way. Once one fails, those behind it fail too, so that none overtakes it. */
  private run = { aborted: false, failedKey: '', failedAt: 0 };

  constructor(
    private readonly socket: FramedSocket,
    private readonly link: EngineLink,
    private readonly context: S2sSessionContext,
  ) {
    this.publisher = context.peerAccess.publisherFor<S2sPeerSettings>(link.admitted.peer, {
      isControl,
      whyProofFails: (peer) => link.whyKeyOrSettingsChanged(peer),
    });
  }

  take(bytes: Buffer): Promise<void> {
    return this.inTurn(this.judge(bytes));
  }

  /** Ends the connection once the earlier frames are answered. A twclone engine is told nothing. */
  end(error: S2sError, ackOf?: string): Promise<void> {
    return this.inTurn(this.ending(error, ackOf));
  }

  private inTurn(step: Step | Promise<Step>): Promise<void> {
    return (this.answered = this.after(this.answered, step));
  }

  private async after(earlier: Promise<void>, step: Step | Promise<Step>): Promise<void> {
    try {
      const act = await step;
      await earlier;
      act();
    } catch (error) {
      this.context.log.error('An S2S frame could not be answered.', error);
      await earlier;
    }
  }

  private judge(bytes: Buffer): Step | Promise<Step> {
    const { dialect, admitted, isTwclone } = this.link;
    let body: Body | undefined;
    let verified = false;
    try {
      body = readBody(bytes);
      verified = dialect.verify(body, admitted.key);
      if (!verified) throw new S2sError(2014, "The frame's signature does not match this connection's key.");
      const envelope = readEnvelope(body);
      if (!isTwclone) this.checkSender(body);
      const nonceExpiry = this.context.handshake.nonceExpiryFor(envelope.ts);
      return this.accept(isTwclone ? { ...envelope, type: envelope.type.toLowerCase() } : envelope, body, nonceExpiry);
    } catch (error) {
      if (!(error instanceof S2sError)) throw error;
      const { id, type } = body?.fields ?? {};
      const ackOf = isName(id, 128) ? id : undefined;
      const isFatal = isTwclone
        ? !verified
        : typeof error.code === 'number' || (!verified && ++this.unreadable >= MAX_UNREADABLE);
      if (isFatal) return this.ending(error, ackOf);
      // Neither an ack nor an error is ever answered.
      return verified && typeof type === 'string' && REPLY_TYPES.includes(type.toLowerCase())
        ? () => this.audit(error)
        : () => this.refuse(error, ackOf);
    }
  }

  /** Both directions sign with one key, so the hub's own frames would verify too. */
  private checkSender({ fields }: Body): void {
    if (isHubsOwnFrame(fields))
      throw new S2sError(
        'bad_envelope',
        'This frame has the id of a frame that the hub sent. Give each frame a new id.',
      );
    if (fields.src === 'server' && this.link.admitted.addressing.dst !== 'server')
      throw new S2sError('bad_envelope', 'src may be "server" only if it was in the hello too.');
  }

  private accept(envelope: Envelope, body: Body, nonceExpiry: number): Step | Promise<Step> {
    const { id, type } = envelope;
    const { link, context } = this;
    const { peer, nonceScope } = link.admitted;
    let push: Push | S2sError | undefined;
    try {
      if (type === PUSH) push = this.readAllowedPush(envelope, body);
    } catch (error) {
      if (!(error instanceof S2sError)) throw error;
      push = error;
    }
    // The frame's id stays unused, so that the very same frame can be sent again.
    if (push instanceof S2sError && push.details.retryable) return this.refusal(push, id);
    const act = push instanceof S2sError ? this.refusal(push, id) : () => this.respond(envelope, body);
    const toStore = push instanceof S2sError ? undefined : push;
    // A twclone engine's honest replies repeat byte for byte.
    const needsNonce = !link.isTwclone && !this.retryableIds?.delete(id);
    const nonce = needsNonce ? { peerId: nonceScope, nonce: `frame ${id}`, expiresAt: nonceExpiry } : undefined;
    if (!nonce && !toStore) return act;

    const { run } = this;
    const arrival = {
      peerId: peer.id,
      identity: peer.identity,
      publisher: this.publisher,
      nonce,
      source: this,
      push: toStore,
    };
    return context.ingest.submit(arrival, { bytes: body.text.length, signal: toStore && run }).then(
      (verdict) => this.stepFor(verdict, id, act, toStore),
      (error: unknown) => {
        if (error instanceof AccessLost && error.denial !== PANIC)
          return this.deniedAtCommit(error.denial, arrival, id);
        const { code, message } = toProblem(error, context.log);
        if (toStore) this.holdFrom(run, toStore);
        else (this.retryableIds ??= new LRUCache(maxEntries(MAX_RETRYABLE_IDS))).set(id, true);
        // An engine that answers is alive, whether or not the database is.
        return REPLY_TYPES.includes(type) ? act : this.refusal(retryable(code, message), id);
      },
    );
  }

  /** Any denial other than insufficient trust closes the link, and closing it tells the engine why. */
  private async deniedAtCommit({ reason, detail }: Denial, arrival: IncomingFrame, id: string): Promise<Step> {
    if (reason !== 'forbidden') return () => this.context.links.recheck(arrival.peerId);
    // Store the frame's id as used, or the frame could be replayed once the peer has more trust.
    await this.context.ingest.submit({ ...arrival, push: undefined }, { bytes: 0 }).catch(() => undefined);
    return this.refusal(new S2sError('forbidden', detail), id);
  }

  private stepFor(verdict: Verdict, id: string, otherwise: Step, push: Push | undefined): Step {
    if (verdict === 'noted') return otherwise;
    if (verdict === 'replay') {
      this.run.aborted = true;
      return this.ending(new S2sError(2016, `The frame id ${quote(id)} has been used before.`), id);
    }
    if (verdict === 'full') {
      if (push) this.holdFrom(this.run, push);
      return this.refusal(
        retryable('queue_full', 'The command queue is full. Applications have to claim and complete commands.'),
        id,
      );
    }
    const { command, duplicate } = verdict;
    return () => {
      this.link.send(
        's2s.ack',
        new RawJson(
          `{"accepted":true,"cmd_id":${command.id},"due_at":${command.dueAt},"duplicate":${duplicate},"status":"${command.status}"}`,
        ),
        id,
      );
      this.link.endBoot?.();
    };
  }

  private readAllowedPush({ payload }: Envelope, { text, fields }: Body): Push {
    const { registry, panic, clock } = this.context;
    const push = readPush(payload, text);
    if (this.link.isTwclone && fields.src !== 'engine') throw new S2sError('bad_request', 'src must be "engine".');
    const untrusted = whyUntrusted(
      registry.get(this.link.admitted.peer.id) ?? this.link.admitted.peer,
      isControl(push.type),
    );
    if (untrusted) throw new S2sError('forbidden', untrusted.detail);
    if (panic.active) throw retryable(PANIC.reason, PANIC.detail);

    // Pushes that were already on the wire when one failed are refused too, until that one is repeated or a second has passed.
    const { aborted, failedKey, failedAt } = this.run;
    if (aborted && push.idemKey !== failedKey && clock.elapsed() - failedAt < HOLD_AFTER_FAILURE_MS)
      throw retryable('earlier_push_failed', 'An earlier push failed. Send that one again first.');
    if (aborted) this.run = { aborted: false, failedKey: '', failedAt: 0 };
    return push;
  }

  private holdFrom(run: EngineFrameHandler['run'], { idemKey }: Push): void {
    if (!run.aborted) Object.assign(run, { aborted: true, failedKey: idemKey, failedAt: this.context.clock.elapsed() });
  }

  private respond({ id, type, ackOf }: Envelope, { text }: Body): void {
    const { link, context } = this;
    if (REPLY_TYPES.includes(type)) {
      const reply = { isError: type === 's2s.error', payload: memberOf(text, 'payload')?.text ?? '{}' };
      if (link.requests.settle(ackOf, reply, type === 's2s.health.ack' ? HEALTH_CHECK : undefined))
        context.presence.seen(link.admitted.peer);
    } else if (type === HEALTH_CHECK) {
      link.send(
        's2s.health.ack',
        JSON.stringify({ role: 'server', version: VERSION, uptime_s: Math.floor(process.uptime()) }),
        id,
      );
    } else {
      const untrusted = isControl(type)
        ? whyUntrusted(context.registry.get(link.admitted.peer.id) ?? link.admitted.peer, true)
        : undefined;
      this.refuse(
        untrusted
          ? new S2sError('forbidden', untrusted.detail)
          : new S2sError('unsupported_type', `The hub does not accept frames of type ${quote(type)}.`),
        id,
      );
    }
  }

  private refusal(error: S2sError, ackOf: string): Step {
    return () => this.refuse(error, ackOf);
  }

  private refuse(error: S2sError, ackOf?: string): void {
    this.audit(error);
    this.link.sendError(error, ackOf);
    this.link.endBoot?.();
  }

  private ending(error: S2sError, ackOf?: string): Step {
    this.socket.stopReading();
    return () => {
      if (!this.socket.isOpen) return;
      if (this.link.isTwclone) this.audit(error);
      else this.refuse(error, ackOf);
      void this.socket.close({ reason: error.reason, detail: error.message });
      this.link.stop();
    };
  }

  private audit({ reason, message: detail }: S2sError): void {
    this.context.audit.refused({
      action: 's2s.frame',
      stage: 'publish',
      reason,
      detail,
      peerId: this.link.admitted.peer.id,
      address: this.socket.address,
    });
  }
}
