import { isJsonObject } from '../../wire/json-text.js';
import { sha256 } from '../../wire/secrets.js';
import { isName } from '../../wire/text.js';
import { eventIdOf } from './item.js';
import { invalidField, Refusal } from './refusal.js';

export const PROTOCOL_VERSION = '1.0';

export interface Batch {
  batchId: string;
  nodeId: string;
  items: unknown[];
}

export function readBatch(body: unknown, maxItems: number): Batch {
  if (!isJsonObject(body)) throw invalidField('body', 'a JSON object');
  const { protocol_version: version, batch_id: batchId, node_id: nodeId, node_type: nodeType, items } = body;
  if (version !== PROTOCOL_VERSION) {
    throw new Refusal(426, 'unsupported_protocol', `protocol_version must be the text "${PROTOCOL_VERSION}".`, {
      supported_versions: [PROTOCOL_VERSION],
    });
  }
  if (typeof batchId !== 'string' || !/^batch-[A-Za-z0-9._-]{1,120}$/.test(batchId)) {
    throw invalidField('batch_id', '"batch-" followed by 1 to 120 letters, digits, dots, dashes or underscores');
  }
  if (!isName(nodeId)) throw invalidField('node_id', 'text of 1 to 256 characters on one line');
  if (nodeType != null && nodeType !== 'atlas' && nodeType !== 'tower')
    throw invalidField('node_type', '"atlas" or "tower"');
  if (!Array.isArray(items)) throw invalidField('items', 'a list, which may be empty');
  if (items.length > maxItems) {
    throw new Refusal(400, 'too_many_items', `The batch has ${items.length} items, and the limit is ${maxItems}.`, {
      max_items: maxItems,
      actual_count: items.length,
    });
  }
  return { batchId, nodeId, items };
}

/** Tells a retry of a batch from another batch under the same id. */
export const digestOf = ({ items }: Batch): string =>
  sha256(items.map(eventIdOf).join('\n').toLowerCase()).toString('base64');

export interface ItemOutcome {
  status: 'received' | 'skipped' | 'error';
  reason?: string;
  message?: string;
}

export const RECEIVED: ItemOutcome = { status: 'received' };

export interface BatchAnswer {
  status: 'ok' | 'partial' | 'error';
  batch_id: string;
  received: number;
  skipped: number;
  errors: number;
  clock_skew_ms: number;
  next_cursor: string | null;
  details: (ItemOutcome & { event_id: string | null })[];
  warning?: string;
}

export function answerTo({ batchId, items }: Batch, outcomes: ItemOutcome[], skewMs: number): BatchAnswer {
  const count = (status: ItemOutcome['status']) => outcomes.filter((outcome) => outcome.status === status).length;
  const errors = count('error');
  return {
    status: errors === 0 ? 'ok' : errors === outcomes.length ? 'error' : 'partial',
    batch_id: batchId,
    received: count('received'),
    skipped: count('skipped'),
    errors,
    clock_skew_ms: skewMs,
    next_cursor: null,
    details: outcomes.map((outcome, index) => ({ event_id: eventIdOf(items[index]), ...outcome })),
  };
}
