import { Injectable } from '@nestjs/common';
import { column } from '../database/bulk-insert.js';
import { columns, fieldsOf } from '../database/columns.js';
import { DatabaseService } from '../database/database.service.js';
import { firstOrThrow, prepared, type Queries } from '../database/queries.js';
import { SCAN_STEP } from '../database/steps.js';
import { WriteHealthService } from '../database/write-health.service.js';
import { idOfIdentity } from '../peers/peer.js';
import type { MessageEntity } from './message.entity.js';
import { queueAfter } from './message.repository.js';

export type NewMessageRow = Pick<MessageEntity, 'id' | 'peerId' | 'type' | 'payload' | 'expiresAt'> &
  Partial<Pick<MessageEntity, 'idempotencyKey' | 'error' | 'routeId' | 'eventSeq' | 'authority' | 'publisherId'>>;

/** A link that has handed over everything up to `afterSeq`, and has room for more. */
export interface ReadyLink {
  linkId: number;
  afterSeq: number;
}

export interface Addition {
  identity: string;
  count: number;
  link?: ReadyLink;
  /** Store them as dispatched, although they have to be claimed. */
  isFlowing?: boolean;
}

export interface Added {
  identity: string;
  lastSeq: number;
  /** Nothing lies before these messages, and they are marked as dispatched, so the link can take them at once. */
  isDirect: boolean;
}

export type EarlierMessage = Pick<MessageEntity, 'id' | 'status' | 'type' | 'payload' | 'payloadDigest'> & {
  peerId: string;
  idempotencyKey: string;
};

const PEER_ID = `split_part(identity, '#', 1)`;

// As all is one statement, no lock is held while the hub works, and it waits for none.
// `before` is the queue as the statement's snapshot shows it. If the locked row differs, another replica has added
// messages that the snapshot hides.
const INSERT = prepared(`
  with asked as (
    select *, ${PEER_ID} collate "C" as queue_id
    from unnest($1::text[], $2::integer[], $3::bigint[], $4::bigint[], $18::boolean[]) asked(identity, count, link_id, after_seq, is_flowing)
  ), held as (
    select * from message_queues where peer_id = any(array(select queue_id from asked)) order by peer_id for update skip locked
  ), fitting as (
    select identity, queue_id, count, is_flowing,
      link_id is not null
        and held.version = (select version from message_queues before where before.peer_id = queue_id)
        and exists (select from links where links.peer_id = queue_id and links.id = link_id)
        and not exists (${queueAfter('after_seq', 'identity', 1)}) as is_direct
    from asked join held on held.peer_id = queue_id where at_most + count <= $5
  ), counted as (
    update message_queues set at_most = at_most + count, version = version + 1 from fitting where peer_id = queue_id
  ), inserted as (
    insert into messages (id, peer_id, type, payload, expires_at, idempotency_key, error, route_id, event_seq, authority, publisher_id,
      status, open, dispatched, created_at)
    select id, peer_id, type, payload, to_timestamp(expires_ms / 1000.0::float8), key, error, route_id, event_seq, authority, publisher_id,
      case when error is null then 'queued' else 'failed' end, error is null, coalesce(is_direct or is_flowing, false), $6
    from unnest($7::uuid[], $8::text[], $9::text[], $10::text[], $11::bigint[], $12::text[], $13::text[], $14::uuid[], $15::bigint[], $16::text[], $17::text[])
      with ordinality given(id, peer_id, type, payload, expires_ms, key, error, route_id, event_seq, authority, publisher_id, number)
      left join fitting on identity = peer_id
    where identity is not null or error is not null
    order by number
    returning seq, peer_id
  )
  select identity, "lastSeq", is_direct as "isDirect"
  from fitting join (select peer_id, max(seq) as "lastSeq" from inserted group by peer_id) stored on peer_id = identity`);

/** An array that is shorter than the others is filled up with nulls, so one that holds nothing else can be empty. */
const sparse = (get: (row: NewMessageRow) => unknown) => ({
  encode: (rows: NewMessageRow[]) => (rows.some((row) => get(row) != null) ? rows.map(get) : []),
});

const GIVEN = [
  column.uuid<NewMessageRow>(({ id }) => id),
  column.text<NewMessageRow>(({ peerId }) => peerId),
  column.text<NewMessageRow>(({ type }) => type),
  column.text<NewMessageRow>(({ payload }) => payload),
  column.number<NewMessageRow>(({ expiresAt }) => expiresAt.getTime()),
  sparse(({ idempotencyKey }) => idempotencyKey),
  sparse(({ error }) => error),
  sparse(({ routeId }) => routeId),
  sparse(({ eventSeq }) => eventSeq),
  sparse(({ authority }) => authority),
  sparse(({ publisherId }) => publisherId),
];

