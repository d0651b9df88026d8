import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { AccessSyncService, StaleAccess } from '../database/access-sync.service.js';
import { BackgroundService } from '../database/background.service.js';
import { DatabaseConnection } from '../database/database-connection.js';
import { LeaseService } from '../database/lease.service.js';
import { SignalService } from '../database/signal.service.js';
import { WriteBehind } from '../database/write-behind.js';
import type { PeerStatus } from '../wire/api.js';
import type { PeerConnection } from './link.js';
import { type LinkChange, LinkRepository } from './link.repository.js';

/** Which replica each peer is connected to. */
@Injectable()
export class LinkStateService {
  private readonly changes: WriteBehind<LinkChange>;

  constructor(
    private readonly repository: LinkRepository,
    private readonly connection: DatabaseConnection,
    private readonly access: AccessSyncService,
    private readonly signals: SignalService,
    private readonly background: BackgroundService,
    private readonly clock: HubClock,
    leases: LeaseService,
  ) {
    this.changes = new WriteBehind<LinkChange>(
      background,
      'Recording links',
      (_, later) => later,
      (changes) => repository.applyChanges(changes),
    );
    leases.prune('link_evictions', (transaction) => repository.deleteEvictionsOfDeadReplicas(transaction));
  }

  /**
   * The new link's id. Undefined for a handshake that the peer has abandoned in favour of a link on another replica:
   * it has hung up, or that link's proof is newer. It throws `StaleAccess` if the peer has to be authorised again.
   */
  async open(peerId: string, { provedAt, hasHungUp = false }: PeerConnection): Promise<number | undefined> {
    const [accessVersion, now] = [this.access.version, this.clock.seconds()];
    const claimed = await this.repository.claim({
      peerId,
      replica: this.connection.replicaId,
      accessVersion,
      hasHungUp,
      now,
      // A peer whose clock is fast must not outrank its own later handshakes.
      provedAt: provedAt && Math.min(provedAt, now),
    });
    if (claimed.accessVersion !== accessVersion) throw new StaleAccess();
    if (claimed.hasEvicted) void this.signals.raise('links');
    return claimed.id ?? undefined;
  }

  change(change: LinkChange): void {
    this.changes.add(String(change.id), change);
    void this.background.run('Recording links', this.changes.flush);
  }

  /** Calls back for each of this replica's links that a newer one elsewhere has replaced. */
  onEviction(evict: (peerId: string, id: number) => void): void {
    this.signals.watch('links', async () => {
      const { replicaId } = this.connection;
      const evictions = await this.repository.findEvictions(replicaId);
      if (evictions.length === 0) return;
      for (const { peerId, id } of evictions) evict(peerId, id);
      await this.repository.deleteEvictions(
        replicaId,
        evictions.map(({ id }) => id),
      );
    });
  }

  async statusesOf(peerIds: string[]): Promise<Map<string, PeerStatus>> {
    await this.changes.flush();
    return this.repository.findStatuses(peerIds, this.connection.replicaId);
  }
}
