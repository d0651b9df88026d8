import { Injectable } from '@nestjs/common';
import { HubClock } from '../../config/hub-clock.js';
import { DatabaseService } from '../../database/database.service.js';
import { LeaseService } from '../../database/lease.service.js';
import { GroupCommitQueue } from '../../events/group-commit-queue.js';
import { idOfIdentity } from '../../peers/peer.js';
import { assertMayPublish, type Publisher } from '../../wire/authority.js';
import type { BatchEntity } from '../entities/batch.entity.js';
import { FederationSettings } from '../federation.settings.js';
import { DuplicateDetector } from '../ledger/duplicate-detector.js';
import type { CheckedItem } from '../ledger/item-validator.service.js';
import type { NewEntry } from '../ledger/ledger-entry.repository.js';
import { LedgerWriterService } from '../ledger/ledger-writer.service.js';
import { type ItemOutcome, RECEIVED } from '../wire/batch.js';
import { type BatchKey, BatchRepository } from './batch.repository.js';

/** Its `peerId` is the peer's identity. */
export interface IncomingBatch extends BatchKey {
  publisher: Publisher;
  digest: string;
  skewMs: number;
  candidates: CheckedItem[];
  senderId: string;
}

export interface BatchResult {
  digest: string;
  skewMs: number;
  outcomes: ItemOutcome[];
  /** False where this is the answer to an earlier request. */
  isNew: boolean;
}

/** Most items are received, so only the others are spelt out. */
interface StoredAnswer {
  skewMs: number;
  count: number;
  others: Record<number, ItemOutcome>;
}

const EXPECT_REPEATS_MS = 10_000;
// Batches are separate requests, so they have no order to keep.
const CONCURRENT_COMMITS = 3;

const keyOf = ({ peerId, sender, batchId }: BatchKey) => `${peerId} ${batchId} ${sender}`;

function pack({ skewMs, outcomes }: BatchResult): string {
  const others = Object.fromEntries([...outcomes.entries()].filter(([, outcome]) => outcome !== RECEIVED));
  return JSON.stringify({ skewMs, count: outcomes.length, others } satisfies StoredAnswer);
}

function unpack(digest: string, answer: string): BatchResult {
  const { skewMs, count, others } = JSON.parse(answer) as StoredAnswer;
  return {
    digest,
    skewMs,
    outcomes: Array.from({ length: count }, (_, index) => others[index] ?? RECEIVED),
    isNew: false,
  };
}

/** Commits pushed batches: their new items and their answer together, or nothing. */
@Injectable()
export class BatchCommitService {
  private readonly queue = new GroupCommitQueue<IncomingBatch, BatchResult>(
    (arrivals, attempt) => this.write(arrivals, attempt),
    {
      concurrency: CONCURRENT_COMMITS,
    },
  );

  private expectRepeatsUntil = 0;

  constructor(
    private readonly repository: BatchRepository,
    private readonly database: DatabaseService,
    private readonly ledger: LedgerWriterService,
    private readonly settings: FederationSettings,
    private readonly clock: HubClock,
    leases: LeaseService,
  ) {
    leases.prune('federation_batches', (transaction) => repository.deleteReceivedBy(transaction, this.expiredUpTo()));
  }

  /** While peers are sending duplicates, a write without a lookup first would usually fail. */
  get expectsRepeats(): boolean {
    return this.clock.elapsed() < this.expectRepeatsUntil;
  }

  async earlierAnswer(key: BatchKey): Promise<BatchResult | undefined> {
    const row = await this.repository.findOne(key);
    if (!row) return undefined;
    this.expectRepeatsUntil = this.clock.elapsed() + EXPECT_REPEATS_MS;
    if (row.receivedAt > this.expiredUpTo()) {
      await this.database.confirmReplicated();
      return unpack(row.digest, row.answer);
    }
    await this.repository.deleteIfReceivedBy(key, this.expiredUpTo());
    return undefined;
  }

  /** A batch that turns out to have been answered before gets that earlier answer. */
  settle(arrival: IncomingBatch, bytes: number): Promise<BatchResult> {
    return this.queue.submit(arrival, { bytes });
  }

  private expiredUpTo(): Date {
    return this.clock.cutoff(this.settings.batchCacheSeconds * 1000);
  }

  /** Nearly all items are new, so the first attempt usually skips the lookup. A unique key then catches a duplicate. */
  private async lookUp(candidates: CheckedItem[], attempt: number): Promise<DuplicateDetector> {
    if (attempt === 0 && !this.expectsRepeats && candidates.every((candidate) => !('error' in candidate)))
      return new DuplicateDetector();
    const duplicates = await this.ledger.lookUp(candidates);
    if (!duplicates.isEmpty) this.expectRepeatsUntil = this.clock.elapsed() + EXPECT_REPEATS_MS;
    return duplicates;
  }

  private async write(arrivals: IncomingBatch[], attempt: number): Promise<BatchResult[]> {
    const answered = new Map<string, BatchResult | undefined>();
    if (attempt > 0) for (const arrival of arrivals) answered.set(keyOf(arrival), await this.earlierAnswer(arrival));
    const duplicates = await this.lookUp(
      arrivals.flatMap(({ candidates }) => candidates),
      attempt,
    );

    const entries: NewEntry[] = [];
    const batches: BatchEntity[] = [];
    const answers = arrivals.map((arrival) => {
      const earlier = answered.get(keyOf(arrival));
      if (earlier) return earlier;
      const { peerId: identity, sender, batchId, digest, skewMs, candidates, senderId, publisher } = arrival;
      const peerId = idOfIdentity(identity);
      // Storing the batch's answer needs the right to publish, even if none of its items is new.
      assertMayPublish(publisher);
      const path = { peerId, senderId, pulled: false };
      const outcomes = candidates.map((candidate) => {
        const outcome = duplicates.classify(candidate, path);
        if (outcome === RECEIVED && !('error' in candidate))
          entries.push({ proven: candidate, peerId, batchId, publisher });
        return outcome;
      });
      const settled = { digest, skewMs, outcomes, isNew: true };
      answered.set(keyOf(arrival), { ...settled, isNew: false });
      batches.push({ peerId: identity, sender, batchId, digest, answer: pack(settled), receivedAt: this.clock.date() });
      return settled;
    });
    if (batches.length > 0) await this.ledger.write(undefined, entries, batches);
    this.ledger.announce(entries.length);
    return answers;
  }
}
