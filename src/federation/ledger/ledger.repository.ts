import { Injectable } from '@nestjs/common';
import { HubClock } from '../../config/hub-clock.js';
import { DatabaseService } from '../../database/database.service.js';
import { collect, type Range, rangesOf, SCAN_STEP } from '../../database/steps.js';
import { type FederationPeer, type SyncTarget, urlsOf, urlTag } from '../federation-peer.js';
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
  /** One item timestamp that too many rows have for its index to be of use. */
  tiedAt?: number;
  /** For paging in timestamp order. */
  past?: Pick<LedgerRow, 'timestamp' | 'seq'>;
  origin?: string;
  batchId?: string;
  visibleTo?: FederationPeer;
  /** Only what is for all peers, and came neither from nor through this one. */
  newTo?: SyncTarget;
}

type TimeSpan = { since: number; until?: number } | { tiedAt: number; range: Range };

/** Older rows hold a signature as text, and newer ones as bytes. */
const hex = (column: string) => `coalesce(${column}, encode(${column}_bytes, 'hex'))`;
const OWN_SIGNATURE = `coalesce(${hex('origin_signature')}, ${hex('signature')})`;

const COLUMNS = `
  ledger.seq, coalesce(event_id_spelling, 'ack-' || event_uuid) as "eventId", type, origin as "nodeId", timestamp,
  coalesce(nonce_spelling, nonce_uuid::text) as nonce, payload as "payloadText", ${hex('signature')} as signature,
  ${hex('prev_signature')} as "prevSignature", ${hex('origin_signature')} as "originSignature",
  ${hex('full_signature')} as "fullSignature", batch_id as "batchId", peer_id as "peerId",
  audience, key_serial as "keySerial", payload_verified as "payloadVerified", received_at as "receivedAt"`;

// "offset 0" keeps the join a lookup for each row; as a merge it would walk the log from its start.
const ITS_EVENT = 'lateral (select * from events where seq = ledger.seq offset 0) event';
const ROWS = `federation_ledger ledger, ${ITS_EVENT}`;

const unlessAny = (list: string[] | undefined) => (list?.includes('*') ? undefined : list);

function whereClause(filter: LedgerFilter, now: Date): { where: string; values: unknown[] } {
  const { pullOrigins, pullTypes } = filter.visibleTo?.settings ?? {};
  const logStart = filter.newTo?.peer.logStart ?? 0;
  // What one of a peer's several nodes has delivered is new to the others.
  const isOneOfSeveral = filter.newTo !== undefined && urlsOf(filter.newTo.peer).length > 1;
  const conditions: [string, unknown][] = [
    ['ledger.seq > ?', filter.after],
    ['ledger.seq <= ?', filter.through],
    ['ledger.seq = any(?)', filter.seqs],
    ['event_uuid = any(?)', filter.eventUuids],
    ['timestamp >= ?', filter.since],
    ['timestamp <= ?', filter.until],
    ['timestamp + 0 = ?', filter.tiedAt],
    [
      'timestamp >= (?::bigint[])[1] and array[timestamp, ledger.seq] > ?',
      filter.past && [filter.past.timestamp, filter.past.seq],
    ],
    ['origin = ?', filter.origin],
    ['batch_id = ?', filter.batchId],
    ['(audience is null or audience = ?)', filter.visibleTo?.id],
    // An item from before the peer was added was meant for an earlier peer with the same id.
    ['(audience is null or ledger.seq > ?)', filter.visibleTo?.logStart],
    [
      '(not awaits_delivery or (select open and expires_at > ? from messages where id = event_uuid))',
      filter.visibleTo && now,
    ],
    ['(audience is not null or origin = any(?))', unlessAny(pullOrigins)],
    ['(audience is not null or type = any(?))', unlessAny(pullTypes)],
    [
      `audience is null and origin <> ? and (${isOneOfSeveral} or peer_id is distinct from ? or ledger.seq <= ${logStart})`,
      filter.newTo?.peer.id,
    ],
    ['pulled_from is distinct from ?', filter.newTo && isOneOfSeveral ? urlTag(filter.newTo.url) : undefined],
  ];
  const used = conditions.filter(([, value]) => value !== undefined);
  return {
    where: ['true', ...used.map(([condition], index) => condition.replaceAll('?', () => `$${index + 1}`))].join(
      ' and ',
    ),
    values: used.map(([, value]) => value),
  };
}

export interface ChainLink {
  seq: number;
  origin: string;
  own: string;
  previous: string | null;
}

const RELATIVES = `
  select seq, origin, ${OWN_SIGNATURE} as own, ${hex('prev_signature')} as previous from federation_ledger
  where seq > $2 and seq <= $3 and (${OWN_SIGNATURE} = any($1) or ${hex('prev_signature')} = any($1))`;

