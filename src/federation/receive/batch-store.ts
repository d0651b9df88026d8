import { Injectable } from '@nestjs/common';
import { Database, prepared } from '../../database/database.js';
import { Leases } from '../../database/leases.js';
import { AppendQueue } from '../../events/append-queue.js';
import { Clock } from '../../wire/clock.js';
import type { BatchEntity } from '../federation.entities.js';
import { FederationSettings } from '../federation-settings.js';
import type { Candidate } from '../ledger/inspector.js';
import { Known } from '../ledger/known.js';
import { LedgerWriter, type NewEntry } from '../ledger/ledger-writer.js';
import { type ItemOutcome, RECEIVED } from '../wire/batch.js';

export type BatchKey = Pick<BatchEntity, 'peerId' | 'sender' | 'batchId'>;

export interface Arrival extends BatchKey {
  digest: string;
  skewMs: number;
  candidates: Candidate[];
  senderId: string;
}

export interface Settled {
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

const FIND = prepared(
  'select digest, answer, received_at from federation_batches where (peer_id, sender, batch_id) = ($1, $2, $3)',
);

const EXPECT_REPEATS_MS = 10_000;
// Batches are separate requests, so they have no order to keep.
const LANES = 3;

const keyOf = ({ peerId, sender, batchId }: BatchKey) => `${peerId} ${batchId} ${sender}`;

function pack({ skewMs, outcomes }: Settled): string {
  const others = Object.fromEntries([...outcomes.entries()].filter(([, outcome]) => outcome !== RECEIVED));
  return JSON.stringify({ skewMs, count: outcomes.length, others } satisfies StoredAnswer);
}

function unpack(digest: string, answer: string): Settled {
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
export class BatchStore {
  private readonly queue = new AppendQueue<Arrival, Settled>((arrivals, attempt) => this.write(arrivals, attempt), {
    lanes: LANES,
  });

  private expectRepeatsUntil = 0;

  constructor(
    private readonly database: Database,
    private readonly ledger: LedgerWriter,
    private readonly settings: FederationSettings,
    private readonly clock: Clock,
    leases: Leases,
  ) {
    leases.prune('federation_batches', 'received_at <= $1', () => [this.expiredUpTo()]);
  }

  /** While peers repeat themselves, a write made without looking first would mostly be wasted. */
  get expectsRepeats(): boolean {
    return this.clock.now() < this.expectRepeatsUntil;
  }

  async earlierAnswer({ peerId, sender, batchId }: BatchKey): Promise<Settled | undefined> {
    const key = [peerId, sender, batchId];
    const [row] = await this.database.rows<{ digest: string; answer: string; received_at: Date }>(FIND, key);
    if (!row) return undefined;
    this.expectRepeatsUntil = this.clock.now() + EXPECT_REPEATS_MS;
    if (row.received_at > this.expiredUpTo()) return unpack(row.digest, row.answer);
    await this.database.rows(
      'delete from federation_batches where (peer_id, sender, batch_id) = ($1, $2, $3) and received_at = $4',
      [...key, row.received_at],
    );
    return undefined;
  }

  /** A batch that turns out to have an earlier answer gets that. */
  settle(arrival: Arrival, bytes: number): Promise<Settled> {
    return this.queue.submit(arrival, { bytes });
  }

  private expiredUpTo(): Date {
    return this.clock.date(-this.settings.batchCacheSeconds * 1000);
  }

  /** Nearly all items are new, so they are written as if they were, and the unique keys say when that was wrong. */
  private async lookUp(candidates: Candidate[], attempt: number): Promise<Known> {
    if (attempt === 0 && !this.expectsRepeats && candidates.every((candidate) => !('error' in candidate)))
      return new Known();
    const known = await this.ledger.lookUp(this.database, candidates);
    if (!known.isEmpty) this.expectRepeatsUntil = this.clock.now() + EXPECT_REPEATS_MS;
    return known;
  }

  private async write(arrivals: Arrival[], attempt: number): Promise<Settled[]> {
    const answered = new Map<string, Settled | undefined>();
    if (attempt > 0) for (const arrival of arrivals) answered.set(keyOf(arrival), await this.earlierAnswer(arrival));
    const known = await this.lookUp(
      arrivals.flatMap(({ candidates }) => candidates),
      attempt,
    );

    const entries: NewEntry[] = [];
    const batches: BatchEntity[] = [];
    const answers = arrivals.map((arrival) => {
      const earlier = answered.get(keyOf(arrival));
      if (earlier) return earlier;
      const { peerId, sender, batchId, digest, skewMs, candidates, senderId } = arrival;
      const path = { peerId, senderId, pulled: false };
      const outcomes = candidates.map((candidate) => {
        const outcome = known.judge(candidate, path);
        if (outcome === RECEIVED && !('error' in candidate)) entries.push({ proven: candidate, peerId, batchId });
        return outcome;
      });
      const settled = { digest, skewMs, outcomes, isNew: true };
      answered.set(keyOf(arrival), { ...settled, isNew: false });
      batches.push({ peerId, sender, batchId, digest, answer: pack(settled), receivedAt: this.clock.date() });
      return settled;
    });
    if (batches.length > 0) await this.ledger.write(this.database, entries, batches);
    this.ledger.announce(entries.length);
    return answers;
  }
}
