import { Injectable } from '@nestjs/common';
import { Audit } from '../audit/audit.js';
import { Nonces } from '../nonces/nonces.js';
import { Metrics } from '../observability/metrics.js';
import { FEDERATION } from './federation-settings.js';
import { CONFLICTING_DUPLICATE, NONCE_REPLAY } from './ledger-writer.js';
import type { ItemOutcome } from './wire/batch.js';
import { eventIdOf } from './wire/item.js';

/** Tells the operator what became of delivered items. */
@Injectable()
export class ItemReport {
  private readonly items;

  constructor(
    private readonly audit: Audit,
    private readonly nonces: Nonces,
    metrics: Metrics,
  ) {
    this.items = metrics.counter('federation_items', 'Items that peers delivered, by what became of them.', ['status']);
  }

  report(from: { peerId: string; address?: string }, items: unknown[], outcomes: ItemOutcome[]): void {
    const counts = { received: 0, skipped: 0, error: 0 };
    outcomes.forEach((outcome, index) => {
      counts[outcome.status]++;
      if (outcome === NONCE_REPLAY) this.nonces.countReplays(FEDERATION);
      const reason =
        outcome === CONFLICTING_DUPLICATE ? 'duplicate_conflict' : outcome.status === 'error' && outcome.reason;
      if (!reason) return;
      const detail = `${eventIdOf(items[index]) ?? `Item ${index + 1}`}: ${outcome.message ?? ''}`;
      this.audit.refused({ action: 'federation.item', reason, detail, ...from });
    });
    for (const [status, count] of Object.entries(counts)) this.items.inc({ status }, count);
  }
}
