import { Injectable } from '@nestjs/common';
import { columns, fieldsOf, plainColumn, textColumn } from '../../database/columns.js';
import { prepared, type Queries } from '../../database/database.js';
import { appendKind, EventLog } from '../../events/event-log.js';
import type { BatchEntity } from '../federation.entities.js';
import { FEDERATION } from '../federation-settings.js';
import type { Candidate, Proven } from './inspector.js';
import { type ItemOutcome, RECEIVED } from '../wire/batch.js';
import { type Item, uuidOf } from '../wire/item.js';

export interface NewEntry {
  proven: Proven;
  /** Who delivered it; null for what this hub originates. */
  peerId: string | null;
  batchId: string;
  pulled?: boolean;
}

/** How an item came. */
export interface Path {
  peerId: string | null;
  pulled: boolean;
  /** The envelope's node. */
  senderId?: string;
}

export const DUPLICATE: ItemOutcome = { status: 'skipped', reason: 'duplicate' };
/** A duplicate of which one copy was pulled or relayed. The peer is told the same, but it is no replay. */
export const SECOND_PATH: ItemOutcome = { ...DUPLICATE };
export const CONFLICTING_DUPLICATE: ItemOutcome = {
  ...DUPLICATE,
  message: 'The ledger holds other content under this event_id, and keeps it.',
};
export const NONCE_REPLAY: ItemOutcome = {
  status: 'error',
  reason: 'nonce_replay',
  message: 'The origin has used this nonce before. Each item needs a new one.',
};

type Content = Pick<Item, 'nodeId' | 'nonce' | 'timestamp' | 'type' | 'payloadText'>;

const LOOK_UP = prepared(`
  select event_uuid as "eventUuid", origin as "nodeId", nonce_uuid as nonce, timestamp, type, payload as "payloadText",
    peer_id as "peerId", pulled
  from (
    select * from federation_ledger where event_uuid = any($1::uuid[])
    union select * from federation_ledger where nonce_uuid = any($2::uuid[])
  ) known, lateral (select type, payload, peer_id from events where seq = known.seq offset 0) event`);

const APPEND = appendKind(FEDERATION, {
  pinned: true,
  records: `
    ledger as (
      insert into federation_ledger (seq, timestamp, key_serial, payload_verified, event_uuid, event_id_spelling, nonce_uuid,
        nonce_spelling, origin, batch_id, signature, prev_signature, origin_signature, full_signature, audience, pulled)
      select base + number, timestamp, key_serial, verified, substr(event_id, 5)::uuid, nullif(event_id, lower(event_id collate "C")),
        nonce::uuid, nullif(nonce, lower(nonce collate "C")), origin, batch_id, signature, previous, first, complete, audience, $19
      from head, unnest($1::bigint[], $2::bigint[], $3::boolean[], $4::text[], $5::text[], $6::text[], $7::text[], $8::text[],
        $9::text[], $10::text[], $11::text[], $12::text[]) with ordinality
        given(timestamp, key_serial, verified, event_id, nonce, origin, batch_id, signature, previous, first, complete, audience, number)
    ), batches as (
      insert into federation_batches
      select given.* from head, unnest($13::text[], $14::text[], $15::text[], $16::text[], $17::text[], $18::timestamptz[]) given
    )`,
});

const nonceKey = ({ nonce, nodeId }: Content) => nonce.toLowerCase() + nodeId;

const isSameContent = (a: Content, b: Content) =>
  nonceKey(a) === nonceKey(b) && a.timestamp === b.timestamp && a.type === b.type && a.payloadText === b.payloadText;

/** What the ledger holds of some items, and of those judged since. */
export class Known {
  private readonly events = new Map<string, { content: Content; path: Path }>();
  private readonly nonces = new Set<string>();

  get isEmpty(): boolean {
    return this.events.size === 0;
  }

  add(eventUuid: string, content: Content, path: Path): void {
    this.events.set(eventUuid, { content, path });
    this.nonces.add(nonceKey(content));
  }

  judge(candidate: Candidate, path: Path): ItemOutcome {
    const { item } = candidate;
    const held = item && this.events.get(uuidOf(item.eventId));
    if (held) {
      if (!isSameContent(held.content, item)) return CONFLICTING_DUPLICATE;
      const isRepeat = item.nodeId === path.senderId && held.path.peerId === path.peerId && !held.path.pulled;
      return isRepeat ? DUPLICATE : SECOND_PATH;
    }
    if ('error' in candidate) return { status: 'error', ...candidate.error };
    if (this.nonces.has(nonceKey(candidate.item))) return NONCE_REPLAY;
    this.add(uuidOf(candidate.item.eventId), candidate.item, path);
    return RECEIVED;
  }
}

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
    const proofs = entries.map(({ proven }) => proven);
    await this.log.appendWithin(queries, APPEND, events, [
      plainColumn(proofs, ({ item }) => item.timestamp),
      plainColumn(proofs, ({ keySerial }) => keySerial),
      plainColumn(proofs, ({ payloadVerified }) => payloadVerified),
      textColumn(proofs, ({ item }) => item.eventId),
      textColumn(proofs, ({ item }) => item.nonce),
      textColumn(proofs, ({ item }) => item.nodeId),
      textColumn(entries, ({ batchId }) => batchId),
      textColumn(proofs, ({ item }) => item.signature),
      textColumn(proofs, ({ item }) => item.prevSignature),
      textColumn(proofs, ({ item }) => item.originSignature),
      textColumn(proofs, ({ item }) => item.fullSignature),
      textColumn(proofs, ({ audience }) => audience),
      ...fieldsOf(batches, 'peerId', 'sender', 'batchId', 'digest', 'answer', 'receivedAt'),
      entries.some(({ pulled }) => pulled),
    ]);
  }

  announce(count: number): void {
    this.log.announce(APPEND, count);
  }
}
