import { backoffMs } from '../wire/backoff.js';
import { type ClaimSource, ClaimWorker } from '../wire/claim-worker.js';
import { SystemClock } from '../wire/clock.js';
import {
  type ClaimOptions,
  type ConsumerDocument,
  MAX_DELAY_SECONDS,
  type NackOptions,
  type StaleReceipts,
} from '../wire/consumer-api.js';
import { messageOf } from '../wire/errors.js';
import type { ClaimedHubEvent } from './consumers.js';
import { isTransient } from './transport.js';

const RETRY = { firstMs: 1000, maxMs: 300_000, jitter: 0.2 };
const RECONNECT = { firstMs: 250, maxMs: 5000, jitter: 0.5 };

/** An event is finished when its handler returns or resolves, and comes again if it throws. */
export type EventHandler = (event: ClaimedHubEvent) => unknown;

export interface ConsumeOptions {
  /** How many handlers may run at once; 1 by default. */
  concurrency?: number;
  /** The pause before the next attempt. By default it is a second, and doubles up to five minutes. A week is the most. */
  retryDelaySeconds?: (attempt: number) => number;
  /** Called for each handler that throws, with its event, and for each call to the hub that has to be repeated. */
  onProblem?: (error: unknown, event?: ClaimedHubEvent) => void;
  /** Stops the worker, as `stop` does. */
  signal?: AbortSignal;
}

export interface Consumption {
  /**
   * Resolves once the worker has stopped. Rejects on a permanent error, such as a withdrawn token or a removed
   * consumer.
   */
  done: Promise<void>;
  /** Lets the handlers that have begun finish, hands the other events back, and resolves as `done` does. */
  stop: () => Promise<void>;
}

/** The calls that a worker makes. */
export interface WorkerApi {
  get(name: string): Promise<Pick<ConsumerDocument, 'order' | 'leaseSeconds'>>;
  claim(name: string, options: ClaimOptions, abort: AbortSignal): Promise<{ items: ClaimedHubEvent[] }>;
  ack(name: string, receipts: string[]): Promise<unknown>;
  nack(name: string, receipts: string[], options: NackOptions): Promise<unknown>;
  extend(name: string, receipts: string[]): Promise<StaleReceipts>;
}

export function consume(api: WorkerApi, name: string, handler: EventHandler, options: ConsumeOptions): Consumption {
  const { concurrency = 1, retryDelaySeconds, onProblem, signal } = options;
  if (!Number.isInteger(concurrency) || concurrency < 1)
    throw new Error('concurrency must be a whole number from 1 up.');
  const clock = new SystemClock();
  const stopping = new AbortController();
  const stop = () => stopping.abort();

  const report = (error: unknown, event?: ClaimedHubEvent) => {
    try {
      onProblem?.(error, event);
    } catch {
      // An error in `onProblem` must not keep the event from being acknowledged or retried.
    }
  };
  const shouldRetry = (error: unknown) => {
    if (isTransient(error)) report(error);
    return isTransient(error);
  };
  const delayAfter = (event: ClaimedHubEvent) => {
    try {
      const seconds = retryDelaySeconds?.(event.attempt) ?? NaN;
      if (seconds >= 0) return Math.min(seconds, MAX_DELAY_SECONDS);
    } catch (error) {
      report(error, event);
    }
    return backoffMs(event.attempt, RETRY) / 1000;
  };
  const handle = async (event: ClaimedHubEvent): Promise<NackOptions | undefined> => {
    try {
      await handler(event);
      return undefined;
    } catch (error) {
      report(error, event);
      return { error: messageOf(error).slice(0, 500), delaySeconds: delayAfter(event) };
    }
  };
  const source: ClaimSource<ClaimedHubEvent> = {
    claim: async (claim, abort) => (await api.claim(name, claim, abort)).items,
    ack: (receipts) => api.ack(name, receipts),
    nack: (receipts, nack) => api.nack(name, receipts, nack),
    extend: async (receipts) => (await api.extend(name, receipts)).stale,
  };

  const findConsumer = async () => {
    for (let failures = 1; !stopping.signal.aborted; failures++) {
      try {
        return await api.get(name);
      } catch (error) {
        if (!shouldRetry(error)) throw error;
        await clock.sleep(backoffMs(failures, RECONNECT), stopping.signal);
      }
    }
    return undefined;
  };
  const run = async () => {
    const consumer = await findConsumer();
    if (!consumer || stopping.signal.aborted) return;
    const { order, leaseSeconds } = consumer;
    const worker = new ClaimWorker(source, {
      order,
      leaseSeconds,
      concurrency,
      handle,
      shouldRetry,
      clock,
      elapsed: () => performance.now(),
    });
    stopping.signal.addEventListener('abort', () => worker.stop());
    await worker.run();
  };

  if (signal?.aborted) stop();
  signal?.addEventListener('abort', stop);
  const done = run().finally(() => signal?.removeEventListener('abort', stop));
  return {
    done,
    stop: () => {
      stop();
      return done;
    },
  };
}
