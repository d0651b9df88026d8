export interface BackoffPolicy {
  firstMs: number;
  maxMs: number;
  /** The share of each pause that is left to chance: 1 is full jitter, 0 none. */
  jitter: number;
}

/** The pause after the given number of failures in a row, counted from 1. It doubles each time. */
export function backoffMs(
  failures: number,
  { firstMs, maxMs, jitter }: BackoffPolicy,
  random: () => number = Math.random,
): number {
  const ceiling = Math.min(maxMs, firstMs * 2 ** Math.min(failures - 1, 50));
  return Math.round(ceiling * (1 - jitter * random()));
}
