import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { AuditService } from '../audit/audit.service.js';
import { AccessSyncService } from '../database/access-sync.service.js';
import { MetricsService } from '../observability/metrics.service.js';
import { PANIC, PanicService } from '../peers/panic.service.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import { type Peer, REMOVED, whyBarred } from '../peers/peer.js';
import { PresenceService } from '../peers/presence.service.js';
import { ProtocolDriversService } from '../peers/protocol-drivers.service.js';
import { RefusalStreaksService } from '../peers/refusal-streaks.service.js';
import { finishesWithin } from '../wire/async.js';
import type { Denial } from '../wire/authority.js';
import { LinkStateService } from './link-state.service.js';
import { type Link, type PeerConnection, REPLACED, SHUTDOWN, SUPERSEDED } from './link.js';
import { PresenceEventsService } from './presence-events.service.js';

const FAREWELL_MS = 2500;

type LinkedPeer = Pick<Peer, 'id' | 'identity' | 'generation' | 'protocol'>;

/** Who is connected to this replica. A peer has one link in the whole hub, and loses it as soon as it loses the right to it. */
@Injectable()
export class LinksService implements OnModuleDestroy {
  private readonly current = new Map<string, Link>();
  private readonly openListeners: ((link: Link) => void)[] = [];
  private shuttingDown = false;
  /** The last `open` of each peer that is under way. */
  private readonly opening = new Map<string, Promise<void>>();
  /** For those peers, the newest link that another replica has replaced meanwhile. */
  private readonly evictedWhileOpening = new Map<string, number>();

  constructor(
    private readonly presenceEvents: PresenceEventsService,
    private readonly access: AccessSyncService,
    private readonly linkState: LinkStateService,
    private readonly registry: PeerRegistryService,
    private readonly presence: PresenceService,
    private readonly streaks: RefusalStreaksService,
    private readonly panic: PanicService,
    private readonly audit: AuditService,
    drivers: ProtocolDriversService,
    metrics: MetricsService,
  ) {
    presence.followLinks((peerIds) => linkState.statusesOf(peerIds));
    registry.onChange((id) => this.recheck(id));
    panic.onChange(() => this.current.forEach(({ peerId }) => this.recheck(peerId)));
    linkState.onEviction((peerId, id) => {
      const link = this.current.get(peerId);
      if (link && link.id <= id) void this.end(link, REPLACED);
      if (this.opening.has(peerId))
        this.evictedWhileOpening.set(peerId, Math.max(id, this.evictedWhileOpening.get(peerId) ?? 0));
    });
    metrics.gauge('links', 'Authenticated connections on this replica.', ['protocol'], () =>
      drivers.all().map(({ protocol }) => [{ protocol }, this.all(protocol).length]),
    );
  }

  of(peerId: string): Link | undefined {
    return this.current.get(peerId);
  }

  all(protocol: string): Link[] {
    return [...this.current.values()].filter((link) => link.protocol === protocol);
  }

  onOpen(listener: (link: Link) => void): void {
    this.openListeners.push(listener);
  }

  /**
   * Makes a connection the peer's link, in place of any other. Call it only after a proof has verified.
   * `welcome` runs before any message is handed over. If the link cannot stand, the connection is closed instead.
   */
  async open(peer: LinkedPeer, connection: PeerConnection, welcome: (link: Link) => void): Promise<void> {
    // One at a time for each peer, so that an abandoned handshake sees the live one that came just before it.
    const earlier = this.opening.get(peer.id)?.catch(() => undefined) ?? Promise.resolve();
    const opened = earlier.then(() => this.openInTurn(peer, connection, welcome));
    this.opening.set(peer.id, opened);
    try {
      await opened;
    } finally {
      if (this.opening.get(peer.id) === opened) {
        this.opening.delete(peer.id);
        this.evictedWhileOpening.delete(peer.id);
      }
    }
  }

  private async openInTurn(peer: LinkedPeer, connection: PeerConnection, welcome: (link: Link) => void): Promise<void> {
    const { id: peerId, identity, protocol } = peer;
    const candidate = { peerId, identity, protocol, connection };
    const claimed = await this.access.retryIfStale(() => this.claim(candidate));
    if (typeof claimed !== 'number') {
      this.audit.refused({ action: `${protocol}.connect`, ...claimed, peerId, address: connection.address });
      return void connection.close(claimed);
    }
    const link = { ...candidate, id: claimed };
    // Before the welcome, so that the event precedes all that the peer publishes.
    await this.presenceEvents.report({ identity, online: true, linkId: link.id });
    const older = this.current.get(peerId);
    if (Math.max(older?.id ?? 0, this.evictedWhileOpening.get(peerId) ?? 0) >= link.id)
      return void connection.close(REPLACED);
    if (older) void this.end(older, REPLACED);
    this.current.set(peerId, link);
    this.presence.seen(peer);
    this.streaks.accepted(peer, 'connect');
    this.audit.noted({ action: `${protocol}.connect`, peerId, address: connection.address });
    // The peer may have been revoked while its proof was being checked.
    this.recheck(peerId);
    if (this.current.get(peerId) !== link) return;
    welcome(link);
    for (const listener of this.openListeners) listener(link);
  }

  setStatus(link: Link, status: 'online' | 'unstable'): void {
    if (this.current.get(link.peerId) === link) this.linkState.change({ ...link, status });
  }

  /** The protocol reports that a connection has ended. A link that was replaced leaves its successor alone. */
  closed(link: Link, why?: Denial): void {
    const { peerId, protocol, connection } = link;
    if (this.current.get(peerId) !== link) return;
    this.current.delete(peerId);
    this.linkState.change({ ...link, status: 'offline' });
    if (why !== REPLACED)
      void this.presenceEvents.report({
        identity: link.identity,
        online: false,
        linkId: link.id,
        reason: why?.reason ?? 'disconnected',
      });
    this.audit.noted({ action: `${protocol}.disconnect`, peerId, address: connection.address, ...why });
  }

  /** Closes the peer's link if it may no longer have it. */
  recheck(peerId: string): void {
    const link = this.current.get(peerId);
    const why = link && this.whyRefused(link);
    if (why) void this.end(link, why);
  }

  async onModuleDestroy(): Promise<void> {
    this.shuttingDown = true;
    await finishesWithin(FAREWELL_MS, Promise.all([...this.current.values()].map((link) => this.end(link, SHUTDOWN))));
  }

  /** The link's id, or why it gets none. A connection that cannot stand must not evict one that can. */
  private async claim(candidate: Omit<Link, 'id'>): Promise<number | Denial> {
    const { peerId, connection } = candidate;
    const denial = this.whyRefused(candidate);
    if (denial) return denial;
    if (connection.hasHungUp && this.current.has(peerId)) return SUPERSEDED;
    return (await this.linkState.open(peerId, connection)) ?? SUPERSEDED;
  }

  private whyRefused({ identity, connection }: Omit<Link, 'id'>): Denial | undefined {
    const peer = this.registry.withIdentity(identity);
    if (!peer) return REMOVED;
    if (this.shuttingDown) return SHUTDOWN;
    return (
      whyBarred(peer) ??
      connection.whyProofFails?.(peer) ??
      (this.panic.active && !connection.staysDuringPanic ? PANIC : undefined)
    );
  }

  private async end(link: Link, why: Denial): Promise<void> {
    this.closed(link, why);
    await link.connection.close(why);
  }
}
