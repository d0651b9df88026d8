import { LRUCache } from 'lru-cache';
import { maxEntries } from '../../wire/lru.js';
import { sha256 } from '../../wire/secrets.js';

const REMEMBERED_IDS = 10_000;

/** One peer's event ids, `<id>:<counter>`. A counter must rise, and the last ids are kept as well. */
export class Dedup {
  private highest = -1n;
  private readonly recent = new LRUCache<string, true>(maxEntries(REMEMBERED_IDS));

  isRepeat(eventId: string | undefined): boolean {
    if (!eventId) return false;
    const digits = /:(\d{1,20})$/.exec(eventId.slice(-21))?.[1];
    const counter = digits !== undefined && BigInt(digits) < 2n ** 64n ? BigInt(digits) : undefined;
    const key = eventId.length > 100 ? sha256(eventId).toString('hex') : eventId;
    if (this.recent.has(key) || (counter !== undefined && counter <= this.highest)) return true;
    this.highest = counter ?? this.highest;
    this.recent.set(key, true);
    return false;
  }
}
