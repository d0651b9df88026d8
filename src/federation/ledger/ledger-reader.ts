import { Injectable } from '@nestjs/common';
import { Database } from '../../database/database.js';
import { EventReader } from '../../events/event-reader.js';
import { coalesce } from '../../wire/async.js';
import type { FederationPeer } from '../federation-peer.js';
import { staleCursor } from '../wire/cursor.js';
import type { Item } from '../wire/item.js';

export interface LedgerRow extends Omit<Item, 'payload' | 'isPrivate'> {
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
  seqs?: number[];
  eventUuids?: string[];
  /** Item timestamps, both inclusive. */
  since?: number;
  until?: number;
  /** For paging in timestamp order. */
  past?: Pick<LedgerRow, 'timestamp' | 'seq'>;
  origin?: string;
  batchId?: string;
  visibleTo?: FederationPeer;
  /** Only what is for all peers, and came neither from nor through this one. */
  newTo?: string;
}

export interface LedgerPage {
  rows: LedgerRow[];
  throughSeq: number;
  lastSeq: number;
  hasMore: boolean;
}

export const toItem = (row: LedgerRow): Item => ({
  ...row,
  payload: JSON.parse(row.payloadText),
  isPrivate: row.audience !== null,
});

const COLUMNS = `
  ledger.seq, coalesce(event_id_spelling, 'ack-' || event_uuid) as "eventId", type, origin as "nodeId", timestamp,
  coalesce(nonce_spelling, nonce_uuid::text) as nonce, payload as "payloadText", signature, prev_signature as "prevSignature",
  origin_signature as "originSignature", full_signature as "fullSignature", batch_id as "batchId", peer_id as "peerId",
  audience, key_serial as "keySerial", payload_verified as "payloadVerified", received_at as "receivedAt"`;

// "offset 0" keeps the join a lookup for each row; as a merge it would walk the log from its start.
const ROWS = 'federation_ledger ledger, lateral (select * from events where seq = ledger.seq offset 0) event';

const unlessAny = (list: string[] | undefined) => (list?.includes('*') ? undefined : list);

function whereClause(filter: LedgerFilter): { where: string; values: unknown[] } {
  const { pullOrigins, pullTypes } = filter.visibleTo?.settings ?? {};
  const conditions: [string, unknown][] = [
    ['ledger.seq > ?', filter.after],
    ['ledger.seq <= ?', filter.through],
    ['ledger.seq = any(?)', filter.seqs],
    ['event_uuid = any(?)', filter.eventUuids],
    ['timestamp >= ?', filter.since],
    ['timestamp <= ?', filter.until],
    [
      'timestamp >= (?::bigint[])[1] and array[timestamp, ledger.seq] > ?',
      filter.past && [filter.past.timestamp, filter.past.seq],
    ],
    ['origin = ?', filter.origin],
    ['batch_id = ?', filter.batchId],
    ['(audience is null or audience = ?)', filter.visibleTo?.id],
    ['(audience is not null or origin = any(?))', unlessAny(pullOrigins)],
    ['(audience is not null or type = any(?))', unlessAny(pullTypes)],
    ['audience is null and origin <> ? and peer_id is distinct from ?', filter.newTo],
  ];
  const used = conditions.filter(([, value]) => value !== undefined);
  return {
    where: ['true', ...used.map(([condition], index) => condition.replaceAll('?', () => `$${index + 1}`))].join(
      ' and ',
    ),
    values: used.map(([, value]) => value),
  };
}

@Injectable()
export class LedgerReader {
  private counted = { through: 0, rows: 0 };

  // Rows are never removed and appear in commit order, so only the new ones need counting.
  private readonly countNewRows = coalesce(async () => {
    const { lastSeq } = await this.events.bounds();
    this.counted = {
      through: lastSeq,
      rows: this.counted.rows + (await this.count({ after: this.counted.through, through: lastSeq })),
    };
  });

  constructor(
    private readonly database: Database,
    private readonly events: EventReader,
  ) {}

  /** Rows in commit order, so that paging on from `throughSeq` misses none. */
  async page(filter: LedgerFilter & { after: number }, limit: number): Promise<LedgerPage> {
    const { lastSeq } = await this.events.bounds();
    if (filter.after > lastSeq) throw staleCursor();
    const through = Math.min(lastSeq, filter.through ?? lastSeq);
    const found = await this.select({ ...filter, through }, 'ledger.seq', limit + 1);
    const rows = found.slice(0, limit);
    const hasMore = found.length > limit;
    return { rows, hasMore, lastSeq, throughSeq: hasMore ? (rows.at(-1)?.seq ?? filter.after) : through };
  }

  /** Page after page, up to where the ledger ended when this began. */
  async *walk(after: number): AsyncGenerator<LedgerPage> {
    const { lastSeq: through } = await this.events.bounds();
    for (
      let page = await this.page({ after, through }, 200);
      ;
      page = await this.page({ after: page.throughSeq, through }, 200)
    ) {
      yield page;
      if (!page.hasMore) return;
    }
  }

  find(filter: Pick<LedgerFilter, 'seqs' | 'eventUuids' | 'visibleTo'>): Promise<LedgerRow[]> {
    return this.select(filter, 'ledger.seq', 'all');
  }

  byTimestamp(filter: LedgerFilter, limit: number): Promise<LedgerRow[]> {
    return this.select(filter, 'timestamp, ledger.seq', limit);
  }

  async count(filter: LedgerFilter): Promise<number> {
    const { where, values } = whereClause(filter);
    const from = filter.visibleTo?.settings.pullTypes ? ROWS : 'federation_ledger ledger';
    return (await this.database.row<{ count: number }>(`select count(*) from ${from} where ${where}`, values)).count;
  }

  async size(): Promise<number> {
    await this.countNewRows();
    return this.counted.rows;
  }

  /** The position after which the newest rows hold about so many bytes, or `after` if that is later. */
  async startOfNewest(after: number, bytes: number, bytesPerRow: number): Promise<number> {
    const [beyond] = await this.database.rows<{ seq: number }>(
      `select seq from (
         select ledger.seq, sum(octet_length(payload) + $3) over (order by ledger.seq desc) as bytes from ${ROWS} where ledger.seq > $1
       ) newest where bytes > $2 limit 1`,
      [after, bytes, bytesPerRow],
    );
    return beyond?.seq ?? after;
  }

  /** The rows are cut to the page before their events are read, unless the filter needs those. */
  private select(filter: LedgerFilter, order: string, limit: number | 'all'): Promise<LedgerRow[]> {
    const { where, values } = whereClause(filter);
    const cut = `where ${where} order by ${order} limit ${limit}`;
    const needsEvents = filter.newTo !== undefined || filter.visibleTo?.settings.pullTypes !== undefined;
    const from = needsEvents
      ? `${ROWS} ${cut}`
      : `${ROWS.replace('federation_ledger', () => `(select * from federation_ledger ledger ${cut})`)} order by ${order}`;
    return this.database.rows<LedgerRow>(`select ${COLUMNS} from ${from}`, values);
  }
}
