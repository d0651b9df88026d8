import type { DbSession } from '../database/database.service.js';
import { chunksOf } from '../database/steps.js';
import { filterOf } from '../events/follower.entity.js';
import type { NackOptions } from '../wire/consumer-api.js';
import { type ConsumerBatchRepository, type LaneEvents, WAKE_STEP } from './consumer-batch.repository.js';
import type { LockedConsumer } from './consumer.repository.js';
import type { DeadEvent, DeadEventRepository } from './dead-event.repository.js';
import { BATCH_SIZE, type BatchEntry, type BatchRow, EventBatch, newEntry } from './event-batch.js';
import { type ClaimReceipt, queueTagOf, readReceipt, writeReceipt } from './receipt.js';

/** How far apart the clocks of replicas may be. */
const CLOCK_TOLERANCE_MS = 60_000;
const LEASE_RAN_OUT = 'Its lease ran out before it was acknowledged.';

export interface QueueStore {
  transaction: DbSession;
  batches: ConsumerBatchRepository;
  dead: DeadEventRepository;
}

export interface EventClaim {
  seq: number;
  attempt: number;
  receipt: string;
}

export type Settlement = { receipts: string[] } & ({ action: 'ack' | 'extend' } | ({ action: 'nack' } & NackOptions));

/** One consumer's unfinished events, for as long as a transaction holds the consumer's lock. */
export class LockedQueue {
  private readonly changed = new Map<number, EventBatch>();
  private died: DeadEvent[] = [];
  private readonly queueTag: string;
  /** Whether a claim that found nothing before might find something now, or at another time. */
  shouldWakeClaims = false;

  constructor(
    readonly consumer: LockedConsumer & { queueId: string },
    private readonly store: QueueStore,
    private readonly now: number,
  ) {
    this.queueTag = queueTagOf(consumer.queueId);
  }

  /** Ends the leases and delays that are over. Says whether there may be more of them. */
  async expireLeasesAndDelays(): Promise<boolean> {
    const { consumer, store } = this;
    // Leases and delays that were set while the clock was ahead would last too long, so they all end now.
    const dueBy = consumer.changedAt.getTime() > this.now + CLOCK_TOLERANCE_MS ? Number.MAX_SAFE_INTEGER : this.now;
    const isDue = consumer.wakeAt !== null && consumer.wakeAt <= dueBy;
    const rows = isDue ? await store.batches.findWakingBy(store.transaction, consumer.queueId, dueBy) : [];
    const hasMore = rows.length === WAKE_STEP;
    if (!hasMore) consumer.changedAt = new Date(this.now);
    if (!isDue) return false;

    for (const batch of this.load(rows)) {
      const finished = new Set<BatchEntry>();
      for (const entry of batch.entries) {
        if (entry.until === 0 || entry.until > dueBy) continue;
        if (!entry.isLeased) entry.until = 0;
        else if (this.fail(entry, LEASE_RAN_OUT, 0)) finished.add(entry);
      }
      batch.remove(finished);
    }
    await this.save();
    return hasMore;
  }

  /** Takes the next step of the log into batches. Each claim does so, and thus reaches other peers behind a long backlog. */
  async batchNewEvents(): Promise<void> {
    const { consumer, store } = this;
    if (consumer.position >= consumer.lastSeq) return;
    const range = { after: consumer.position, through: consumer.lastSeq };
    const { lanes, throughSeq } = await store.batches.findMatching(
      store.transaction,
      consumer.queueId,
      this.isInLanes,
      filterOf(consumer),
      range,
    );
    consumer.position = throughSeq;
    for (const lane of lanes)
      this.add(
        lane,
        lane.seqs.map((seq) => newEntry(seq)),
      );
    await this.save();
  }

  /** Gives dead events a new set of attempts. */
  async revive(events: DeadEvent[]): Promise<void> {
    const { consumer, store } = this;
    const claims = new Map(events.map(({ seq, claim }) => [seq, claim]));
    // Those that lie ahead, as after a webhook's replay, come again anyway.
    const seqs = [...claims.keys()].filter((seq) => seq <= consumer.position);
    for (const lane of await store.batches.sortIntoLanes(store.transaction, consumer.queueId, this.isInLanes, seqs))
      this.add(
        lane,
        lane.seqs.map((seq) => newEntry(seq, claims.get(seq))),
      );
    await this.save();
  }

