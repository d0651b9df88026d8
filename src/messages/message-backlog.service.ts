import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { HubSettings } from '../config/hub.settings.js';
import { isLagging, type Lag, lagInWords, secondsSince } from '../observability/lag.js';
import { MetricsService } from '../observability/metrics.service.js';
import { WarningsService } from '../observability/warnings.service.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import { coalesce } from '../wire/async.js';
import { MessageBacklogRepository } from './message-backlog.repository.js';
import { MessageQueueService } from './message-queue.service.js';

/** Tells the operator of messages that wait for their peers. The metrics are for all peers together, as those are many. */
@Injectable()
export class MessageBacklogService {
  private readonly backlog = coalesce(() => this.measure());

  constructor(
    private readonly repository: MessageBacklogRepository,
    private readonly messageQueue: MessageQueueService,
    private readonly registry: PeerRegistryService,
    private readonly clock: HubClock,
    settings: HubSettings,
    warnings: WarningsService,
    metrics: MetricsService,
  ) {
    metrics.gauge('messages_waiting', 'Messages that wait for a peer or its answer, up to 100,000.', [], async () => [
      [{}, (await this.backlog()).total],
    ]);
    metrics.gauge('messages_lag_seconds', 'How long the oldest of those messages has waited.', [], async () => [
      [{}, (await this.backlog()).queues.reduce((longest, { seconds }) => Math.max(longest, seconds), 0)],
    ]);
    warnings.register('messages_waiting', async () => {
      const { queues, isComplete } = await this.backlog();
      return queues
        .filter((queue) => isLagging(queue, settings))
        .sort((a, b) => b.seconds - a.seconds)
        .map(({ peerId, ...lag }) => ({
          subject: `peer ${peerId}`,
          message: `The peer ${peerId} has ${lagInWords(lag, 'message', isComplete)}. It is offline, or does not answer. See them with: handfast messages list --peer ${peerId}`,
        }));
    });
  }

  private async measure(): Promise<{ queues: (Lag & { peerId: string })[]; total: number; isComplete: boolean }> {
    await this.messageQueue.flush();
    const heads = await this.repository.findHeads();
    if (heads.length === 0) return { queues: [], total: 0, isComplete: true };
    const { counts, total, isComplete } = await this.repository.count();
    const now = this.clock.steadyNow();
    // The messages of a removed or revoked peer are about to be failed.
    const queues = heads.flatMap(({ identity, createdAt }) => {
      const peer = this.registry.withIdentity(identity);
      if (!peer || peer.revoked) return [];
      return { peerId: peer.id, waiting: counts.get(identity) ?? 1, seconds: secondsSince(createdAt, now) };
    });
    return { queues, total, isComplete };
  }
}
