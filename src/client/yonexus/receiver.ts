import { messageOf } from '../../wire/errors.js';
import type { RuleFrame } from '../../yonexus/wire/frames.js';
import type { RuleHandler } from '../../yonexus/wire/rules.js';

// Far more than the hub has under way at once, which is all that it can send again.
const REMEMBERED_IDS = 2000;

/** Hands messages from the hub to their handlers one at a time, and each only once however often it is resent. */
export class Receiver {
  private last: Promise<unknown> = Promise.resolve();
  private readonly outcomes = new Map<string, Promise<string | undefined>>();
  waiting = 0;

  constructor(private readonly handlerFor: (rule: string) => RuleHandler | undefined) {}

  /** Resolves once the message is handled: with the reason if that failed. */
  take({ id, rule, content }: RuleFrame): Promise<string | undefined> {
    const earlier = id === undefined ? undefined : this.outcomes.get(id);
    if (earlier) return earlier;
    this.waiting++;
    const outcome = this.last.then(() => this.handle(rule, content)).finally(() => this.waiting--);
    this.last = outcome;
    if (id !== undefined) this.outcomes.set(id, outcome);
    for (const oldest of this.outcomes.keys()) {
      if (this.outcomes.size <= REMEMBERED_IDS) break;
      this.outcomes.delete(oldest);
    }
    return outcome;
  }

  private async handle(rule: string, content: string): Promise<string | undefined> {
    const handler = this.handlerFor(rule);
    if (!handler) return `No handler is registered for the rule ${rule}.`;
    try {
      await handler({ frame: `${rule}::${content}`, rule, content });
      return undefined;
    } catch (error) {
      return `The handler for ${rule} failed: ${messageOf(error).slice(0, 500)}`;
    }
  }
}
