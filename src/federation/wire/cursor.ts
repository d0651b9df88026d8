import { isJsonObject, tryParseJson } from '../../wire/json-text.js';
import { invalidField, Refusal } from './refusal.js';

/** A place in the ledger, and the range of item timestamps that the reader asked for. */
export interface LedgerPosition {
  after: number;
  since?: number;
  until?: number;
  limit?: number;
  /** A cold start first reads the rows up to `through` in the order of their timestamps, and has got to `past`. */
  sorted?: { through: number; past?: { timestamp: number; seq: number } };
}

export const writeCursor = (ledger: string, position: LedgerPosition): string =>
  Buffer.from(JSON.stringify({ ledger, ...position })).toString('base64url');

const isCount = (value: unknown): value is number =>
  typeof value === 'number' && Number.isSafeInteger(value) && value >= 0;
const isBound = (value: unknown): value is number | undefined => value === undefined || Number.isSafeInteger(value);

function isSortedPart(value: unknown): value is LedgerPosition['sorted'] {
  if (value === undefined) return true;
  if (!isJsonObject(value) || !isCount(value.through)) return false;
  const { past } = value;
  return past === undefined || (isJsonObject(past) && Number.isSafeInteger(past.timestamp) && isCount(past.seq));
}

/** Given a ledger's name, `validThrough` returns the last of its positions that is valid in this ledger, if any is. */
export function readCursor(validThrough: (ledger: string) => number | undefined, cursor: unknown): LedgerPosition {
  const parsed = typeof cursor === 'string' ? tryParseJson(Buffer.from(cursor, 'base64url').toString()) : undefined;
  const { ledger: named, after, since, until, limit, sorted } = isJsonObject(parsed) ? parsed : {};
  if (
    !isCount(after) ||
    !isSortedPart(sorted) ||
    !isBound(since) ||
    !isBound(until) ||
    !(limit === undefined || (isCount(limit) && limit > 0))
  ) {
    throw invalidField('cursor', 'a next_cursor from this node, unchanged');
  }
  const end = typeof named === 'string' ? validThrough(named) : undefined;
  if (end === undefined || Math.max(after, sorted?.through ?? 0) > end) throw staleCursor();
  return { after, since, until, limit, sorted };
}

export const staleCursor = (): Refusal =>
  new Refusal(
    400,
    'stale_cursor',
    'The cursor comes from another ledger, or from this one before it was rebuilt. Start again from the beginning.',
  );

/** It has the code of a stale cursor, on which every reader starts again. */
export const prunedCursor = (): Refusal =>
  new Refusal(400, 'stale_cursor', 'Retention has removed items after this cursor. Start again from the beginning.', {
    pruned: true,
  });

/** The spec's own form of a cursor: base64 of `{offset, total, since?}`. Undefined for any other. */
export function readOffsetCursor(cursor: string): { offset: number; since?: number } | undefined {
  const parsed = tryParseJson(Buffer.from(cursor, 'base64').toString());
  const { offset, since } = isJsonObject(parsed) ? parsed : {};
  return isCount(offset) && isBound(since) ? { offset, since } : undefined;
}
