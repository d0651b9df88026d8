import pLimit from 'p-limit';
import type { TLSSocket } from 'node:tls';
import { FramedSocket } from '../links/framed-socket.js';
import { type Link, type PeerConnection, SLOW_READER } from '../links/link.js';
import { type Peer, whyUntrusted } from '../peers/peer.js';
import { coalesce, deferred } from '../wire/async.js';
import type { Denial } from '../wire/authority.js';
import type { Cancel } from '../wire/clock.js';
import { quote } from '../wire/text.js';
import { type RemotePeer, type Outgoing, RequestRefused } from './message-handler.js';
import type { EnvctlSessionContext } from './envctl-session.context.js';
import { MessageRouter } from './transport/message-router.js';
import { InboundMessageFilter } from './transport/inbound-message-filter.js';
import { maxBytesOf } from './transport/limits.js';
import { SendQueue } from './transport/send-queue.js';
import { type Envelope, isCompatible, PROTOCOL_VERSION, readEnvelope, writeEnvelope } from './wire/envelope.js';
import { encode, fromHex, Malformed } from './wire/go-json.js';
import { fingerprintOf } from './wire/keys.js';
import { isMessageType, type MessageType, PAYLOADS } from './wire/messages.js';

const MISSED_PINGS = 2;
const NEW_TEAM: Denial = {
  reason: 'new_team',
  detail: 'The hub reconnects, because a daemon learns which teams it shares with the hub only during a handshake.',
};

/**
 * One connection after TLS. A stranger (a key that belongs to no peer) may stay connected, since a daemon dials only
 * once and may be invited later. It is sent no team data and has no link.
 */
export class EnvctlSession implements RemotePeer, PeerConnection {
  readonly window = 0;
  private readonly handshake = deferred<boolean>();
  /** Whether the handshake succeeded. */
  readonly greeted = this.handshake.promise;
  readonly closed: Promise<void>;
  isHub = false;
  private readonly socket: FramedSocket;
  private readonly sendQueue: SendQueue;
  private readonly filter: InboundMessageFilter;
  private readonly router: MessageRouter;
  private readonly queue = pLimit(1);
  private readonly cancels: Cancel[] = [];
  private link?: Link;
  private phase: 'handshaking' | 'connected' = 'handshaking';
  private teamsInHandshake: string[] = [];
  private nonce = 0n;
  private unansweredPings = 0;

  constructor(
    tls: TLSSocket,
    readonly key: string,
    private readonly context: EnvctlSessionContext,
    /** Where the peer can dial the hub, if the hub listens on this connection's own address. */
    private readonly hubAddress: string | undefined,
  ) {
    const { settings, hubSettings, clock, identity } = context;
    this.socket = new FramedSocket(tls, settings, hubSettings, clock);
    this.sendQueue = new SendQueue(clock, (type, payload) =>
      this.write(type, payload, { keys: identity.keys, nonce: ++this.nonce }),
    );
    this.filter = new InboundMessageFilter(key, context);
    this.router = new MessageRouter(this, context);
    this.closed = new Promise((resolve) => {
      void this.enqueue(() => this.sendHandshake());
      this.socket.listen({
        frame: (body) => this.enqueue(() => this.receive(body)),
        broken: (why) => this.refuse(why),
        closed: () => {
          this.stop();
          resolve();
        },
      });
    });
    this.cancels.push(
      clock.after(settings.handshakeSeconds * 1000, () => {
        if (this.phase === 'handshaking')
          this.refuse({
            reason: 'handshake_timeout',
            detail: `No handshake came within ${settings.handshakeSeconds} s.`,
          });
      }),
    );
  }

  get address(): string {
    return this.socket.address;
  }

  get peerId(): string | undefined {
    return this.link?.peerId;
  }

  get isOpen(): boolean {
    return this.socket.isOpen;
  }

  get isHandshaking(): boolean {
    return this.phase === 'handshaking';
  }

