import { Injectable } from '@nestjs/common';
import type { Queries } from '../../database/queries.js';
import { appendKind } from '../../events/append.repository.js';
import { EventLogService } from '../../events/event-log.service.js';
import { PackedMetaService } from '../../events/packed-meta.service.js';
import type { BatchEntity } from '../entities/batch.entity.js';
import { FEDERATION } from '../federation.settings.js';
import { BATCHES_RECORD } from '../receive/batch.repository.js';
import { DuplicateDetector } from './duplicate-detector.js';
import { metaOf, unpackMeta } from './event-meta.js';
import type { CheckedItem } from './item-validator.service.js';
import { LEDGER_RECORD, LedgerEntryRepository, type NewEntry } from './ledger-entry.repository.js';

const APPEND = appendKind(FEDERATION, { pinned: true }, LEDGER_RECORD, BATCHES_RECORD);

/**
 * Entering items takes one statement to look them up and one to write them. No lock spans the two:
 * if another writer comes between, a unique key fails the write and the caller starts over.
 */
@Injectable()
export class LedgerWriterService {
  constructor(
    private readonly repository: LedgerEntryRepository,
    private readonly log: EventLogService,
    meta: PackedMetaService,
  ) {
    meta.register(FEDERATION, unpackMeta);
  }

  async lookUp(candidates: CheckedItem[]): Promise<DuplicateDetector> {
    const items = candidates.flatMap(({ item }) => item ?? []);
    const duplicates = new DuplicateDetector();
    if (items.length === 0) return duplicates;
    for (const row of await this.repository.findLike(items)) duplicates.add(row.eventUuid, row, row);
    return duplicates;
  }

  /** Call `announce` after the commit. */
  async write(transaction: Queries | undefined, entries: NewEntry[], batches: BatchEntity[] = []): Promise<void> {
    const events = entries.map(({ proven, peerId, publisher }) => ({
      peerId,
      publisher,
      type: proven.item.type,
      payload: proven.item.payloadText,
      meta: metaOf(proven, peerId),
    }));
    await this.log.appendWithin(transaction, APPEND, events, entries, batches);
  }

  announce(count: number): void {
    this.log.announce(APPEND, count);
  }
}
