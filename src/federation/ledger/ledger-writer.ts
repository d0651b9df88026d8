import { Injectable } from '@nestjs/common';
import { BulkInsert, column } from '../../database/bulk-insert.js';
import { columns } from '../../database/columns.js';
import { prepared, type Queries } from '../../database/database.js';
import { appendKind, EVENT_SEQ, EventLog } from '../../events/event-log.js';
import type { BatchEntity } from '../federation.entities.js';
import { FEDERATION } from '../federation-settings.js';
import type { Candidate, Proven } from './inspector.js';
import { uuidOf } from '../wire/item.js';
import { type Content, Known, type Path } from './known.js';

export interface NewEntry {
  proven: Proven;
  /** Who delivered it; null for what this hub originates. */
  peerId: string | null;
  batchId: string;
  pulled?: boolean;
}

const LOOK_UP = prepared(`
  select event_uuid as "eventUuid", origin as "nodeId", nonce_uuid as nonce, timestamp, type, payload as "payloadText",
    peer_id as "peerId", pulled
  from (
    select * from federation_ledger where event_uuid = any($1::uuid[])
    union select * from federation_ledger where nonce_uuid = any($2::uuid[])
  ) known, lateral (select type, payload, peer_id from events where seq = known.seq offset 0) event`);

/** A UUID column forgets the case, so a spelling with capitals is kept beside it. */
const spelling = (text: string) => (text === text.toLowerCase() ? null : text);

const LEDGER = new BulkInsert<NewEntry>('federation_ledger', {
  seq: EVENT_SEQ,
  timestamp: column.number(({ proven }) => proven.item.timestamp),
  key_serial: column.number(({ proven }) => proven.keySerial),
  payload_verified: column.boolean(({ proven }) => proven.payloadVerified),
  event_uuid: column.uuid(({ proven }) => proven.item.eventId.slice(4)),
  event_id_spelling: column.text(({ proven }) => spelling(proven.item.eventId)),
  nonce_uuid: column.uuid(({ proven }) => proven.item.nonce),
  nonce_spelling: column.text(({ proven }) => spelling(proven.item.nonce)),
  origin: column.text(({ proven }) => proven.item.nodeId),
  signature: column.text(({ proven }) => proven.item.signature),
  prev_signature: column.text(({ proven }) => proven.item.prevSignature),
  origin_signature: column.text(({ proven }) => proven.item.originSignature),
  full_signature: column.text(({ proven }) => proven.item.fullSignature),
  audience: column.text(({ proven }) => proven.audience),
  batch_id: column.text(({ batchId }) => batchId),
  pulled: column.same(({ pulled = false }) => pulled),
});

const BATCHES = new BulkInsert<BatchEntity>('federation_batches', {
  peer_id: column.text(({ peerId }) => peerId),
  sender: column.text(({ sender }) => sender),
  batch_id: column.text(({ batchId }) => batchId),
  digest: column.text(({ digest }) => digest),
  answer: column.text(({ answer }) => answer),
  received_at: column.time(({ receivedAt }) => receivedAt.getTime()),
});

const APPEND = appendKind(FEDERATION, { pinned: true }, LEDGER, BATCHES);

/**
 * Entering items takes one statement to look them up and one to write them. No lock spans the two:
 * if another writer comes between, a unique key fails the write and the caller starts over.
 */
@Injectable()
export class LedgerWriter {
  constructor(private readonly log: EventLog) {}

  async lookUp(queries: Queries, candidates: Candidate[]): Promise<Known> {
    const items = candidates.flatMap(({ item }) => item ?? []);
    const known = new Known();
    if (items.length === 0) return known;
    const keys = columns(
      items,
      ({ eventId }) => uuidOf(eventId),
      ({ nonce }) => nonce,
    );
    for (const row of await queries.rows<Content & Path & { eventUuid: string }>(LOOK_UP, keys))
      known.add(row.eventUuid, row, row);
    return known;
  }

  /** Call `announce` after the commit. */
  async write(queries: Queries, entries: NewEntry[], batches: BatchEntity[] = []): Promise<void> {
    const events = entries.map(({ proven: { item, payloadVerified, audience }, peerId }) => ({
      peerId,
      type: item.type,
      payload: item.payloadText,
      meta: JSON.stringify({ eventId: item.eventId, origin: item.nodeId, payloadVerified, audience }),
    }));
    await this.log.appendWithin(queries, APPEND, events, entries, batches);
  }

  announce(count: number): void {
    this.log.announce(APPEND, count);
  }
}
