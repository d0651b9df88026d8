import { Injectable } from '@nestjs/common';
import { unmatched } from '../events/event-filter.js';
import { EventReaderService } from '../events/event-reader.service.js';
import { filterOf } from '../events/follower.entity.js';
import { LagService } from '../events/lag.service.js';
import { Problem } from '../http/problem.js';
import { MetricsService } from '../observability/metrics.service.js';
import { WarningsService } from '../observability/warnings.service.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import { coalesce } from '../wire/async.js';
import { ConsumerRepository } from './consumer.repository.js';
import { ConsumersService } from './consumers.service.js';

interface Backlog {
  name: string;
  pending: number;
  claimed: number;
  oldestPendingAt: string | null;
}

/** Gives the named consumers' backlogs to the metrics and the warnings. */
@Injectable()
export class ConsumerHealthService {
  constructor(
    private readonly repository: ConsumerRepository,
    private readonly consumers: ConsumersService,
    private readonly reader: EventReaderService,
    registry: PeerRegistryService,
    lag: LagService,
    warnings: WarningsService,
    metrics: MetricsService,
  ) {
    warnings.register('filter_unmatched', async () =>
      (await repository.findAll()).flatMap((consumer) =>
        consumer.name === null ? [] : unmatched(registry, `consumer ${consumer.name}`, filterOf(consumer)),
      ),
    );
    const backlogs = coalesce(() => this.measure());
    lag.watch('consumer', async () =>
      (await backlogs()).map(({ name, pending, claimed, oldestPendingAt }) => ({
        id: name,
        enabled: true,
        pending: pending + claimed,
        oldestPendingAt,
      })),
    );
    metrics.gauge(
      'consumer_unfinished_events',
      'Events that a consumer has yet to finish. Pending ones are counted up to 100,000.',
      ['consumer', 'state'],
      async () =>
        (await backlogs()).flatMap(({ name, pending, claimed }): [Record<string, string>, number][] => [
          [{ consumer: name, state: 'pending' }, pending],
          [{ consumer: name, state: 'claimed' }, claimed],
        ]),
    );
  }

  /** One that has caught up costs no statement of its own. */
  private async measure(): Promise<Backlog[]> {
    const { lastSeq } = await this.reader.bounds();
    const backlogs: Backlog[] = [];
    for (const { name, position, unfinished } of await this.repository.findAll()) {
      if (name === null) continue;
      if (unfinished === 0 && position >= lastSeq) {
        backlogs.push({ name, pending: 0, claimed: 0, oldestPendingAt: null });
        continue;
      }
      try {
        const { consumer, pending, oldestPendingAt } = await this.consumers.progressOf({ name });
        backlogs.push({ name, pending, claimed: consumer.claimed, oldestPendingAt });
      } catch (error) {
        // It has just been removed.
        if (!(error instanceof Problem && error.status === 404)) throw error;
      }
    }
    return backlogs;
  }
}
