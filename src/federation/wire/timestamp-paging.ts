import { isJsonObject } from '../../wire/json-text.js';

// An item may be accepted from 300 s before the server's time to 90 s after, so one can turn up this far behind the newest.
const LATE_ARRIVAL_MS = 390_001;

/** A place in a ledger that pages only by timestamp, as the original's does. */
export interface TimestampPosition {
  newest: number;
  /** Set while a pass is under way. */
  since?: number;
}

export const sinceOf = ({ since, newest }: TimestampPosition): number => since ?? Math.max(0, newest - LATE_ARRIVAL_MS);

/**
 * Where to go on after a page. Each page starts a millisecond early, so that items sharing its last timestamp are seen.
 * `gapAt` is a timestamp that fills a whole page: any more items of it cannot be reached.
 */
export function pageOn(
  position: TimestampPosition,
  items: unknown[],
  limit: number,
  now: number,
): TimestampPosition & { gapAt?: number } {
  const since = sinceOf(position);
  const timestamps = items
    .map((item) => (isJsonObject(item) ? item.timestamp : undefined))
    .filter((time): time is number => Number.isSafeInteger(time));
  const last = timestamps.reduce((latest, time) => Math.max(latest, time), since);
  const newest = last > since ? Math.max(position.newest, Math.min(last, now)) : position.newest;
  if (items.length < limit || last === since) return { newest };
  const fillsPage = timestamps.every((time) => time === last);
  return fillsPage || last - 1 === since ? { newest, since: last, gapAt: last } : { newest, since: last - 1 };
}
