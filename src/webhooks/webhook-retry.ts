import { backoffMs } from '../wire/backoff.js';
import type { Attempt } from './webhook-sender.service.js';
import type { WebhookEntity } from './webhook.entity.js';

const BACKOFF = { firstMs: 2000, maxMs: 4 * 3_600_000, jitter: 0.2 };
export const GONE = 410;

export const NO_FAILURES = { failures: 0, nextAttemptAt: null, error: null };

export const retryPauseMs = (failures: number, askedToWaitMs = 0): number =>
  Math.max(backoffMs(failures, BACKOFF), Math.min(askedToWaitMs, BACKOFF.maxMs));

/** When to try again after a failed attempt, or that the webhook is now disabled. */
export function scheduleRetry(
  webhook: WebhookEntity,
  { status, error, askedToWaitMs }: Attempt,
  maxAttempts: number,
  now: number,
): Partial<WebhookEntity> {
  const failures = webhook.failures + 1;
  if (status === GONE || failures >= maxAttempts) return { failures, error, enabled: false, nextAttemptAt: null };
  return { failures, error, nextAttemptAt: new Date(now + retryPauseMs(failures, askedToWaitMs)) };
}

export function msUntilRetry({ nextAttemptAt }: WebhookEntity, now: number): number {
  const leftMs = (nextAttemptAt?.getTime() ?? 0) - now;
  // No pause is this long, unless the clock that set it was ahead.
  return leftMs > BACKOFF.maxMs ? 0 : leftMs;
}
