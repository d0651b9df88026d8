import type { Backpressure } from '../links/backpressure.js';
import {
  type Link,
  type MessageOutcome,
  type OutgoingMessage,
  type PeerConnection,
  REPLACED,
  SHUTDOWN,
  SUPERSEDED,
} from '../links/link.js';
import { type Peer, whyUntrusted } from '../peers/peer.js';
import { AccessLost, type Denial, type Publisher } from '../wire/authority.js';
import type { Cancel } from '../wire/clock.js';
import { quote } from '../wire/text.js';
import { type ClientSocket, CLOSE } from './client-socket.js';
import { ReceiptMaker } from './receipt.js';
import { checkFieldNames } from './wire/field-names.js';
import {
  type BuiltinFrame,
  contentOf,
  malformed,
  type RuleFrame,
  writeRule,
  type YonexusError,
} from './wire/frames.js';
import type { Authenticated } from './yonexus-handshake.js';
import { YonexusSessionContext } from './yonexus-session.context.js';

const TRUST_RESET: Denial = {
  reason: 're_pair_required',
  detail: 'The pairing was ended. The client has to pair again.',
};
const HEARTBEAT_TIMEOUT: Denial = { reason: 'heartbeat_timeout_11m', detail: 'No heartbeat came in time.' };

const TOO_MANY_FAULTS: Denial = {
  reason: 'too_many_bad_frames',
  detail: 'A thousand malformed frames came within ten seconds.',
};

/** A client closed for one of these has done nothing wrong, so what it had already sent is still stored. */
const BLAMELESS = [REPLACED, SUPERSEDED, SHUTDOWN, HEARTBEAT_TIMEOUT];

/** An authenticated client: its heartbeats, and the messages from and to it. */
export class ClientLink implements PeerConnection {
  readonly window = 100;
  readonly receipts: boolean;
  readonly provedAt: number;
  private readonly peer: Peer;
  private readonly publisher: Publisher;
  private readonly receiptMaker: ReceiptMaker;
  private readonly identifier: string;
  private readonly publicKey: string;
  private link?: Link;
  private lastHeartbeatAt = 0;
  private isUnstable = false;
  private cancelTimer?: Cancel;
  private toConfirm?: string[];
  private unconfirmed?: Map<string, (outcome?: MessageOutcome) => void>;

  constructor(
    private readonly channel: ClientSocket,
    private readonly backpressure: Backpressure,
    private readonly context: YonexusSessionContext,
    { peer, publicKey, receipts, provedAt }: Authenticated,
  ) {
    this.identifier = peer.id;
    this.publicKey = publicKey;
    this.receipts = receipts;
    this.provedAt = provedAt;
    this.peer = peer;
    this.receiptMaker = new ReceiptMaker(`${peer.identity} ${publicKey.slice(0, 12)}`);
    this.publisher = context.peerAccess.publisherFor(peer, { whyProofFails: (current) => this.whyProofFails(current) });
  }

  get address(): string {
    return this.channel.address;
  }

  get hasHungUp(): boolean {
    return !this.channel.isOpen;
  }

  get isCutOff(): boolean {
    const { closedBecause } = this.channel;
    return closedBecause !== undefined && !BLAMELESS.includes(closedBecause);
  }

  async open({ peer, requestId }: Authenticated): Promise<void> {
    const { links, clock } = this.context;
    await links.open(peer, this, (link) => {
      this.link = link;
      if (!this.channel.isOpen) return links.closed(link);
      this.channel.liftFrameLimit?.();
      this.channel.send(
        'auth_success',
        { identifier: this.identifier, authenticatedAt: clock.seconds(), status: 'online' },
        requestId,
      );
      this.lastHeartbeatAt = clock.elapsed();
      this.watchHeartbeats();
    });
  }

  /** Returns a promise for a frame that has to be committed. Later frames need not wait for it. */
  take(frame: BuiltinFrame | RuleFrame): Promise<void> | undefined {
    if (!('type' in frame)) return this.publish(frame);
    checkFieldNames(frame);
    if (frame.type === 'heartbeat') this.heartbeat(frame);
    else if (frame.type === 'receipt' && this.receipts) this.confirmed(frame);
    // An error is never answered, or two ends could answer each other for ever.
    else if (frame.type !== 'error') throw malformed(`${quote(frame.type)} is not expected after authentication.`);
    return undefined;
  }

  fault(error: YonexusError, requestId?: string): void {
    this.refused({ reason: error.code.toLowerCase(), detail: error.message });
    this.channel.sendError(error, requestId);
    const { faults } = this.context;
    faults.count(this.peer.identity);
    if (faults.blockedForMs(this.peer.identity) === 0) return;
    this.channel.send('error', { code: 'RATE_LIMITED', message: TOO_MANY_FAULTS.detail });
    void this.close(TOO_MANY_FAULTS);
  }

  deliver({ id, type: rule, payload }: OutgoingMessage, sent: () => void): Promise<MessageOutcome | undefined> {
    const content = contentOf(payload);
    return new Promise((resolve) => {
      if (!this.receipts)
        return this.channel.writeWithOthers(writeRule({ rule, content }), (taken) =>
          resolve(taken ? { status: 'sent' } : undefined),
        );
      (this.unconfirmed ??= new Map()).set(id, resolve);
      this.channel.writeWithOthers(writeRule({ rule, content, id }));
      sent();
    });
  }

