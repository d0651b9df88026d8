import { toProblem } from '../http/problem.filter.js';
import { type Link, REPLACED, SHUTDOWN } from '../links/link.js';
import { deferred, finishesWithin } from '../wire/async.js';
import type { Denial } from '../wire/authority.js';
import type { Cancel } from '../wire/clock.js';
import { decodeUtf8 } from '../wire/encoding.js';
import { LineReader, LineTooLong } from '../wire/lines.js';
import type { FreeqPeer } from './freeq-peer.js';
import { FREEQ } from './freeq.settings.js';
import type { QuicLink } from './iroh.js';
import { LineWriter } from './line-writer.js';
import { PeerLink } from './peer-link.js';
import type { FreeqSessionContext, EndpointState } from './freeq-session.context.js';
import { Dedup } from './wire/dedup.js';
import { type BareMessage, Dropped, readLine } from './wire/messages.js';

const MAX_EARLY_LINES = 256;
const DUPLICATE: Denial = {
  reason: 'duplicate_link',
  detail: 'The peer is already connected. The hub keeps that link and closes this one.',
};
const ENDED: Denial = { reason: 'stream_ended', detail: 'The peer ended the stream.' };
export const ROTATED: Denial = { reason: 'key_rotated', detail: 'The hub has moved to a new key.' };

/** Reasons for a graceful close, which uses code 0 and waits for written lines to arrive. */
const ORDERLY = new Map([
  [REPLACED, 'duplicate link'],
  [DUPLICATE, 'duplicate link'],
  [SHUTDOWN, 'shutting down'],
  [ROTATED, 'key rotated'],
  [ENDED, 'stream ended'],
]);

/** One connection with a listed peer: the mutual hello and ack, then its lines, until it ends. */
export class FreeqSession {
  private readonly ending = deferred<Denial>();
  private readonly opening = deferred<boolean>();
  readonly ended = this.ending.promise;
  /** Resolves when the link is up, or with false if it ends first. */
  readonly up = this.opening.promise;
  private readonly writer: LineWriter;
  private readonly timers: Cancel[] = [];
  private readonly early: string[] = [];
  private readonly pending = new Set<Promise<void>>();
  private consent = { ours: false, theirs: false };
  private heldBytes = 0;
  private closing?: Promise<void>;
  private link?: Link;
  connection?: PeerLink;

  constructor(
    private readonly quic: QuicLink,
    readonly peer: FreeqPeer,
    private readonly endpointState: EndpointState,
    private readonly context: FreeqSessionContext,
  ) {
    this.writer = new LineWriter(
      quic,
      context.settings,
      context.hubSettings,
      context.clock,
      (why) => void this.close(why),
    );
  }

  async run(): Promise<Denial> {
    const { settings, identity, clock } = this.context;
    this.timers.push(
      clock.after(settings.handshakeSeconds * 1000, () => {
        if (!this.link)
          this.refuse({
            reason: 'timeout',
            detail: `Hello and ack did not come within ${settings.handshakeSeconds} s.`,
          });
      }),
    );
    try {
      await this.quic.openStream();
      const hello = {
        type: 'hello',
        peer_id: this.endpointState.signer.id,
        server_name: identity.nodeId,
        protocol_version: 2,
        capabilities: [],
      };
      void this.writer.write(JSON.stringify({ ...hello, trust_level: this.peer.trust, server_did: settings.did }));
      await this.readLines();
      void this.close(ENDED);
    } catch (error) {
      if (error instanceof LineTooLong) this.refuse({ reason: 'line_too_long', detail: error.message });
      else
        void this.close({
          reason: 'connection_lost',
          detail: `The connection was lost${/not authorized/.test(String(error)) ? ': the peer does not admit this hub, or cannot just now' : ''}.`,
        });
    }
    const why = await this.ended;
    await Promise.all(this.pending);
    return why;
  }

  close(why: Denial): Promise<void> {
    this.closing ??= this.shutDown(why);
    return this.closing;
  }