  /** Oldest first. */
  async claim(limit: number, perPeer: number): Promise<EventClaim[]> {
    const { consumer, store } = this;
    if (consumer.unfinished === consumer.claimed) return [];
    const perBatch = this.isInLanes ? Math.min(perPeer, limit) : limit;
    const heads = this.load(await store.batches.findReady(store.transaction, consumer.queueId, limit, perBatch));
    if (heads.length === 0) return [];
    if (this.isInLanes) await this.mergeFollowingBatches(heads, limit, perBatch);

    const claim = ++consumer.counter;
    const claims: EventClaim[] = [];
    const replaced = new Map<number, number[]>();
    for (const batch of heads) {
      for (const entry of batch.claimable(Math.min(perBatch, limit - claims.length), consumer.maxAttempts)) {
        const { seq, claim: earlier } = entry;
        if (earlier > 0 && !replaced.has(earlier)) replaced.set(earlier, []);
        replaced.get(earlier)?.push(seq);
        entry.attempts++;
        entry.claim = claim;
        entry.error = null;
        this.lease(entry);
        claims.push({
          seq,
          attempt: entry.attempts,
          receipt: writeReceipt({ queueTag: this.queueTag, batchId: batch.id, claim, seq }),
        });
      }
    }
    if (replaced.size > 0) {
      const common = { queueId: consumer.queueId, replacedBy: claim, at: new Date(this.now) };
      await store.batches.insertStaleClaims(
        store.transaction,
        [...replaced].map(([earlier, seqs]) => ({ ...common, claim: earlier, seqs: JSON.stringify(seqs) })),
      );
    }
    await this.save();
    return claims.sort((a, b) => a.seq - b.seq);
  }

  /** For each settlement, its receipts that are stale. */
  async settle(settlements: Settlement[]): Promise<string[][]> {
    const { consumer, store } = this;
    const parsed = settlements.map(({ receipts }) => receipts.map(readReceipt));
    const batchIds = new Set(
      parsed.flat().flatMap(({ queueTag, batchId }) => (queueTag === this.queueTag ? batchId : [])),
    );
    const batches = this.load(await store.batches.findByIds(store.transaction, consumer.queueId, [...batchIds]));
    const held = new Map(
      batches.map((batch) => [batch.id, { batch, entries: new Map(batch.entries.map((entry) => [entry.seq, entry])) }]),
    );

    const finished = new Set<BatchEntry>();
    const gone: { receipt: ClaimReceipt; settlement: Settlement; stale: string[] }[] = [];
    const results = settlements.map((settlement, index) => {
      const stale: string[] = [];
      for (const receipt of parsed[index] ?? []) {
        const place = held.get(receipt.batchId);
        const entry = place?.entries.get(receipt.seq);
        if (receipt.queueTag !== this.queueTag) stale.push(writeReceipt(receipt));
        else if (!place || !entry || finished.has(entry)) gone.push({ receipt, settlement, stale });
        else if (entry.claim !== receipt.claim || !this.apply(settlement, place.batch, entry, finished))
          stale.push(writeReceipt(receipt));
      }
      return stale;
    });
    for (const batch of batches) batch.remove(finished);
    await this.save();
    if (gone.length > 0) await this.settleGone(gone);
    return results;
  }

  /** Writes what has changed. */
  async save(): Promise<void> {
    const { consumer, store } = this;
    const batches = [...this.changed.values()];
    this.changed.clear();
    if (this.died.length > 0) consumer.dead += await store.dead.insert(store.transaction, consumer.id, this.died);
    this.died = [];

    const nextTurn = () => ++consumer.counter;
    const emptied = batches.filter(({ entries }) => entries.length === 0);
    const saved = batches.filter(({ entries }) => entries.length > 0).map((batch) => batch.write(nextTurn));
    const freedLanes = emptied.flatMap(({ lane, isHead }) =>
      lane !== null && isHead ? { lane, turn: nextTurn() } : [],
    );
    for (const { change } of batches) {
      consumer.unfinished += change.size;
      consumer.claimed += change.leased;
    }
    await store.batches.save(store.transaction, consumer, { saved, deletedIds: emptied.map(({ id }) => id) });
    const mayHaveBatches = freedLanes.length > 0 && consumer.unfinished > consumer.claimed;
    const hasPromoted =
      mayHaveBatches && (await store.batches.promote(store.transaction, consumer.queueId, freedLanes));
    if (hasPromoted || saved.some(({ turn }) => turn !== null)) this.shouldWakeClaims = true;
  }

  private get isInLanes(): boolean {
    return this.consumer.ordering === 'peer';
  }

  private load(rows: BatchRow[]): EventBatch[] {
    const batches = rows.map((row) => EventBatch.read(row));
    for (const batch of batches) this.changed.set(batch.id, batch);
    return batches;
  }

