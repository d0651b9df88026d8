import { inTurns } from '../wire/async.js';
import { keepNewest } from '../wire/collections.js';

// Far more than the hub has under way at once, which is all that it can send again.
const REMEMBERED_IDS = 2000;

/** Runs the handlers of the hub's messages one at a time, and each message's only once however often it is resent. */
export class HandledOnce<Outcome> {
  private readonly inTurn = inTurns();
  private readonly outcomes = new Map<string, Promise<Outcome>>();
  private era = 0;
  waiting = 0;

  /** Handlers that have not begun never do, since they could not be confirmed and the hub would send them again. */
  abandon(): void {
    this.era++;
  }

  has(id: string): boolean {
    return this.outcomes.has(id);
  }

  /** A repeat gets the first outcome, be that a failure. */
  run(id: string | undefined, handle: () => Outcome | Promise<Outcome>): Promise<Outcome> {
    const earlier = id === undefined ? undefined : this.outcomes.get(id);
    if (earlier) return earlier;
    this.waiting++;
    const { era } = this;
    const outcome = this.inTurn(async () => {
      if (era === this.era) return handle();
      this.outcomes.delete(id ?? '');
      throw new Error('The client was closed.');
    }).finally(() => this.waiting--);
    if (id !== undefined) keepNewest(this.outcomes.set(id, outcome), REMEMBERED_IDS);
    return outcome;
  }
}
