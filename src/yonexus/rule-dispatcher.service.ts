import { Injectable } from '@nestjs/common';
import { LogService } from '../observability/log.service.js';
import { MetricsService } from '../observability/metrics.service.js';
import { WarningsService } from '../observability/warnings.service.js';
import { quote } from '../wire/text.js';
import type { RuleFrame } from './wire/frames.js';
import { RuleRegistry } from './wire/rules.js';

const MAX_RUNNING = 10_000;
const MAX_RUNNING_CHARACTERS = 2 ** 26;

/** The calls of one rule's handler that have not ended. */
interface Load {
  calls: number;
  characters: number;
  skipped: number;
}

/** Hands committed frames to the rules that plugins have registered. No link waits for a handler. */
@Injectable()
export class RuleDispatcherService {
  private readonly loads = new Map<string, Load>();
  private readonly outcomes;

  constructor(
    private readonly rules: RuleRegistry,
    private readonly log: LogService,
    metrics: MetricsService,
    warnings: WarningsService,
  ) {
    this.outcomes = metrics.counter('rule_handler_calls', "Messages for plugins' rule handlers.", ['rule', 'outcome']);
    warnings.register('plugin_failing', () => this.warnings());
  }

  dispatch(sender: string, { rule, content }: RuleFrame): void {
    const handler = this.rules.handlerFor(rule);
    if (!handler) return;
    const load = this.loads.get(rule) ?? { calls: 0, characters: 0, skipped: 0 };
    this.loads.set(rule, load);
    // A handler that hangs would otherwise hold every message in memory.
    if (load.calls >= MAX_RUNNING || load.characters >= MAX_RUNNING_CHARACTERS) {
      load.skipped++;
      return this.outcomes.inc({ rule, outcome: 'skipped' });
    }
    load.calls++;
    load.characters += content.length;
    const message = { frame: `${rule}::${sender}::${content}`, rule, sender, content };
    void this.run(rule, () => handler(message)).then(() => {
      load.calls--;
      load.characters -= content.length;
    });
  }

  private async run(rule: string, handle: () => unknown): Promise<void> {
    try {
      await handle();
      this.outcomes.inc({ rule, outcome: 'handled' });
    } catch (error) {
      this.outcomes.inc({ rule, outcome: 'failed' });
      this.log.error('A rule handler failed.', error, { rule });
    }
  }

  private warnings(): string[] {
    return [...this.loads]
      .filter(([, { skipped }]) => skipped > 0)
      .map(
        ([rule, { calls, skipped }]) =>
          `The handler of the rule ${quote(rule)} has missed ${skipped} messages since this replica started, because too many of its calls had not ended (${calls} now). The messages are in the event log.`,
      );
  }
}