  get mayPublish(): boolean {
    const peer = this.context.registry.withIdentity(this.link?.identity ?? '');
    return peer !== undefined && !whyUntrusted(peer);
  }

  publisher(): Peer {
    const peer = this.context.registry.withIdentity(this.link?.identity ?? '');
    if (!peer) throw new RequestRefused('not_member', 'You are not a member of such a team.');
    const denial = whyUntrusted(peer);
    if (denial) throw new RequestRefused('no_access', denial.detail);
    return peer;
  }

  send(type: MessageType, payload: Outgoing, subject?: string): void {
    if (!this.sendQueue.send({ type, payload, subject })) this.refuse(SLOW_READER);
  }

  warn(reason: string, detail: string): void {
    const peerId = this.peerId ?? this.context.auth.peerWith(this.key)?.id;
    const action = this.phase === 'handshaking' ? 'envctl.handshake' : 'envctl.message';
    this.context.audit.refused({
      action,
      stage: this.phase === 'handshaking' ? 'connect' : 'publish',
      // A daemon asks every peer about all of its teams.
      isRoutine: this.phase !== 'handshaking' && reason !== 'forbidden',
      reason,
      detail: peerId ? detail : `${detail} Its public key is ${this.key}.`,
      peerId,
      address: this.address,
    });
  }

