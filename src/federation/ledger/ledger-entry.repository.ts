import { Injectable } from '@nestjs/common';
import { In } from 'typeorm';
import { BulkInsert, column } from '../../database/bulk-insert.js';
import { DatabaseService, type DbSession } from '../../database/database.service.js';
import { prepared } from '../../database/queries.js';
import { EVENT_SEQ } from '../../events/append.repository.js';
import type { Publisher } from '../../wire/authority.js';
import { LedgerEntity } from '../entities/ledger.entity.js';
import { type Item, uuidOf } from '../wire/item.js';
import type { ItemContent, ItemSource } from './duplicate-detector.js';
import type { VerifiedItem } from './item-validator.service.js';

export interface NewEntry {
  proven: VerifiedItem;
  /** Who delivered it; null for what this hub originates. */
  peerId: string | null;
  batchId: string;
  pulled?: boolean;
  pulledFrom?: string;
  awaitsDelivery?: boolean;
  publisher: Publisher;
}

const LOOK_UP = prepared(`
  select event_uuid as "eventUuid", origin as "nodeId", nonce_uuid as nonce, timestamp, type, payload as "payloadText",
    peer_id as "peerId", pulled
  from (
    select * from federation_ledger where event_uuid = any($1::uuid[])
    union select * from federation_ledger where nonce_uuid = any($2::uuid[])
  ) known, lateral (select type, payload, peer_id from events where seq = known.seq offset 0) event`);

/** A UUID column does not keep letter case, so a spelling with capitals is stored beside it. */
const spelling = (text: string) => (text === text.toLowerCase() ? null : text);

/** Unlike the other signatures, `prev_signature` may be any text. */
const isHex = (text: string | null) => text !== null && /^[0-9a-f]{64}$/.test(text);

/** For `appendKind`. */
export const LEDGER_RECORD = new BulkInsert<NewEntry>('federation_ledger', {
  seq: EVENT_SEQ,
  timestamp: column.number(({ proven }) => proven.item.timestamp),
  key_serial: column.number(({ proven }) => proven.keySerial),
  payload_verified: column.boolean(({ proven }) => proven.payloadVerified),
  event_uuid: column.uuid(({ proven }) => proven.item.eventId.slice(4)),
  event_id_spelling: column.text(({ proven }) => spelling(proven.item.eventId)),
  nonce_uuid: column.uuid(({ proven }) => proven.item.nonce),
  nonce_spelling: column.text(({ proven }) => spelling(proven.item.nonce)),
  origin: column.text(({ proven }) => proven.item.nodeId),
  signature_bytes: column.bytes(({ proven }) => proven.item.signature),
  prev_signature: column.text(({ proven: { item } }) => (isHex(item.prevSignature) ? null : item.prevSignature)),
  prev_signature_bytes: column.bytes(({ proven: { item } }) => (isHex(item.prevSignature) ? item.prevSignature : null)),
  origin_signature_bytes: column.bytes(({ proven }) => proven.item.originSignature),
  full_signature_bytes: column.bytes(({ proven }) => proven.item.fullSignature),
  audience: column.text(({ proven }) => proven.audience),
  batch_id: column.text(({ batchId }) => batchId),
  pulled: column.same(({ pulled = false }) => pulled),
  pulled_from: column.same(({ pulledFrom = null }) => pulledFrom),
  awaits_delivery: column.boolean(({ awaitsDelivery = false }) => awaitsDelivery),
});

/** What entering items into the ledger needs, besides the append itself. */
@Injectable()
export class LedgerEntryRepository {
  constructor(private readonly database: DatabaseService) {}

  /** The rows that have the event id or the nonce of one of these items. */
  findLike(items: Item[]): Promise<(ItemContent & ItemSource & { eventUuid: string })[]> {
    return this.database
      .reservedFor('appends')
      .rows(LOOK_UP, [items.map(({ eventId }) => uuidOf(eventId)), items.map(({ nonce }) => nonce)]);
  }

  async findHeldUuids({ manager }: DbSession, uuids: string[]): Promise<Set<string>> {
    const rows = await manager.find(LedgerEntity, {
      select: { seq: true, eventUuid: true },
      where: { eventUuid: In(uuids) },
    });
    return new Set(rows.map(({ eventUuid }) => eventUuid));
  }

  /** These messages can be pulled from now on, whatever becomes of them. */
  async release(uuids: string[]): Promise<void> {
    if (uuids.length === 0) return;
    await this.database.orm((manager) =>
      manager.update(LedgerEntity, { eventUuid: In(uuids), awaitsDelivery: true }, { awaitsDelivery: false }),
    );
  }
}