  private add({ lane, isOccupied }: LaneEvents, entries: BatchEntry[]): void {
    let isHead = !isOccupied;
    for (const chunk of chunksOf(entries, BATCH_SIZE)) {
      const batch = new EventBatch(++this.consumer.counter, lane, chunk, isHead);
      this.changed.set(batch.id, batch);
      isHead = false;
    }
  }

  /** If the lanes' first batches do not fill the claim, the batches behind them are merged into them. */
  private async mergeFollowingBatches(heads: EventBatch[], limit: number, perPeer: number): Promise<void> {
    const { consumer, store } = this;
    const lengths = heads.map((head) => head.claimable(perPeer, consumer.maxAttempts).length);
    const room = limit - lengths.reduce((sum, length) => sum + length, 0);
    const inHeads = heads.reduce((sum, { entries }) => sum + entries.length, 0);
    if (room <= 0 || inHeads === consumer.unfinished - consumer.claimed) return;

    const short = heads.filter(({ entries }, index) => entries.length === lengths[index] && entries.length < perPeer);
    if (short.length === 0) return;
    const lanes = short.map(({ lane, entries }) => ({ lane, wanted: Math.min(room, perPeer - entries.length) }));
    const headOf = new Map(short.map((head) => [head.lane, head]));
    let added = 0;
    for (const row of await store.batches.findBehind(store.transaction, consumer.queueId, lanes, room)) {
      if (added >= room) return;
      added += row.size;
      for (const batch of this.load([row])) headOf.get(batch.lane)?.absorb(batch);
    }
  }

  private lease(entry: BatchEntry): void {
    entry.isLeased = true;
    entry.until = this.now + this.consumer.leaseSeconds * 1000;
  }

  /** Ends an attempt, and says whether that has made the event dead. */
  private fail(entry: BatchEntry, error: string | null, delayMs: number): boolean {
    entry.isLeased = false;
    entry.until = delayMs > 0 ? this.now + delayMs : 0;
    entry.error = error;
    const isDead = entry.attempts >= this.consumer.maxAttempts;
    if (isDead) this.died.push(entry);
    return isDead;
  }

  /** False where a lease cannot start afresh, because another claim has taken the lane since. */
  private apply(settlement: Settlement, batch: EventBatch, entry: BatchEntry, finished: Set<BatchEntry>): boolean {
    if (settlement.action === 'ack') finished.add(entry);
    else if (settlement.action === 'nack') {
      const { delaySeconds = 0, error, attempted = true } = settlement;
      if (!attempted && entry.isLeased) entry.attempts--;
      if (this.fail(entry, error ?? null, Math.ceil(delaySeconds * 1000))) finished.add(entry);
      this.shouldWakeClaims = true;
    } else {
      const wasHandedBack = !entry.isLeased && entry.error !== LEASE_RAN_OUT;
      if (wasHandedBack) return true;
      if (!entry.isLeased && batch.lane !== null && batch.entries.some(({ claim }) => claim > entry.claim))
        return false;
      this.lease(entry);
    }
    return true;
  }

  /** An event that is in no batch was finished under this receipt, was finished under a later one, or is dead. */
  private async settleGone(gone: { receipt: ClaimReceipt; settlement: Settlement; stale: string[] }[]): Promise<void> {
    const {
      consumer,
      store: { transaction, batches, dead },
    } = this;
    const claims = await batches.findStaleClaims(transaction, consumer.queueId, [
      ...new Set(gone.map(({ receipt }) => receipt.claim)),
    ]);
    const replaced = new Set(
      claims.flatMap(({ claim, seqs }) => (JSON.parse(seqs) as number[]).map((seq) => `${claim} ${seq}`)),
    );
    const listed =
      consumer.dead > 0
        ? await dead.findListed(
            transaction,
            consumer.id,
            gone.map(({ receipt }) => receipt.seq),
          )
        : [];
    const died = new Set(listed.map(({ claim, seq }) => `${claim} ${seq}`));

    const ackedLate = new Set<number>();
    for (const { receipt, settlement, stale } of gone) {
      const key = `${receipt.claim} ${receipt.seq}`;
      if (replaced.has(key) || (died.has(key) && settlement.action === 'extend')) stale.push(writeReceipt(receipt));
      else if (died.has(key) && settlement.action === 'ack') ackedLate.add(receipt.seq);
    }
    if (ackedLate.size === 0) return;
    await dead.delete(transaction, consumer.id, [...ackedLate]);
    consumer.dead -= ackedLate.size;
    await this.save();
  }
}
