import { DatabaseUnavailable } from '../database/errors.js';
import type { MessageOutcome, OutgoingMessage, PeerConnection } from '../links/link.js';
import { whyUntrusted } from '../peers/peer.js';
import { AccessLost, type Denial, type Publisher } from '../wire/authority.js';
import { Announcer } from './announcer.js';
import type { FreeqPeer, FreeqPeerSettings } from './freeq-peer.js';
import { FREEQ } from './freeq.settings.js';
import type { QuicLink } from './iroh.js';
import type { LineWriter } from './line-writer.js';
import type { FreeqSessionContext, EndpointState } from './freeq-session.context.js';
import { Dedup } from './wire/dedup.js';
import { type BareMessage, Dropped, type InnerMessage, isControl, isEvent, readInner } from './wire/messages.js';
import { type Envelope, Verifier } from './wire/signing.js';

/** An established link. It handles the peer's messages, and its announcer sends the hub's. */
export class PeerLink implements PeerConnection {
  readonly window = 40;
  /** Aborted once a write has failed, so that no later event overtakes it. */
  private readonly writes = { aborted: false };
  private readonly verifier: Verifier;
  private readonly publisher: Publisher;
  readonly announcer: Announcer;

  constructor(
    readonly quic: QuicLink,
    readonly writer: LineWriter,
    private readonly admitted: FreeqPeer,
    private readonly dedup: Dedup,
    private readonly endpointState: EndpointState,
    private readonly context: FreeqSessionContext,
    readonly close: (why: Denial) => Promise<void>,
  ) {
    this.announcer = new Announcer(writer, admitted, endpointState, context);
    this.verifier = new Verifier(quic.remoteId);
    this.publisher = context.peerAccess.publisherFor<FreeqPeerSettings>(admitted, {
      isControl,
      whyProofFails: (peer) => this.whyProofFails(peer),
    });
  }

  get address(): string {
    return this.quic.address;
  }

  whyProofFails({ id, publicKey, settings, trust }: FreeqPeer): Denial | undefined {
    if (trust !== 'full') this.endpointState.rules.distrust(id);
    const isSame = publicKey === this.quic.remoteId && settings.did === this.admitted.settings.did;
    return isSame ? undefined : { reason: 'key_retired', detail: "The peer's key or DID has changed." };
  }

  /** Everything up to the append happens at once, so lines take effect in order. `line` is the message as it was written. */
  async take(message: BareMessage, line: string): Promise<void> {
    const { allowlist, registry, settings, clock } = this.context;
    const peer = registry.withIdentity<FreeqPeerSettings>(this.admitted.identity);
    if (!peer) return;
    if (message.type === 'signed') return this.takeSigned(peer, message, line);
    if (message.type !== 'key_rotation') return;
    this.verifier.checkRotation(message, clock.seconds(), settings.rotationSkewSeconds);
    await allowlist.announce(peer, message.new_id, this.endpointState.signer.id);
  }

  deliver(message: OutgoingMessage): Promise<MessageOutcome | undefined> {
    return this.announcer.deliver(message);
  }

  private async takeSigned(peer: FreeqPeer, envelope: Envelope, line: string): Promise<void> {
    const { ingest, nonces, presence, clock } = this.context;
    const text = this.verifier.open(envelope);
    const message = readInner(text);
    if (!message || message.type === 'catchup_request') return;
    presence.seen(peer);
    if (message.type === 'sync_request') return this.announcer.answerSync();
    this.checkClaims(message);
    const untrusted = whyUntrusted(peer, isControl(message.type));
    const source = { peerId: peer.id, isFull: peer.trust === 'full' };
    if (message.type === 'sync_response') {
      if (!untrusted) this.endpointState.rules.sync(message.channels, source);
      await this.announcer.onPeerSync();
    }
    if (untrusted) throw new Dropped(untrusted.reason, `${message.type}: ${untrusted.detail}`);
    if (!isEvent(message)) return;
    if (this.dedup.isRepeat(message.event_id)) {
      nonces.countReplays(FREEQ);
      throw new Dropped('duplicate', 'The peer repeated an event_id, or the counter in it did not increase.');
    }
    this.endpointState.rules.apply(message, source, clock.seconds());
    if (message.type === 'channel_created') this.announcer.channelCreated(message.channel);
    const event = {
      peerId: peer.id,
      publisher: this.publisher,
      type: message.type,
      payload: text.trim(),
      meta: `{"envelope":${line.trim()}}`,
    };
    await ingest.submit(event, { bytes: 2 * line.length, signal: this.writes }).catch((error: unknown) => {
      if (error instanceof AccessLost) throw new Dropped(error.denial.reason, `${message.type}: ${error.message}`);
      this.writes.aborted ||= error instanceof DatabaseUnavailable;
      throw error;
    });
  }

  /** A peer speaks for itself alone, or it could mute or evict another's users. */
  private checkClaims(message: InnerMessage): void {
    if (message.type === 'peer_disconnected')
      throw new Dropped('forged_origin', 'The hub does not accept peer_disconnected from peers.');
    const claimed = 'origin' in message ? message.origin : '';
    for (const id of [claimed, message.type === 'sync_response' ? message.server_id : '']) {
      if (id !== '' && id !== this.quic.remoteId)
        throw new Dropped('forged_origin', `${message.type} names another server as its origin.`);
    }
  }
}