  /** envctl does not carry application messages. */
  deliver(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  whyProofFails({ publicKey }: Peer): Denial | undefined {
    return publicKey === this.key ? undefined : { reason: 'key_changed', detail: "The peer's public key was changed." };
  }

  close(why: Denial): Promise<void> {
    const closing = this.socket.close(why);
    this.stop();
    return closing;
  }

  private enqueue(work: () => Promise<void>): Promise<void> {
    return this.queue(() =>
      this.context.background.run('An envctl connection', async () => (this.isOpen ? work() : undefined)),
    );
  }

  private async sendHandshake(): Promise<void> {
    const { auth, identity, teams } = this.context;
    const denial = await auth
      .whyRefused(this.key)
      .catch(() => ({ reason: 'database_unavailable', detail: 'The database cannot be reached.' }));
    if (denial) return this.refuse(denial);
    const { key, kem } = identity.keys;
    this.teamsInHandshake = teams.of(this.key).map(({ name }) => name);
    this.write('handshake', {
      version: PROTOCOL_VERSION,
      min_version: PROTOCOL_VERSION,
      pubkey: fromHex(key),
      mlkem_pub: kem.publicKey,
      name: identity.name,
      teams: this.teamsInHandshake,
      addresses: this.hubAddress ? [{ type: 'direct', addr: this.hubAddress, pubkey: fromHex(key) }] : null,
      handfast: true,
    });
  }

  private async receive(body: Buffer): Promise<void> {
    let envelope: Envelope;
    try {
      envelope = readEnvelope(body.toString());
      if (this.phase === 'handshaking') return await this.takeHandshake(envelope);
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      return this.refuse({ reason: 'malformed', detail: `A frame could not be read. ${error.message}` });
    }
    const dropped = this.filter.whyDropped(envelope, body.length, !this.link);
    if (this.filter.isFlooding)
      return this.refuse({ reason: 'flooding', detail: 'Too many of its messages in a row had to be dropped.' });
    if (dropped) {
      if (dropped.isAnswered) this.send('reject', { reason: dropped.detail, code: dropped.reason }, dropped.reason);
      return this.warn(dropped.reason, dropped.detail);
    }
    const { type, payload } = envelope;
    if (this.link && this.unansweredPings > 1) this.context.links.setStatus(this.link, 'online');
    this.unansweredPings = 0;
    if (type === 'ping') this.send('pong', {}, '');
    else if (type !== 'pong' && isMessageType(type) && (await this.isStillAdmitted()))
      await this.router.handle(type, payload);
  }

  private async takeHandshake({ type, payload }: Envelope): Promise<void> {
    const { settings, clock, changes, background } = this.context;
    if (type !== 'handshake')
      return this.refuse({ reason: 'no_handshake', detail: `Its first message was of type ${quote(type)}.` });
    const theirs = PAYLOADS.handshake(payload);
    if (!isCompatible(theirs) || !theirs.pubkey || !theirs.name || theirs.mlkem_pub.length === 0) {
      const detail = `The handshake needs keys, a name and version ${PROTOCOL_VERSION}. It has ${quote(theirs.version)}, and asks for ${quote(theirs.min_version)}.`;
      this.write('reject', { reason: detail, code: 'version_mismatch' });
      return this.refuse({ reason: 'version_mismatch', detail });
    }
    if (theirs.pubkey !== this.key)
      return this.refuse({ reason: 'key_mismatch', detail: "The handshake's key is not the certificate's." });
    this.isHub = theirs.handfast;
    await this.tryOpenLink();
    if (!this.isOpen) return;
    if (!this.link) {
      this.socket.reader.maxBytes = Math.min(settings.maxFrameBytes, maxBytesOf('chain_request'));
      this.warn(
        'stranger',
        `${quote(theirs.name)} (${fingerprintOf(this.key)}) is not a member of any of the hub's teams, so the hub sends it no data.`,
      );
    }
    this.phase = 'connected';
    this.handshake.resolve(true);
    const catchUp = coalesce(() => this.enqueue(() => this.catchUp()));
    this.cancels.push(
      changes.listen(() => void background.run('An envctl connection', catchUp)),
      clock.every(settings.pingSeconds * 1000, () => this.ping()),
      ...this.router.startTimers((work) => void this.enqueue(work)),
    );
    await this.router.catchUp();
  }

  private async tryOpenLink(): Promise<void> {
    const peer = await this.context.auth.identify(this.key);
    if (!peer || !this.isOpen) return;
    await this.context.links.open(peer, this, (link) => {
      this.link = link;
      this.socket.reader.maxBytes = this.context.settings.maxFrameBytes;
      if (!this.isOpen) this.stop();
    });
  }

  private async catchUp(): Promise<void> {
    const { teams, auth, peerRequests } = this.context;
    if (!(await this.isStillAdmitted())) return;
    if (!this.link) await this.tryOpenLink();
    await this.router.catchUp();
    const { address, discoveredAddress } = auth.peerWith(this.key)?.settings ?? {};
    const hasNewTeam = teams.of(this.key).some(({ name }) => !this.teamsInHandshake.includes(name));
    if (hasNewTeam && !this.isHub && (address ?? discoveredAddress) && peerRequests.of(this.peerId).length === 0)
      void this.close(NEW_TEAM);
  }

  /** Secrets may go out in answer to any message, so each waits until this replica knows of every revocation and removal. */
  private async isStillAdmitted(): Promise<boolean> {
    await Promise.all([this.context.access.confirm(), this.context.teams.refresh()]);
    return this.isOpen;
  }

  private ping(): void {
    if (this.unansweredPings >= MISSED_PINGS) {
      void this.close({ reason: 'ping_timeout', detail: `It answered none of ${MISSED_PINGS} pings.` });
      return;
    }
    if (this.link && this.unansweredPings > 0) this.context.links.setStatus(this.link, 'unstable');
    this.unansweredPings++;
    this.send('ping', {}, '');
  }

  private write(type: MessageType, payload: object, signer?: Parameters<typeof writeEnvelope>[3]): void {
    this.socket.write(writeEnvelope(type, this.context.governance.now, encode(payload), signer));
  }

  private refuse(why: Denial): void {
    if (!this.isOpen) return;
    this.warn(why.reason, why.detail);
    void this.close(why);
  }

  private stop(): void {
    this.sendQueue.stop();
    this.handshake.resolve(false);
    for (const cancel of this.cancels.splice(0)) cancel();
    if (this.link) this.context.links.closed(this.link, this.socket.closedBecause);
  }
}
