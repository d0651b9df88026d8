import type { LRUCache } from 'lru-cache';

/** Options for a cache of at most `count` entries. With `max`, it would take the memory for all of them when it is made. */
export const maxEntries = (count: number): { maxSize: LRUCache.Size; sizeCalculation: () => number } => ({
  maxSize: count,
  sizeCalculation: () => 1,
});