  /** Closes the connection if the peer's DID no longer admits its key. */
  async checkDid(): Promise<void> {
    const { allowlist, registry } = this.context;
    const peer = registry.of<FreeqPeer['settings']>(FREEQ, this.peer.id);
    const denial = peer && (await allowlist.whyRefused(peer, this.quic.remoteId).catch(() => undefined));
    if (denial) this.refuse(denial);
  }

  private async readLines(): Promise<void> {
    const { maxLineBytes } = this.context.settings;
    const reader = new LineReader(maxLineBytes);
    for (let chunk = await this.quic.read(); chunk.length > 0 && !this.closing; chunk = await this.quic.read()) {
      // If the peer has been revoked meanwhile, this closes its link.
      if (this.link) await this.context.access.confirm().catch((error: unknown) => this.failed(error));
      for (const bytes of reader.push(chunk)) {
        const line = decodeUtf8(bytes);
        if (line === undefined) return this.refuse({ reason: 'bad_utf8', detail: 'A line is not valid UTF-8.' });
        if (this.closing) return;
        if (!this.link) await this.handleHandshakeLine(line);
        else if (this.isWithinRate()) this.dispatch(line);
      }
      if (this.heldBytes > 2 * maxLineBytes) await Promise.all(this.pending);
    }
  }

  /** Lines count on arrival, before they cost a signature check. */
  private isWithinRate(): boolean {
    const { settings, clock, lines, dropped } = this.context;
    // Senders pace themselves by the clock's own seconds.
    const window = `${this.peer.id} ${clock.steadySeconds()}`;
    if (lines.blockedForMs(window) === 0) {
      lines.count(window);
      return true;
    }
    dropped.inc();
    this.audit('freeq.line', {
      reason: 'rate_limited',
      detail: `More than ${settings.linesPerSecond} lines came in a second, and the rest were dropped.`,
    });
    return false;
  }

  private dispatch(line: string): void {
    if (line.trim() === '') return;
    const take = async () => {
      const message = readLine(line);
      if (message?.type === 'hello' || message?.type === 'hello_ack') this.handleHello(message);
      else if (message) await this.connection?.take(message, line);
    };
    this.heldBytes += line.length;
    const taken = take()
      .catch((error: unknown) => this.failed(error))
      .finally(() => {
        this.heldBytes -= line.length;
        this.pending.delete(taken);
      });
    this.pending.add(taken);
  }

  /** The Freeq server sends a sync request without waiting for the ack, so lines that arrive early are held. */
  private async handleHandshakeLine(line: string): Promise<void> {
    try {
      const message = readLine(line);
      if (message?.type === 'hello' || message?.type === 'hello_ack') this.handleHello(message);
      else if (this.isWithinRate()) this.early.push(line);
      if (this.consent.ours && this.consent.theirs && !this.closing) await this.openLink();
    } catch (error) {
      this.failed(error);
    }
    if (
      this.early.length > MAX_EARLY_LINES ||
      this.early.reduce((bytes, { length }) => bytes + length, 0) > this.context.settings.maxLineBytes
    ) {
      this.refuse({ reason: 'too_early', detail: 'The peer sent too much data before the handshake was complete.' });
    }
  }

  private handleHello(message: Extract<BareMessage, { type: 'hello' | 'hello_ack' }>): void {
    const isOwnId = message.peer_id === this.quic.remoteId;
    if (message.type === 'hello_ack') {
      this.consent.theirs = message.accepted && isOwnId;
      if (!this.consent.theirs)
        this.refuse({
          reason: 'not_accepted',
          detail: "The peer did not accept this hub. Check its allowlist against this hub's endpoint id.",
        });
      return;
    }
    const accepted = isOwnId && (message.protocol_version ?? 0) >= 2;
    this.consent.ours = accepted;
    void this.writer.write(
      JSON.stringify({
        type: 'hello_ack',
        peer_id: this.endpointState.signer.id,
        accepted,
        trust_level: this.peer.trust,
      }),
    );
    if (!accepted)
      this.refuse({
        reason: 'bad_hello',
        detail: isOwnId
          ? "The peer's protocol_version is below 2."
          : "The peer_id in the hello does not match the connection's key.",
      });
  }