/** Reads the ledger. No statement looks through more than a step's worth of rows. */
@Injectable()
export class LedgerRepository {
  constructor(
    private readonly database: DatabaseService,
    private readonly clock: HubClock,
  ) {}

  /** In commit order. */
  findInRange(filter: LedgerFilter & Range, limit: number): Promise<LedgerRow[]> {
    return collect(rangesOf(filter), limit, (range, wanted) =>
      this.select({ ...filter, ...range }, 'ledger.seq', wanted),
    );
  }

  findListed(filter: Pick<LedgerFilter, 'seqs' | 'eventUuids' | 'visibleTo'>): Promise<LedgerRow[]> {
    return this.select(filter, 'ledger.seq', 'all');
  }

  findByTimestamp(filter: LedgerFilter, limit: number): Promise<LedgerRow[]> {
    return collect(this.timeSpans(filter, 2 * limit), limit, (span, wanted) => {
      if (!('range' in span)) return this.select({ ...filter, ...span }, 'timestamp, ledger.seq', wanted);
      const through = Math.min(span.range.through, filter.through ?? Infinity);
      const after = Math.max(span.range.after, filter.after ?? 0);
      const tied = { ...filter, after, through, tiedAt: span.tiedAt, since: undefined, past: undefined };
      return this.select(tied, 'ledger.seq', wanted);
    });
  }

  async countInRange(filter: LedgerFilter & Range): Promise<number> {
    const from = filter.newTo || filter.visibleTo?.settings.pullTypes ? ROWS : 'federation_ledger ledger';
    let total = 0;
    for (const range of rangesOf(filter)) {
      const { where, values } = whereClause({ ...filter, ...range }, this.clock.date());
      total += (await this.database.row<{ count: number }>(`select count(*) from ${from} where ${where}`, values))
        .count;
    }
    return total;
  }

  /** The position after which the newest rows add up to about `bytes`, or `after` if that is later. */
  async startOfNewest(after: number, bytes: number, bytesPerRow: number): Promise<number> {
    const [beyond] = await this.database.rows<{ seq: number }>(
      `select seq from (
        select ledger.seq, sum(octet_length(payload) + $3) over (order by ledger.seq desc) as bytes from ${ROWS} where ledger.seq > $1
      ) newest where bytes > $2 limit 1`,
      [after, bytes, bytesPerRow],
    );
    return beyond?.seq ?? after;
  }

  /** The rows that have, or follow, one of these signatures. */
  async *findRelatives(signatures: string[], through: number): AsyncGenerator<ChainLink> {
    for (const range of rangesOf({ after: 0, through }))
      yield* await this.database.rows<ChainLink>(RELATIVES, [signatures, range.after, range.through]);
  }

  /** Spans of item timestamps from the filter's first on. Each holds more rows than the one before, up to a step's worth. */
  private async *timeSpans(
    { past, since: first, until = Infinity }: LedgerFilter,
    firstSize: number,
  ): AsyncGenerator<TimeSpan> {
    const firstBeyond =
      'select timestamp from federation_ledger where timestamp >= $1 order by timestamp offset $2 limit 1';
    let since = past?.timestamp ?? first ?? Number.MIN_SAFE_INTEGER;
    for (let size = firstSize; ; size = Math.min(4 * size, SCAN_STEP)) {
      const [beyond] = await this.database.rows<{ timestamp: number }>(firstBeyond, [since, size]);
      if (!beyond || beyond.timestamp > until) break;
      if (beyond.timestamp > since) {
        yield { since, until: beyond.timestamp - 1 };
        since = beyond.timestamp;
      } else if (size >= SCAN_STEP) {
        // No index orders the rows of one timestamp, so these are looked for in commit order.
        const { low, high } = await this.database.row<{ low: number; high: number }>(
          'select min(seq) - 1 as low, max(seq) as high from federation_ledger',
        );
        for (const range of rangesOf({ after: past?.timestamp === since ? past.seq : low, through: high }))
          yield { tiedAt: since, range };
        since++;
      }
    }
    yield { since };
  }

  /** The rows are cut to the page before their events are read, unless the filter needs those. */
  private select(filter: LedgerFilter, order: string, limit: number | 'all'): Promise<LedgerRow[]> {
    const { where, values } = whereClause(filter, this.clock.date());
    const cut = `where ${where} order by ${order} limit ${limit}`;
    const needsEvents = filter.newTo !== undefined || filter.visibleTo?.settings.pullTypes !== undefined;
    const from = needsEvents
      ? `${ROWS} ${cut}`
      : `(select * from federation_ledger ledger ${cut}) ledger, ${ITS_EVENT} order by ${order}`;
    return this.database.rows<LedgerRow>(`select ${COLUMNS} from ${from}`, values);
  }
}
