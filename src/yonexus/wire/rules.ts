import { isRuleName, RULE_NAME } from './frames.js';

export interface RuleMessage {
  /** `rule::content` on a client, and `rule::sender::content` on the hub. */
  frame: string;
  rule: string;
  content: string;
  /** On the hub, the authenticated client. */
  sender?: string;
}

export type RuleHandler = (message: RuleMessage) => unknown;

/** Rules match exactly, and the first handler registered for one gets its messages. */
export class RuleRegistry {
  private handlers: { rule: string; handler: RuleHandler }[] = [];

  /** Returns a function that unregisters the handler. */
  registerRule(rule: string, handler: RuleHandler): () => void {
    if (!isRuleName(rule)) throw new Error(`A rule's name must be ${RULE_NAME}.`);
    if (typeof handler !== 'function') throw new Error(`The handler of the rule ${rule} must be a function.`);
    const entry = { rule, handler };
    this.handlers.push(entry);
    return () => (this.handlers = this.handlers.filter((other) => other !== entry));
  }

  handlerFor(rule: string): RuleHandler | undefined {
    return this.handlers.find((entry) => entry.rule === rule)?.handler;
  }
}
