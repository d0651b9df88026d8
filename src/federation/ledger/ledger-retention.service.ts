import { Injectable } from '@nestjs/common';
import { HubClock } from '../../config/hub-clock.js';
import { type Lease, LeaseService } from '../../database/lease.service.js';
import type { Range } from '../../database/steps.js';
import { EventReaderService } from '../../events/event-reader.service.js';
import { type Finding, WarningsService } from '../../observability/warnings.service.js';
import { PeerRegistryService } from '../../peers/peer-registry.service.js';
import { DAY_MS } from '../../wire/clock.js';
import { type FederationPeerSettings, urlsOf } from '../federation-peer.js';
import { FEDERATION, FederationSettings } from '../federation.settings.js';
import type { PushPosition } from '../sync/push.service.js';
import { SyncLinkRepository } from '../sync/sync-link.repository.js';
import { LedgerHorizonService } from './ledger-horizon.service.js';
import { type DueRows, LedgerPruningRepository } from './ledger-pruning.repository.js';
import { LedgerRepository } from './ledger.repository.js';

const PRUNE_INTERVAL_MS = 60_000;

/** A node that has yet to be pushed the item `seq`. */
interface PushHold {
  peerId: string;
  seq: number;
}

/** Removes old items from the ledger, if the operator has asked for that. */
@Injectable()
export class LedgerRetentionService {
  private readonly pushing: ReadonlySet<string>;

  constructor(
    private readonly repository: LedgerPruningRepository,
    private readonly ledger: LedgerRepository,
    private readonly links: SyncLinkRepository,
    private readonly horizon: LedgerHorizonService,
    private readonly events: EventReaderService,
    private readonly registry: PeerRegistryService,
    private readonly clock: HubClock,
    { ledgerRetentionDays: days }: FederationSettings,
    private readonly leases: LeaseService,
    warnings: WarningsService,
  ) {
    this.pushing = registry.follow<FederationPeerSettings>(
      FEDERATION,
      ({ settings, revoked }) => settings.push === true && !revoked,
    );
    if (days === undefined) return;
    leases.everyWhileHeld('prune federation_ledger', PRUNE_INTERVAL_MS, (lease) => this.prune(lease, days));
    warnings.register('retention_held', () => this.findHolders(days));
  }

  private async prune(lease: Lease, days: number): Promise<void> {
    while (!lease.ended.aborted) {
      const { throughSeq: after, timestamp, rows } = await this.horizon.read();
      await this.leases.pruneInSteps(lease, (transaction) => this.repository.deleteThrough(transaction, after));
      // Pruning an item deletes its event. So an item is due only once the event log's own retention, and anything that
      // holds that back, allows the event to be deleted.
      let due = await this.findDue({ after, through: (await this.events.bounds()).prunedThrough }, days);
      const holds = due ? await this.pushHolds({ after, through: due.throughSeq }) : [];
      if (holds.length > 0)
        due = await this.findDue({ after, through: Math.min(...holds.map(({ seq }) => seq)) - 1 }, days);
      if (!due) return;
      const moved = {
        throughSeq: due.throughSeq,
        timestamp: Math.max(timestamp ?? -Infinity, due.timestamp),
        rows: rows + due.rows,
      };
      await lease.transaction((transaction) => this.horizon.write(transaction, moved));
    }
  }

  private findDue(range: Range, days: number, limit?: number): Promise<DueRows | undefined> {
    const latestPlausible = new Date(this.clock.latest() + DAY_MS);
    return this.repository.findDue(range, this.clock.cutoff(days * DAY_MS), latestPlausible, limit);
  }

  /** For each node, the first item in the range that it has yet to get. A disabled peer counts, as it may come back. */
  private async pushHolds(range: Range): Promise<PushHold[]> {
    await this.registry.refresh();
    const links = (await this.links.findAll()).filter(({ direction }) => direction === 'push');
    const holds: PushHold[] = [];
    for (const peerId of this.pushing) {
      const peer = this.registry.of<FederationPeerSettings>(FEDERATION, peerId);
      if (!peer) continue;
      for (const url of urlsOf(peer)) {
        const link = links.find((each) => each.peerId === peerId && each.url === url);
        const { after = 0, pending } = JSON.parse(link?.position ?? '{}') as Partial<PushPosition>;
        const unpushed = { ...range, after: Math.max(range.after, after), visibleTo: peer, newTo: { peer, url } };
        const [next] = await this.ledger.findInRange(unpushed, 1);
        const seq = [next?.seq ?? Infinity, ...(pending?.seqs ?? []), ...(link?.resend ?? []).map(Number)]
          .filter((each) => each > range.after)
          .reduce((lowest, each) => Math.min(lowest, each), Infinity);
        if (seq <= range.through) holds.push({ peerId, seq });
      }
    }
    return holds;
  }

  private async findHolders(days: number): Promise<Finding[]> {
    const { throughSeq: after } = await this.horizon.read();
    const oldest = await this.findDue({ after, through: (await this.events.bounds()).prunedThrough }, days, 1);
    const holds = oldest ? await this.pushHolds({ after, through: oldest.throughSeq }) : [];
    return [...new Set(holds.map(({ peerId }) => peerId))].map((peerId) => ({
      subject: `peer ${peerId}`,
      message: `The federation ledger is past its retention, and keeps growing, because its oldest items have yet to be pushed to ${peerId}. Mend that link, or give it up: handfast peers update ${peerId} --set push=false`,
    }));
  }
}
