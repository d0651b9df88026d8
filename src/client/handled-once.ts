import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';
import { maxEntries } from '../wire/lru.js';

// The hub resends only messages that are in flight, and it has far fewer than this in flight at once.
const REMEMBERED_IDS = 2000;

/** The client was closed before the handler began. The hub gets no answer, so it sends the message again. */
export class Abandoned extends Error {}

/** Runs handlers for the hub's messages one at a time. Each message is handled once, however often it is resent. */
export class HandledOnce<Outcome> {
  private readonly inTurn = pLimit(1);
  private readonly outcomes = new LRUCache<string, Promise<Outcome>>(maxEntries(REMEMBERED_IDS));
  /** Kept outside the LRU cache, where later messages could evict a message whose handler is slow. */
  private readonly underWay = new Map<string, Promise<Outcome>>();
  private notBegun = new Set<string>();
  waiting = 0;

  /** Cancels the handlers that have not begun. Their messages count as new when the hub resends them. */
  abandon(): void {
    for (const id of this.notBegun) this.underWay.delete(id);
    this.notBegun = new Set();
  }

  has(id: string): boolean {
    return this.underWay.has(id) || this.outcomes.has(id);
  }

  /**
   * A repeated id gets the first outcome, even a failure. A handler with its own `inTurn` queue runs concurrently with
   * the others.
   */
  run(id: string | undefined, handle: () => Outcome | Promise<Outcome>, inTurn = this.inTurn): Promise<Outcome> {
    const earlier = id === undefined ? undefined : (this.underWay.get(id) ?? this.outcomes.get(id));
    if (earlier) return earlier;
    const { notBegun } = this;
    this.waiting++;
    const outcome: Promise<Outcome> = inTurn(async () => {
      if (notBegun !== this.notBegun) throw new Abandoned('The client was closed.');
      if (id !== undefined) notBegun.delete(id);
      return handle();
    }).finally(() => {
      this.waiting--;
      if (id === undefined || this.underWay.get(id) !== outcome) return;
      this.underWay.delete(id);
      this.outcomes.set(id, outcome);
    });
    if (id !== undefined) {
      notBegun.add(id);
      this.underWay.set(id, outcome);
    }
    return outcome;
  }
}
