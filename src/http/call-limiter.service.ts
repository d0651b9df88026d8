import { Injectable } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import type { ServerResponse } from 'node:http';
import { HubSettings } from '../config/hub.settings.js';
import { commonConnections } from '../database/connection-shares.js';
import { MetricsService } from '../observability/metrics.service.js';
import { type Release, Semaphore } from '../wire/semaphore.js';
import type { Caller } from './access.decorators.js';
import { Problem } from './problem.js';

/** A call weighs one, plus one for each block of this many bytes in its body. */
const BYTES_PER_WEIGHT = 4096;
const GROUPED_WEIGHT = 256;
const MAX_WAITING_WEIGHT = 20_000;
/** A download or a call to a peer mostly waits for others, so after this long it stops counting. */
const COUNTED_FOR_MS = 1000;

/** Limits the work that each token has under way. Its other calls wait their turn, and other tokens do not notice. */
@Injectable()
export class CallLimiterService {
  private readonly tokens = new WeakMap<AbortSignal, { grouped: Semaphore; plain: Semaphore }>();
  private readonly limited;

  constructor(
    private readonly settings: HubSettings,
    metrics: MetricsService,
  ) {
    this.limited = metrics.counter('api_calls_limited', 'API calls that had to wait behind others of their token.', [
      'outcome',
    ]);
  }

  /** Resolves when the call may go on, and says whether it had to wait. */
  async admit(request: FastifyRequest, response: ServerResponse, caller: Caller): Promise<boolean> {
    const { sharesConnections } = request.routeOptions.config;
    const semaphore = this.semaphoresOf(caller)[sharesConnections ? 'grouped' : 'plain'];
    const weight = 1 + Math.floor((request.bodyText?.length ?? 0) / BYTES_PER_WEIGHT);
    const atOnce = semaphore.tryAcquire(weight);
    const release = atOnce ?? (await this.waitForTurn(semaphore, weight));

    const timer = sharesConnections ? undefined : setTimeout(release, COUNTED_FOR_MS);
    request.releaseCallSlot = () => {
      clearTimeout(timer);
      release();
    };
    if (response.closed) request.releaseCallSlot();
    else response.once('close', request.releaseCallSlot);
    return !atOnce;
  }

  private async waitForTurn(semaphore: Semaphore, weight: number): Promise<Release> {
    const mayWait = semaphore.waitingWeight < MAX_WAITING_WEIGHT;
    const release = mayWait ? await semaphore.acquire(weight, this.settings.apiQueueSeconds * 1000) : undefined;
    this.limited.inc({ outcome: release ? 'delayed' : 'refused' });
    if (release) return release;
    throw new Problem(
      429,
      'too_many_requests',
      'This token has too many calls under way, and this one was not carried out. Make fewer at once, or use batches.',
      { retryAfterSeconds: 1 },
    );
  }

  /** A token has one `withdrawn` signal for as long as it is in force, so these go when it does. */
  private semaphoresOf({ withdrawn }: Caller) {
    let semaphores = this.tokens.get(withdrawn);
    if (!semaphores) {
      const plain = Math.max(2, commonConnections(this.settings.databasePoolSize) - 2);
      semaphores = { grouped: new Semaphore(GROUPED_WEIGHT), plain: new Semaphore(plain) };
      this.tokens.set(withdrawn, semaphores);
    }
    return semaphores;
  }
}
