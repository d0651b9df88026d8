import { isJsonObject } from '../../wire/json-text.js';

// An item may be accepted from 300 s before the server's time to 90 s after, so one can turn up this far behind the newest.
const LATE_ARRIVAL_MS = 390_001;

/** A position in a ledger that pages only by timestamp, as qontrek-engine's does. */
export interface TimestampPosition {
  newest: number;
  /** The last full pass saw every item up to this timestamp, and the node no longer accepts items this old. */
  settled?: number;
  /** How many items that pass saw beyond `settled`. The next one has to read them again. */
  unsettled?: number;
  /** Set while a pass is under way. */
  since?: number;
  /** What `settled` and `unsettled` will be when this pass ends. */
  pass?: { settled: number; unsettled: number };
}

export function sinceOf({ since, newest, settled = 0 }: TimestampPosition): number {
  // It never starts beyond the newest item, in case the node's clock is far behind.
  return since ?? Math.max(0, newest - LATE_ARRIVAL_MS, Math.min(newest, settled));
}

/** Whether a new pass would need several pages just to see again what the last one saw. */
export const isCrowded = ({ since, unsettled = 0 }: TimestampPosition, limit: number): boolean =>
  since === undefined && unsettled >= limit;

/**
 * Where to go on after a page. Each page starts a millisecond early, so that items sharing its last timestamp are seen.
 * `gapAt` is a timestamp that fills a whole page: paging cannot reach any more items of it.
 * `askedAt` is from before the request, and no later than the node's own time.
 */
export function pageOn(
  position: TimestampPosition,
  items: unknown[],
  limit: number,
  askedAt: number,
): TimestampPosition & { gapAt?: number } {
  const since = sinceOf(position);
  const timestamps = items
    .map((item) => (isJsonObject(item) ? item.timestamp : undefined))
    .filter((time): time is number => Number.isSafeInteger(time));
  const last = timestamps.reduce((latest, time) => Math.max(latest, time), since);
  const newest = last > since ? Math.max(position.newest, Math.min(last, askedAt)) : position.newest;

  // A pass that an earlier version began has no known start, so it settles nothing.
  const started = { settled: position.since === undefined ? askedAt - LATE_ARRIVAL_MS : 0, unsettled: 0 };
  const { settled, unsettled } = position.pass ?? started;
  const pass = { settled, unsettled: unsettled + timestamps.filter((time) => time > settled).length };
  if (items.length < limit || last === since) return { newest, ...pass };
  const fillsPage = timestamps.every((time) => time === last);
  return fillsPage || last - 1 === since
    ? { newest, pass, since: last, gapAt: last }
    : { newest, pass, since: last - 1 };
}
