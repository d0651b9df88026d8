import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { HubSettings } from '../config/hub.settings.js';
import { isLagging, lagInWords, secondsSince } from '../observability/lag.js';
import { MetricsService } from '../observability/metrics.service.js';
import { WarningsService } from '../observability/warnings.service.js';
import type { BacklogDocument } from '../wire/api.js';

export type ReaderKind = 'consumer' | 'webhook' | 'route';
export type ReaderBacklog = BacklogDocument & { id: string; enabled: boolean };

const REMEDIES: Record<ReaderKind, string> = {
  consumer: 'Check that its workers are running, or add some.',
  webhook: 'Its endpoint is slow or failing. With the order peer or none, it gets several events at once.',
  route: 'The queue of a peer that it sends to may be full.',
};

/** Tells the operator how far each consumer, webhook and route is behind the log. */
@Injectable()
export class LagService {
  constructor(
    private readonly warnings: WarningsService,
    private readonly metrics: MetricsService,
    private readonly settings: HubSettings,
    private readonly clock: HubClock,
  ) {}

  watch(kind: ReaderKind, read: () => Promise<ReaderBacklog[]>): void {
    const measure = async () =>
      (await read()).map(({ id, enabled, pending, oldestPendingAt }) => ({
        id,
        enabled,
        waiting: pending,
        seconds: secondsSince(oldestPendingAt, this.clock.steadyNow()),
      }));
    this.metrics.gauge(
      `${kind}_lag_seconds`,
      `The age of the oldest event that a ${kind} has yet to finish.`,
      [kind],
      async () => (await measure()).map(({ id, seconds }) => [{ [kind]: id }, seconds]),
    );
    this.warnings.register(`${kind}_lag`, async () =>
      (await measure())
        .filter((lag) => isLagging(lag, this.settings))
        .map(({ id, enabled, ...lag }) => ({
          subject: `${kind} ${id}`,
          message: `The ${kind} ${id} has ${lagInWords(lag, 'event')}. ${enabled ? REMEDIES[kind] : 'It is disabled; resume it or remove it.'}`,
        })),
    );
  }
}
