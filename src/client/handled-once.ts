import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';
import { maxEntries } from '../wire/lru.js';

// Far more than the hub has under way at once, which is all that it can send again.
const REMEMBERED_IDS = 2000;

/** The client was closed before the handler began. The hub gets no answer, so it sends the message again. */
export class Abandoned extends Error {}

/** Runs the handlers of the hub's messages one at a time, and each message's only once however often it is resent. */
export class HandledOnce<Outcome> {
  private readonly inTurn = pLimit(1);
  private readonly outcomes = new LRUCache<string, Promise<Outcome>>(maxEntries(REMEMBERED_IDS));
  /** A slow handler's message may outlast any number of later ones. */
  private readonly underWay = new Map<string, Promise<Outcome>>();
  private notBegun = new Set<string>();
  waiting = 0;

  /** Handlers that have not begun never do, and their messages count as new when they come again. */
  abandon(): void {
    for (const id of this.notBegun) this.underWay.delete(id);
    this.notBegun = new Set();
  }

  has(id: string): boolean {
    return this.underWay.has(id) || this.outcomes.has(id);
  }

  /** A repeat gets the first outcome, be that a failure. A handler with an `inTurn` of its own runs beside the others. */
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
