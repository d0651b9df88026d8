import { Injectable } from '@nestjs/common';
import { type Actor, AuditService } from '../../audit/audit.service.js';
import { HubClock } from '../../config/hub-clock.js';
import { HubSettings } from '../../config/hub.settings.js';
import type { DbSession } from '../../database/database.service.js';
import { LeaseService } from '../../database/lease.service.js';
import type { Queries } from '../../database/queries.js';
import type { Peer } from '../../peers/peer.js';
import { DAY_MS } from '../../wire/clock.js';
import { sha256 } from '../../wire/secrets.js';
import { printable } from '../../wire/text.js';
import type { FederationPeer } from '../federation-peer.js';
import type { Direction } from '../wire/api.js';
import { ItemProblemRepository, type ListedProblem, type SetAsideItem } from './item-problem.repository.js';
import { SyncLinkRepository } from './sync-link.repository.js';

export interface ItemProblem {
  reason: string;
  message: string;
  eventIds: string[];
  /** The whole text of a pulled item that was refused. */
  item?: string;
}

/** Items that could not be pushed, and pulled ones that were set aside. None is dropped in silence. */
@Injectable()
export class ItemProblemsService {
  constructor(
    private readonly links: SyncLinkRepository,
    private readonly repository: ItemProblemRepository,
    private readonly audit: AuditService,
    private readonly clock: HubClock,
    leases: LeaseService,
    settings: HubSettings,
  ) {
    leases.prune(
      'federation_problems',
      async (transaction) =>
        (await repository.deleteOfRemovedPeers(transaction)) ||
        repository.deleteReportsBefore(transaction, clock.cutoff(settings.auditRetentionDays * DAY_MS)),
    );
  }

  /** A problem that recurs, as it does on each pass over a qontrek-engine ledger, is stored only once. */
  async record(
    transaction: Queries | undefined,
    { id: peerId, identity }: FederationPeer,
    direction: Direction,
    problems: ItemProblem[],
  ): Promise<void> {
    if (problems.length === 0) return;
    const rows = problems.map(({ item, reason, eventIds, message }) => ({
      digest: sha256(item ?? `${reason} ${eventIds.join() || message}`).toString('base64'),
      reason: printable(reason, 100),
      message: printable(message, 500),
      eventIds: JSON.stringify(eventIds),
      item: item ?? null,
    }));
    for (const { reason, message, eventIds } of await this.repository.insertNew(
      identity,
      direction,
      rows,
      this.clock.date(),
      transaction,
    )) {
      const [first, ...others] = JSON.parse(eventIds) as string[];
      const detail = `${first ?? 'The ledger'}${others.length > 0 ? ` and ${others.length} more` : ''}: ${reason}. ${message} See: handfast federation problems`;
      const kind = direction === 'push' ? 'item_undeliverable' : first ? 'item_set_aside' : 'possible_gap';
      this.audit.refused({ action: `federation.${direction}`, reason: kind, detail, peerId }, others.length + 1);
    }
  }

  /** Newest first. */
  list(peer: Peer | undefined, beforeId: number | undefined, limit: number): Promise<ListedProblem[]> {
    return this.repository.list(peer?.identity, beforeId, limit);
  }

  count({ identity }: FederationPeer, direction: Direction): Promise<number> {
    return this.repository.count(identity, direction);
  }

  hasGap({ identity }: FederationPeer): Promise<boolean> {
    return this.repository.hasGap(identity);
  }

  setAsideExceeds({ identity }: FederationPeer, maxBytes: number): Promise<boolean> {
    return this.repository.setAsideExceeds(identity, maxBytes);
  }

  setAside({ identity }: FederationPeer): AsyncGenerator<SetAsideItem[]> {
    return this.repository.findSetAside(identity);
  }

  restate(transaction: DbSession, id: number, { reason, message }: ItemProblem): Promise<void> {
    return this.repository.update(transaction, id, {
      reason: printable(reason, 100),
      message: printable(message, 500),
    });
  }

  remove(transaction: DbSession, ids: number[]): Promise<void> {
    return this.repository.delete(transaction, ids);
  }

  async clear(actor: Actor, { id, identity }: FederationPeer): Promise<void> {
    await this.audit.recordNow(actor, { action: 'federation.problems.clear', peerId: id });
    await this.links.clearUndeliverable(id);
    while (await this.repository.deleteOfPeer(identity));
  }
}
