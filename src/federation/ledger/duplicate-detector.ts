import { isDeepStrictEqual } from 'node:util';
import { type ItemOutcome, RECEIVED } from '../wire/batch.js';
import { type Item, uuidOf } from '../wire/item.js';
import { BEFORE_HORIZON, type CheckedItem } from './item-validator.service.js';

/** How an item reached this hub. */
export interface ItemSource {
  peerId: string | null;
  pulled: boolean;
  /** The envelope's node. */
  senderId?: string;
}

export const DUPLICATE: ItemOutcome = { status: 'skipped', reason: 'duplicate' };
/**
 * A duplicate of which one copy was pulled or relayed, and which therefore does not count as a replay. The peer gets
 * the same answer as for `DUPLICATE`. Only object identity tells the two apart, so compare with `===` and do not copy
 * it.
 */
export const RELAYED_DUPLICATE: ItemOutcome = { ...DUPLICATE };
export const CONFLICTING_DUPLICATE: ItemOutcome = {
  ...DUPLICATE,
  message: 'The ledger already has an item with this event_id and other content. It keeps that item.',
};
/** A pulled item from before the horizon. A pull reads the peer's whole history, so such an item is not an error. */
export const SKIPPED_AS_PRUNED: ItemOutcome = { status: 'skipped', ...BEFORE_HORIZON };
export const NONCE_REPLAY: ItemOutcome = {
  status: 'error',
  reason: 'nonce_replay',
  message: 'The origin has used this nonce before. Each item needs a new one.',
};

export type ItemContent = Pick<Item, 'nodeId' | 'nonce' | 'timestamp' | 'type' | 'payloadText'>;

const nonceKey = ({ nonce, nodeId }: ItemContent) => nonce.toLowerCase() + nodeId;

/** qontrek-engine parses and re-serialises each payload, which changes spacing, escapes and the spelling of numbers. */
const rewritten = (payloadText: string): unknown => JSON.parse(JSON.stringify(JSON.parse(payloadText)));
const isSamePayload = (a: string, b: string) => a === b || isDeepStrictEqual(rewritten(a), rewritten(b));

const isSameContent = (a: ItemContent, b: ItemContent) =>
  nonceKey(a) === nonceKey(b) &&
  a.timestamp === b.timestamp &&
  a.type === b.type &&
  isSamePayload(a.payloadText, b.payloadText);

/** Finds duplicates among the items that were looked up in the ledger, and those that `classify` has accepted since. */
export class DuplicateDetector {
  private readonly events = new Map<string, { content: ItemContent; path: ItemSource }>();
  private readonly nonces = new Set<string>();

  get isEmpty(): boolean {
    return this.events.size === 0;
  }

  add(eventUuid: string, content: ItemContent, path: ItemSource): void {
    this.events.set(eventUuid, { content, path });
    this.nonces.add(nonceKey(content));
  }

  classify(candidate: CheckedItem, path: ItemSource): ItemOutcome {
    const { item } = candidate;
    const held = item && this.events.get(uuidOf(item.eventId));
    if (held) {
      if (!isSameContent(held.content, item)) return CONFLICTING_DUPLICATE;
      const isRepeat = item.nodeId === path.senderId && held.path.peerId === path.peerId && !held.path.pulled;
      return isRepeat ? DUPLICATE : RELAYED_DUPLICATE;
    }
    if ('error' in candidate)
      return path.pulled && candidate.error === BEFORE_HORIZON
        ? SKIPPED_AS_PRUNED
        : { status: 'error', ...candidate.error };
    if (this.nonces.has(nonceKey(candidate.item))) return NONCE_REPLAY;
    this.add(uuidOf(candidate.item.eventId), candidate.item, path);
    return RECEIVED;
  }
}