  private async openLink(): Promise<void> {
    const { links, allowlist } = this.context;
    const { quic, peer, endpointState } = this;
    await allowlist.linked(peer, quic.remoteId);
    // Links of one peer come up one at a time, so that each sees the other.
    await endpointState.inTurn(async () => {
      if (this.closing) return;
      const existing = links.of(peer.id)?.connection;
      const hasLowerId = endpointState.signer.id < quic.remoteId;
      const wasDialledByLower = quic.dialledByUs ? hasLowerId : !hasLowerId;
      if (existing instanceof PeerLink && existing.quic.remoteId === quic.remoteId && !wasDialledByLower) {
        void this.close(DUPLICATE);
        return;
      }
      const dedup = endpointState.dedups.get(peer.id) ?? new Dedup();
      const connection = new PeerLink(quic, this.writer, peer, dedup, endpointState, this.context, (why) =>
        this.close(why),
      );
      await links.open(peer, connection, (link) => {
        if (this.closing) return links.closed(link);
        this.link = link;
        this.connection = connection;
        endpointState.dedups.set(peer.id, dedup);
        connection.announcer.requestSync();
      });
    });
    if (!this.link) return;
    this.watch();
    this.opening.resolve(true);
    for (const line of this.early.splice(0)) this.dispatch(line);
  }

  /**
   * Closes a silent link early. QUIC notices a dead peer only after half a minute, and until then the new link of a
   * restarted peer would lose the tie break against the dead one.
   */
  private watch(): void {
    const { settings, clock } = this.context;
    let datagrams = -1;
    let heardAt = clock.elapsed();
    const checkSilence = () => {
      if (datagrams !== this.quic.datagramsReceived) {
        datagrams = this.quic.datagramsReceived;
        heardAt = clock.elapsed();
      } else if (clock.elapsed() - heardAt >= settings.silenceSeconds * 1000)
        void this.close({ reason: 'silent', detail: `The peer sent nothing for ${settings.silenceSeconds} s.` });
    };
    this.timers.push(clock.every(1000, checkSilence));
    if (this.peer.settings.did)
      this.timers.push(clock.every(settings.didCheckSeconds * 1000, () => void this.checkDid()));
  }

  /** The protocol has no way to ask for a line again, so an error in the hub closes the link to let the peer know. */
  private failed(error: unknown): void {
    if (error instanceof Dropped) return this.audit('freeq.line', { reason: error.reason, detail: error.message });
    const { code: reason, message: detail } = toProblem(error, this.context.log);
    this.refuse({ reason, detail });
  }

  private refuse(why: Denial): void {
    if (!this.closing) this.audit('freeq.link', why);
    void this.close(why);
  }

  private audit(action: string, why: Denial): void {
    // A refused key rotation concerns the link, and does not keep the peer from publishing.
    const stage = action === 'freeq.link' || why.reason === 'bad_rotation' ? 'connect' : 'publish';
    this.context.audit.refused({ action, stage, ...why, peerId: this.peer.id, address: this.quic.address });
  }

  private async shutDown(why: Denial): Promise<void> {
    const { links } = this.context;
    const { link, peer, endpointState } = this;
    for (const cancel of this.timers) cancel();
    if (link) links.closed(link, why);
    // A replaced link leaves its successor's members and duplicate filter alone.
    if (link && why !== REPLACED && !links.of(peer.id)) {
      endpointState.dedups.delete(peer.id);
      endpointState.rules.unlinked(peer.id);
    }
    const orderly = ORDERLY.get(why);
    if (orderly ?? why.reason === 'bad_hello')
      await finishesWithin(
        1000,
        this.writer.written().then(() => this.quic.flush(1000)),
      );
    this.writer.stop();
    this.quic.close(orderly ? 0 : 1, orderly ?? 'not authorized');
    this.opening.resolve(false);
    this.ending.resolve(why);
    if (why === SHUTDOWN) await Promise.all(this.pending);
  }
}
