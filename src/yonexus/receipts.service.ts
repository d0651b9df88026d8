import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { HubClock } from '../config/hub-clock.js';
import { DatabaseService } from '../database/database.service.js';
import { maxEntries } from '../wire/lru.js';
import { ReceiptPlan } from './receipt-plan.js';
import { keyOf, type Receipt, type Series } from './receipt.js';
import { ReceiptRepository } from './receipt.repository.js';

const MAX_SERIES = 50_000;
/** Far less than the shortest retention, so the run at a cached end, and any run after it, is still stored. */
const TRUST_OWN_END_FOR_MS = 3_600_000;

/** Finds out, with as few statements as it can, which messages have been stored before. */
@Injectable()
export class ReceiptsService {
  /**
   * Where this replica's last run of each series ended. If another replica has continued the series, the next write
   * violates the primary key.
   */
  private readonly ownEnds = new LRUCache<string, { end: number; at: number }>(maxEntries(MAX_SERIES));

  constructor(
    private readonly repository: ReceiptRepository,
    private readonly database: DatabaseService,
    private readonly clock: HubClock,
  ) {}

  /** Resends are rare, so most ids are looked up only after a write has violated a unique key. */
  async planFor(receipts: Receipt[], afterConflict: boolean): Promise<ReceiptPlan> {
    const ends = await this.endsOf(receipts, afterConflict);
    const isBehindEnd = ({ numbered }: Receipt) => numbered && numbered.number <= (ends.get(numbered.series.key) ?? 0);
    const doubtful = afterConflict ? receipts : receipts.filter(isBehindEnd);
    const stored = doubtful.length > 0 ? await this.repository.findLike(doubtful) : [];
    if (stored.length > 0) await this.database.confirmReplicated();
    return new ReceiptPlan(ends, new Map(stored.map((receipt) => [keyOf(receipt), receipt.crc])));
  }

  committed({ runs }: ReceiptPlan): void {
    const at = this.clock.elapsed();
    for (const { series, first, crcs } of runs) this.ownEnds.set(series, { end: first + crcs.length - 1, at });
  }

  private async endsOf(receipts: Receipt[], afresh: boolean): Promise<Map<string, number>> {
    const ends = new Map<string, number>();
    const unknown = new Map<string, Series>();
    for (const { numbered } of receipts) {
      if (!numbered || ends.has(numbered.series.key)) continue;
      const { series } = numbered;
      if (afresh) this.ownEnds.delete(series.key);
      const own = this.ownEnds.get(series.key);
      if (own && this.clock.elapsed() - own.at < TRUST_OWN_END_FOR_MS) ends.set(series.key, own.end);
      else unknown.set(series.key, series);
    }
    if (unknown.size > 0)
      for (const { key, end } of await this.repository.findEnds([...unknown.values()])) ends.set(key, end);
    return ends;
  }
}