  whyProofFails({ publicKey }: Peer): Denial | undefined {
    return publicKey === this.publicKey ? undefined : TRUST_RESET;
  }

  async close(why: Denial): Promise<void> {
    const { identifier, channel } = this;
    if (why === TRUST_RESET) channel.send('re_pair_required', { identifier, reason: 'trust_reset' });
    channel.send('disconnect_notice', { identifier, reason: why.reason });
    await channel.close(
      why === SHUTDOWN ? CLOSE.goingAway : BLAMELESS.includes(why) ? CLOSE.normal : CLOSE.policy,
      why,
    );
    await this.backpressure.empty();
  }

  stop(): void {
    this.cancelTimer?.();
    if (this.link) this.context.links.closed(this.link, this.channel.closedBecause);
    for (const resolve of this.unconfirmed?.values() ?? []) resolve();
  }

  private publish(frame: RuleFrame): Promise<void> | undefined {
    const { registry, ingest } = this.context;
    const { id } = frame;
    const peer = registry.get(this.identifier);
    const untrusted = peer && whyUntrusted(peer);
    if (untrusted) {
      this.forbid(untrusted, id);
      return undefined;
    }
    const committed = ingest.publish(
      { peerId: this.identifier, publisher: this.publisher, frame, receipt: this.receiptMaker.receiptFor(frame) },
      { bytes: frame.content.length, signal: this.backpressure },
    );
    return committed.then(
      (isStored) => {
        if (!isStored)
          this.channel.send('error', {
            code: 'MALFORMED_MESSAGE',
            message: 'This id was used for another message.',
            messageId: id,
          });
        else if (id !== undefined) this.confirm(id);
      },
      (error: unknown) => {
        if (!(error instanceof AccessLost)) throw error;
        if (error.denial.reason === 'forbidden') return this.forbid(error.denial, id);
        // No later frame may overtake this one, even if the cause has passed by now.
        this.backpressure.aborted = true;
        if (!this.channel.closedBecause) void this.close(error.denial);
      },
    );
  }

  private forbid(why: Denial, messageId: string | undefined): void {
    this.refused(why);
    this.channel.send('error', { code: 'FORBIDDEN', message: why.detail, messageId });
  }

  /** All the messages that one commit stored are confirmed in one frame. */
  private confirm(id: string): void {
    if (this.toConfirm) return void this.toConfirm.push(id);
    const ids = (this.toConfirm = [id]);
    process.nextTick(() => {
      this.toConfirm = undefined;
      this.channel.send('receipt', { ids });
    });
  }

  private confirmed({ payload: { ids, error }, replyText: reply }: BuiltinFrame): void {
    if (!Array.isArray(ids) || !ids.every((id) => typeof id === 'string'))
      throw malformed('payload.ids must be a list of message ids.');
    const outcome: MessageOutcome =
      typeof error === 'string'
        ? { status: 'failed', reply, error: `The client says: ${error}` }
        : { status: 'acknowledged', reply };
    for (const id of ids) {
      this.unconfirmed?.get(id)?.(outcome);
      this.unconfirmed?.delete(id);
    }
  }

  private heartbeat({ payload, requestId }: BuiltinFrame): void {
    const { identifier } = this;
    const { presence, settings, clock } = this.context;
    if (payload.identifier !== identifier)
      throw malformed('payload.identifier must be the identifier that this connection authenticated with.');
    if (!this.channel.isOpen) return;
    presence.seen(this.peer);
    this.lastHeartbeatAt = clock.elapsed();
    if (settings.heartbeatAck) this.channel.send('heartbeat_ack', { identifier, status: 'online' }, requestId);
    this.watchHeartbeats();
  }

  private watchHeartbeats(): void {
    const { identifier, link, channel } = this;
    const { links, settings, clock } = this.context;
    this.cancelTimer?.();
    if (!link) return;
    const silentMs = clock.elapsed() - this.lastHeartbeatAt;
    const [unstableMs, offlineMs] = [settings.unstableSeconds * 1000, settings.offlineSeconds * 1000];
    if (silentMs >= offlineMs) {
      links.closed(link, HEARTBEAT_TIMEOUT);
      return void this.close(HEARTBEAT_TIMEOUT);
    }
    const isUnstable = silentMs >= unstableMs;
    if (isUnstable !== this.isUnstable) {
      this.isUnstable = isUnstable;
      const status = this.isUnstable ? 'unstable' : 'online';
      links.setStatus(link, status);
      channel.send('status_update', {
        identifier,
        status,
        reason: this.isUnstable ? 'heartbeat_timeout_7m' : 'heartbeat_received',
      });
    }
    this.cancelTimer = clock.after((this.isUnstable ? offlineMs : Math.min(unstableMs, offlineMs)) - silentMs, () =>
      this.watchHeartbeats(),
    );
  }

  private refused(why: Denial): void {
    this.context.audit.refused({
      action: 'yonexus.frame',
      stage: 'publish',
      ...why,
      peerId: this.identifier,
      address: this.address,
    });
  }
}
