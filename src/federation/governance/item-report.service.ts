import { Injectable } from '@nestjs/common';
import { AuditService } from '../../audit/audit.service.js';
import { NoncesService } from '../../nonces/nonces.service.js';
import { MetricsService } from '../../observability/metrics.service.js';
import { FEDERATION } from '../federation.settings.js';
import {
  CONFLICTING_DUPLICATE,
  SKIPPED_AS_PRUNED,
  NONCE_REPLAY,
  RELAYED_DUPLICATE,
} from '../ledger/duplicate-detector.js';
import type { ItemOutcome } from '../wire/batch.js';
import { eventIdOf } from '../wire/item.js';
import { StatisticsService } from './statistics.service.js';

interface Source {
  peerId: string;
  address?: string;
}

/** Tells the operator, and G18, what became of delivered items. */
@Injectable()
export class ItemReportService {
  private readonly items;

  constructor(
    private readonly statistics: StatisticsService,
    private readonly audit: AuditService,
    private readonly nonces: NoncesService,
    metrics: MetricsService,
  ) {
    this.items = metrics.counter('federation_items', 'Items that peers delivered, by what became of them.', ['status']);
  }

  /** In a mesh an item arrives by several paths. Those duplicates do not count as replays. */
  pushed(from: Source, items: unknown[], outcomes: ItemOutcome[]): void {
    const { received, skipped } = this.report(from, items, outcomes, true);
    const relayedDuplicates = outcomes.filter((outcome) => outcome === RELAYED_DUPLICATE).length;
    const nonceReplays = outcomes.filter((outcome) => outcome === NONCE_REPLAY).length;
    if (nonceReplays > 0) this.nonces.countReplays(FEDERATION, nonceReplays);
    this.statistics.countItems({
      items: outcomes.length - relayedDuplicates,
      replays: skipped - relayedDuplicates,
      verified: received > 0,
    });
  }

  /** Errors are not audited here, as the items are set aside and reported there. */
  pulled(peerId: string, items: unknown[], outcomes: ItemOutcome[]): void {
    const pruned = outcomes.filter((outcome) => outcome === SKIPPED_AS_PRUNED).length;
    if (pruned > 0) {
      const detail = `${pruned} pulled items were skipped. ${SKIPPED_AS_PRUNED.message ?? ''}`;
      this.audit.refused({ action: 'federation.pull', reason: 'before_horizon', detail, peerId }, pruned);
    }
    if (this.report({ peerId }, items, outcomes, false).received > 0)
      this.statistics.countItems({ items: 0, replays: 0, verified: true });
  }

  private report(
    from: Source,
    items: unknown[],
    outcomes: ItemOutcome[],
    auditErrors: boolean,
  ): Record<ItemOutcome['status'], number> {
    const counts = { received: 0, skipped: 0, error: 0 };
    outcomes.forEach((outcome, index) => {
      counts[outcome.status]++;
      const reason =
        outcome === CONFLICTING_DUPLICATE
          ? 'duplicate_conflict'
          : auditErrors && outcome.status === 'error' && outcome.reason;
      if (!reason) return;
      const detail = `${eventIdOf(items[index]) ?? `Item ${index + 1}`}: ${outcome.message ?? ''}`;
      this.audit.refused({ action: 'federation.item', stage: 'publish', reason, detail, ...from });
    });
    for (const [status, count] of Object.entries(counts)) this.items.inc({ status }, count);
    return counts;
  }
}
