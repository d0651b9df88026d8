import { consume, type WorkerApi } from '../client/consume.js';
import type { ClaimedHubEvent } from '../client/consumers.js';
import { isTransient } from '../client/transport.js';
import { finishesWithin } from '../wire/async.js';
import { backoffMs } from '../wire/backoff.js';
import { SystemClock } from '../wire/clock.js';
import type { NewConsumer } from '../wire/consumer-api.js';
import { messageOf } from '../wire/errors.js';
import type { PeerEventHandler } from './discovery.js';

const RECONNECT = { firstMs: 250, maxMs: 5000, jitter: 0.5 };

export type ConsumerApi = WorkerApi & { add(definition: NewConsumer): Promise<unknown> };

export interface WorkerReports {
  /** A handler threw, or a call to the hub has to be repeated. */
  problem(handler: PeerEventHandler, error: unknown, event?: ClaimedHubEvent): void;
  /** The handler gets no more events. */
  failure(handler: PeerEventHandler, error: unknown): void;
}

/** Runs each handler as a worker of its consumer. */
export class PeerEventWorkers {
  private readonly stopping = new AbortController();
  private readonly workers: Promise<void>[] = [];
  /** One function for each handler call in progress, which makes that call fail. */
  private readonly running = new Set<(error: Error) => void>();

  constructor(
    private readonly api: ConsumerApi,
    private readonly reports: WorkerReports,
  ) {}

  /** Throws if the hub refuses a consumer. If the hub is unreachable, the workers wait for it in the background. */
  async start(handlers: PeerEventHandler[]): Promise<void> {
    const defined = await Promise.all(handlers.map((handler) => this.define(handler)));
    for (const [index, handler] of handlers.entries()) {
      const worker = this.work(handler, defined[index] === true);
      this.workers.push(worker.catch((error: unknown) => this.reports.failure(handler, error)));
    }
  }

  /** Handlers that are still running after `graceMs` count as failed, so their events come again. */
  async stop(graceMs: number): Promise<void> {
    this.stopping.abort();
    const stopped = Promise.all(this.workers);
    if (await finishesWithin(graceMs, stopped)) return;
    for (const fail of this.running) fail(new Error('The handler was still running at shutdown.'));
    await finishesWithin(1000, stopped);
  }

  private async define(handler: PeerEventHandler): Promise<boolean> {
    const { consumer: name, concurrency, retryDelaySeconds, ...definition } = handler.options;
    try {
      await this.api.add({ name, ...definition });
      return true;
    } catch (error) {
      if (!isTransient(error))
        throw new Error(`The hub refused the consumer ${name} of ${handler.name}: ${messageOf(error)}`, {
          cause: error,
        });
      this.reports.problem(handler, error);
      return false;
    }
  }

  private async work(handler: PeerEventHandler, isDefined: boolean): Promise<void> {
    // Each worker listens to a signal of its own, as Node warns about many listeners on one.
    const signal = AbortSignal.any([this.stopping.signal]);
    for (let failures = 1; !isDefined; failures++) {
      await new SystemClock().sleep(backoffMs(failures, RECONNECT), signal);
      if (signal.aborted) return;
      isDefined = await this.define(handler);
    }
    const { consumer, concurrency, retryDelaySeconds } = handler.options;
    const onProblem = (error: unknown, event?: ClaimedHubEvent) => this.reports.problem(handler, error, event);
    const options = { concurrency, retryDelaySeconds, signal, onProblem };
    await consume(this.api, consumer, (event) => this.call(handler, event), options).done;
  }

  private call(handler: PeerEventHandler, event: ClaimedHubEvent): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const outcome = Promise.resolve(handler.handle(event));
      this.running.add(reject);
      void outcome.then(resolve, reject).finally(() => this.running.delete(reject));
    });
  }
}
