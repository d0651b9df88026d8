import { Injectable } from '@nestjs/common';
import { Database } from '../database/database.js';
import { EventReader } from '../events/event-reader.js';
import type { FederationPeer } from './federation-peer.js';
import { type LedgerPosition, staleCursor } from './wire/cursor.js';
import type { Item } from './wire/item.js';

export interface LedgerRow extends Omit<Item, 'payload'> {
  seq: number;
  batchId: string;
  /** Who delivered it; null for what this hub originated. */
  peerId: string | null;
  audience: string | null;
  keySerial: number | null;
  payloadVerified: boolean;
  receivedAt: Date;
}

export interface LedgerFilter {
  after?: number;
  through?: number;
  /** Item timestamps, both inclusive. */
  since?: number;
  until?: number;
  origin?: string;
  batchId?: string;
  visibleTo?: FederationPeer;
}

export interface LedgerPage {
  rows: LedgerRow[];
  throughSeq: number;
  hasMore: boolean;
}

export const toItem = (row: LedgerRow): Item => ({ ...row, payload: JSON.parse(row.payloadText) });

const COLUMNS = `
  ledger.seq, coalesce(event_id_spelling, 'ack-' || event_uuid) as "eventId", type, origin as "nodeId", timestamp,
  coalesce(nonce_spelling, nonce_uuid::text) as nonce, payload as "payloadText", signature, prev_signature as "prevSignature",
  origin_signature as "originSignature", full_signature as "fullSignature", batch_id as "batchId", peer_id as "peerId",
  audience, key_serial as "keySerial", payload_verified as "payloadVerified", received_at as "receivedAt"`;

// "offset 0" keeps the join a lookup for each row; as a merge it would walk the log from its start.
const ROWS = 'federation_ledger ledger, lateral (select * from events where seq = ledger.seq offset 0) event';

function whereClause(filter: LedgerFilter): { where: string; values: unknown[] } {
  const conditions: [string, unknown][] = [
    ['ledger.seq > ?', filter.after],
    ['ledger.seq <= ?', filter.through],
    ['timestamp >= ?', filter.since],
    ['timestamp <= ?', filter.until],
    ['origin = ?', filter.origin],
    ['batch_id = ?', filter.batchId],
    ['(audience is null or audience = ?)', filter.visibleTo?.id],
  ];
  const used = conditions.filter(([, value]) => value !== undefined);
  return {
    where: ['true', ...used.map(([condition], index) => condition.replace('?', () => `$${index + 1}`))].join(' and '),
    values: used.map(([, value]) => value),
  };
}

@Injectable()
export class LedgerReader {
  constructor(
    private readonly database: Database,
    private readonly events: EventReader,
  ) {}

  /** Rows in commit order, so that paging on from `throughSeq` misses none. */
  async page(filter: LedgerFilter & Pick<LedgerPosition, 'after'>, limit: number): Promise<LedgerPage> {
    const { lastSeq } = await this.events.bounds();
    if (filter.after > lastSeq) throw staleCursor();
    const found = await this.select({ ...filter, through: lastSeq }, 'ledger.seq', limit + 1);
    const rows = found.slice(0, limit);
    const hasMore = found.length > limit;
    return { rows, hasMore, throughSeq: hasMore ? (rows.at(-1)?.seq ?? filter.after) : lastSeq };
  }

  byTimestamp(filter: LedgerFilter, limit: number): Promise<LedgerRow[]> {
    return this.select(filter, 'timestamp, ledger.seq', limit);
  }

  async size(): Promise<number> {
    return (await this.database.row<{ count: number }>('select count(*) from federation_ledger')).count;
  }

  private select(filter: LedgerFilter, order: string, limit: number): Promise<LedgerRow[]> {
    const { where, values } = whereClause(filter);
    return this.database.rows<LedgerRow>(
      `select ${COLUMNS} from ${ROWS} where ${where} order by ${order} limit ${limit}`,
      values,
    );
  }
}