/** For a queue that has yet to be counted. It exceeds every cap, which forces a real count. */
const UNCOUNTED = 2e9;
const SHORT_QUEUE = 100;

const LOCK_QUEUES = `
  insert into message_queues (peer_id, at_most, version) select id, ${UNCOUNTED}, 0 from peers where id = any($1) order by id
  on conflict (peer_id) do update set version = message_queues.version + 1
  returning peer_id as "peerId", at_most as "atMost"`;

const countQueues = (limit: number) => `
  select identity, counted.* from unnest($1::text[]) identity, lateral (
    select count(*) as seen, count(*) filter (where expires_at > $2), max(seq) as last from (${queueAfter('$3', 'identity', limit)}) queue
  ) counted`;

const FIND_BY_KEYS = `
  select earlier.* from unnest($1::text[], $2::text[]) given(peer, key), lateral (
    select id, peer_id as "peerId", idempotency_key as "idempotencyKey", status, type, payload, payload_digest as "payloadDigest"
    from messages where peer_id = peer and idempotency_key = given.key offset 0
  ) earlier`;

/** Adds messages to peers' queues, within each queue's cap. */
@Injectable()
export class MessageIntakeRepository {
  constructor(
    private readonly database: DatabaseService,
    private readonly writes: WriteHealthService,
  ) {}

  /** Stores all of a peer's messages, or none if they might exceed `cap` or its queue is locked. One that has an `error` is stored as failed. */
  insert(
    messages: NewMessageRow[],
    additions: Addition[],
    cap: number,
    now: Date,
    queries: Queries = this.database,
  ): Promise<Added[]> {
    const asked = columns(
      additions,
      ({ identity }) => identity,
      ({ count }) => count,
      ({ link }) => link?.linkId,
      ({ link }) => link?.afterSeq,
    );
    const values = [
      ...asked,
      cap,
      now,
      ...GIVEN.map((given) => given.encode(messages)),
      ...fieldsOf(additions, 'isFlowing'),
    ];
    return this.writes.guard(() => queries.rows<Added>(INSERT, values));
  }

  /** Locks queues until the commit, and says how many more messages fit into each. A peer that is gone is left out. */
  async lockForRoom(transaction: Queries, additions: Addition[], cap: number, now: Date): Promise<Map<string, number>> {
    const peerIds = additions.map(({ identity }) => idOfIdentity(identity));
    const locked = await transaction.rows<{ peerId: string; atMost: number }>(LOCK_QUEUES, [peerIds]);
    const bounds = new Map(locked.map(({ peerId, atMost }) => [peerId, atMost]));
    const room = new Map<string, number>();
    const doubtful: string[] = [];
    for (const { identity, count } of additions) {
      const atMost = bounds.get(idOfIdentity(identity));
      if (atMost === undefined) continue;
      if (atMost + count <= cap) room.set(identity, cap - atMost);
      else doubtful.push(identity);
    }
    if (doubtful.length === 0) return room;

    const counts = await this.count(transaction, doubtful, now);
    await transaction.rows(
      `update message_queues set at_most = count from unnest($1::text[], $2::bigint[]) given(identity, count) where peer_id = ${PEER_ID}`,
      [[...counts.keys()], [...counts.values()]],
    );
    for (const [identity, count] of counts) room.set(identity, Math.max(0, cap - count));
    return room;
  }

  findByKeys(keys: { identity: string; key: string }[]): Promise<EarlierMessage[]> {
    return this.database.rows<EarlierMessage>(FIND_BY_KEYS, fieldsOf(keys, 'identity', 'key'));
  }

  /** Short queues are counted together, and each long one in steps. */
  private async count(transaction: Queries, identities: string[], now: Date): Promise<Map<string, number>> {
    const step = (some: string[], afterSeq: number, limit: number) =>
      transaction.rows<{ identity: string; seen: number; count: number; last: number }>(countQueues(limit), [
        some,
        now,
        afterSeq,
      ]);
    const counts = new Map<string, number>();
    for (const first of await step(identities, 0, SHORT_QUEUE)) {
      let { count, last } = first;
      for (let hasMore = first.seen === SHORT_QUEUE; hasMore;) {
        const next = firstOrThrow(await step([first.identity], last, SCAN_STEP));
        count += next.count;
        last = next.last;
        hasMore = next.seen === SCAN_STEP;
      }
      counts.set(first.identity, count);
    }
    return counts;
  }
}
