import { Injectable } from '@nestjs/common';
import { HubIdentity } from '../../database/hub-identity.js';
import { EventReaderService } from '../../events/event-reader.service.js';
import type { JsonObject } from '../../wire/json-text.js';
import type { FederationPeer } from '../federation-peer.js';
import { FederationSettings } from '../federation.settings.js';
import { LedgerHorizonService } from '../ledger/ledger-horizon.service.js';
import { LedgerReaderService, toItem } from '../ledger/ledger-reader.service.js';
import type { LedgerRow } from '../ledger/ledger.repository.js';
import { ColdStartPushService } from '../sync/cold-start-push.service.js';
import type { Batch } from '../wire/batch.js';
import { type LedgerPosition, prunedCursor, readCursor, readOffsetCursor, writeCursor } from '../wire/cursor.js';
import { writeItem } from '../wire/item.js';
import { invalidField, Refusal } from '../wire/refusal.js';
import { FederationAuthService, type Sender } from './federation-auth.service.js';

// An offset costs as much as the rows before it. The cursors that the hub gives out have no such cost.
const MAX_OFFSET = 100_000;
const SKIP_STEP = 500;

function numberIn(query: JsonObject, name: string, minimum: number): number | undefined {
  const text = query[name];
  if (text === undefined || text === '') return undefined;
  if (typeof text === 'string' && /^-?\d{1,15}$/.test(text) && Number(text) >= minimum) return Number(text);
  throw invalidField(
    name,
    minimum > 0 ? `a whole number from ${minimum} up` : 'a whole number of milliseconds since 1970',
  );
}

/** Serves the ledger to peers, each item signed under the key that the reader showed. */
@Injectable()
export class LedgerPagesService {
  constructor(
    private readonly events: EventReaderService,
    private readonly ledger: LedgerReaderService,
    private readonly horizon: LedgerHorizonService,
    private readonly auth: FederationAuthService,
    private readonly coldStartPush: ColdStartPushService,
    private readonly identity: HubIdentity,
    private readonly settings: FederationSettings,
  ) {}

  /** Without `cursor`, this pages by timestamp as qontrek-engine does. With one, even an empty one, by commit order. */
  async pull({ peer, key }: Sender, query: JsonObject): Promise<JsonObject> {
    const { maxItems } = this.settings;
    const since = numberIn(query, 'since', -Infinity);
    const limit = Math.min(numberIn(query, 'limit', 1) ?? maxItems, maxItems);
    const pageOf = (rows: LedgerRow[]) => ({
      items: rows.map((row) => show(row, key.secret)),
      count: rows.length,
      since: since ?? 0,
      limit,
    });
    await this.auth.chargePull(peer);
    if (query.cursor === undefined)
      return pageOf(await this.ledger.byTimestamp({ since: (since ?? 0) + 1, visibleTo: peer }, limit));

    const { logId } = this.identity;
    const position =
      query.cursor === '' ? { after: 0, since: since ? since + 1 : undefined } : this.readCursor(query.cursor);
    const { rows, throughSeq, lastSeq, hasMore } = await this.ledger.page({ ...position, visibleTo: peer }, limit);
    if (await this.horizon.prunedThroughIfMissed(position.after)) throw prunedCursor();
    const progress = hasMore ? throughSeq / lastSeq : 1;
    return {
      ...pageOf(rows),
      has_more: hasMore,
      next_cursor: writeCursor(logId, { ...position, after: throughSeq, sorted: undefined }),
      progress,
    };
  }

  /** A request without a cursor is told how much there is to fetch. A request with a cursor gets that page. */
  async coldStart(
    { peer, key }: Sender,
    { cursor, since = 0, windowMs, limit }: NonNullable<Batch['coldStart']>,
  ): Promise<JsonObject> {
    const { logId } = this.identity;
    const { maxItems } = this.settings;
    await this.auth.chargePull(peer);
    if (cursor === undefined) {
      const position = {
        after: 0,
        since: since > 0 ? since + 1 : undefined,
        until: windowMs === undefined ? undefined : since + windowMs,
        limit,
        sorted: { through: (await this.events.bounds()).lastSeq },
      };
      const available = await this.ledger.count({ ...position, visibleTo: peer });
      return { items_available: available, next_cursor: available > 0 ? writeCursor(logId, position) : null };
    }
    const offsetCursor = readOffsetCursor(cursor);
    const position = offsetCursor ? await this.positionAt(peer, offsetCursor) : this.readCursor(cursor);
    const { rows, next } = await this.coldStartPage(
      peer,
      position,
      Math.min(limit ?? position.limit ?? maxItems, maxItems),
    );
    if (
      peer.settings.pushColdStart &&
      rows.length > 0 &&
      !this.coldStartPush.offer(
        peer.identity,
        rows.map(({ seq }) => seq),
      )
    ) {
      throw new Refusal(429, 'rate_limit_exceeded', 'The hub is still pushing earlier cold-start pages to you.', {
        retry_after: 5,
      });
    }
    return {
      items: rows.map((row) => show(row, key.secret)),
      next_cursor: next ? writeCursor(logId, next) : null,
    };
  }

  private readCursor(cursor: unknown): LedgerPosition {
    return readCursor((ledger) => this.identity.continuedThrough(ledger), cursor);
  }

  /** What the ledger held at the start comes in the order of timestamps, and what has arrived since in commit order, so none is missed. */
  private async coldStartPage(
    peer: FederationPeer,
    { sorted, ...position }: LedgerPosition,
    size: number,
  ): Promise<{ rows: LedgerRow[]; next?: LedgerPosition }> {
    if (!sorted) {
      const { rows, throughSeq, hasMore } = await this.ledger.page({ ...position, visibleTo: peer }, size);
      if (await this.horizon.prunedThroughIfMissed(position.after)) throw prunedCursor();
      return { rows, next: hasMore ? { ...position, after: throughSeq } : undefined };
    }
    const found = await this.ledger.byTimestamp({ ...position, ...sorted, visibleTo: peer }, size + 1);
    const rows = found.slice(0, size);
    const last = rows.at(-1);
    if (last && found.length > size)
      return { rows, next: { ...position, sorted: { ...sorted, past: { timestamp: last.timestamp, seq: last.seq } } } };
    const rest = { ...position, after: sorted.through };
    const later = await this.ledger.page({ ...rest, visibleTo: peer }, 1);
    return { rows, next: later.rows.length > 0 ? rest : undefined };
  }

  private async positionAt(
    peer: FederationPeer,
    { offset, since: after }: { offset: number; since?: number },
  ): Promise<LedgerPosition> {
    if (offset > MAX_OFFSET)
      throw invalidField('cursor', `a next_cursor from this node, or have an offset of at most ${MAX_OFFSET}`);
    const since = after ? after + 1 : undefined;
    const { lastSeq: through } = await this.events.bounds();
    let past: { timestamp: number; seq: number } | undefined;
    for (let left = offset; left > 0; left -= SKIP_STEP) {
      const last = (
        await this.ledger.byTimestamp({ since, through, past, visibleTo: peer }, Math.min(left, SKIP_STEP))
      ).at(-1);
      if (!last) break;
      past = { timestamp: last.timestamp, seq: last.seq };
    }
    return { after: 0, since, sorted: { through, past } };
  }
}

const show = (row: LedgerRow, linkKey: string): JsonObject => ({
  ...writeItem(toItem(row), linkKey),
  batch_id: row.batchId,
  created_at: row.receivedAt.getTime(),
});
