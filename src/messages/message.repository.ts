import { Injectable } from '@nestjs/common';
import { Any } from 'typeorm';
import { fieldsOf } from '../database/columns.js';
import { DatabaseService } from '../database/database.service.js';
import { firstOrThrow, prepared, type Statement } from '../database/queries.js';
import { collect, distinctValues, newestFirst, SCAN_STEP, within } from '../database/steps.js';
import type { MessageOutcome } from '../links/link.js';
import type { MessageStatus } from '../wire/api.js';
import { withoutUndefined } from '../wire/collections.js';
import { MessageEntity } from './message.entity.js';

export type MessageProgress = MessageOutcome & { id: string; open: boolean };

export interface QueueWindow {
  identity: string;
  /** Messages up to this number have been handed over already. */
  afterSeq?: number;
  limit: number;
  /** A single message may exceed it. */
  maxBytes: number;
  /** With it, nothing is given unless this is still the peer's link. */
  linkId?: number;
}

export type DueMessage = Pick<
  MessageEntity,
  'seq' | 'id' | 'type' | 'payload' | 'dispatched' | 'authority' | 'publisherId'
> & {
  accessVersion: string;
};

// As rows are compared and ordered, the planner has to take the queue's own index, whatever it believes of the peer.
// A limit that it cannot see makes it plan for an early stop, and not sort the whole queue.
export const queueAfter = (seq: string, peer = '$1', limit = SCAN_STEP): string => `
  select * from messages where open and (peer_id, seq) > (${peer}, ${seq}) and peer_id <= ${peer} order by peer_id, seq limit (select ${limit})`;

// Messages behind a whole step of expired ones wait until the expiry job has ended those.
const dueIn = (identity: string, afterSeq: string, limit: string, maxBytes: string, linkId: string) => `
  select * from (
    select *, sum(octet_length(payload)) over (order by seq) - octet_length(payload) as bytes_before from (
      select * from (${queueAfter(afterSeq, identity)}) queue
      where expires_at > $2
        and (${linkId}::bigint is null or exists (select from links where links.peer_id = split_part(${identity}, '#', 1) and links.id = ${linkId}))
      order by peer_id, seq limit ${limit}
    ) oldest
  ) sized where bytes_before < ${maxBytes}`;

const DUE = dueIn('$1', '$3', '$4', '$5', '$6');
const DUE_IN_EACH = `
  select number, found.* from unnest($1::text[], $3::bigint[], $4::integer[], $5::integer[], $6::bigint[])
    with ordinality asked(identity, after_seq, most, max_bytes, link_id, number),
  lateral (${dueIn('identity', 'after_seq', 'most', 'max_bytes', 'link_id')}) found`;

const DUE_COLUMNS =
  'seq, id, type, payload, dispatched, authority, publisher_id as "publisherId", (select access_version from log_head) as "accessVersion"';
const FIND_DUE = prepared(`select ${DUE_COLUMNS} from (${DUE}) due order by seq`);

// Claiming and expiry lock the same row, so a message is never both handed out and reported as never sent.
const claiming = (due: string, columns: string) =>
  prepared(`
  with due as (${due}), marked as (
    update messages set dispatched = true where seq = any(array(select seq from due where not dispatched)) and open returning seq
  )
  select ${columns} from due where dispatched or seq in (table marked) order by seq`);

const CLAIM_DUE = claiming(DUE, DUE_COLUMNS);
const CLAIM_DUE_IN_EACH = claiming(DUE_IN_EACH, `number, ${DUE_COLUMNS}`);

const WAITING = prepared(distinctValues('messages', 'peer_id', 'open'));

// An answer that comes after the expiry still counts: it is what happened.
const RECORD_PROGRESS = prepared(`
  update messages set status = given.status, open = given.open, reply = given.reply, error = given.error
  from unnest($1::uuid[], $2::text[], $3::boolean[], $4::text[], $5::text[]) given(id, status, open, reply, error)
  where messages.id = given.id and (messages.open or (not given.open and messages.status <> 'acknowledged'))`);

/** Begins the error of a message that its peer has refused. */
export const PEER_SAYS = 'The peer says: ';

const RECORD_ANSWER = prepared(`
  with answered as (
    update messages set status = $3, open = false, reply = $4, error = $5
    where id = $2 and peer_id = $1 and status <> 'acknowledged' and not starts_with(coalesce(error, ''), '${PEER_SAYS}') returning 1
  )
  select exists (table answered) as "isFirst", exists (select from messages where id = $2 and peer_id = $1) as "isOwn"`);

// A caller that waits for a reply reads its message at once, and an entity would cost more than the query.
const FIND_BY_IDS = prepared(`
  select seq, id, peer_id as "peerId", type, payload, status, open, reply, error, route_id as "routeId", event_seq as "eventSeq",
    created_at as "createdAt", expires_at as "expiresAt", (select access_version from log_head) as "accessVersion"
  from messages where id = any($1)`);

export type StoredMessage = Pick<MessageEntity, keyof typeof SUMMARY> &
  Partial<Pick<MessageEntity, 'payload' | 'reply'>>;

const SUMMARY = {
  seq: true,
  id: true,
  peerId: true,
  type: true,
  status: true,
  open: true,
  routeId: true,
  eventSeq: true,
  error: true,
  createdAt: true,
  expiresAt: true,
};

@Injectable()
export class MessageRepository {
  constructor(private readonly database: DatabaseService) {}

  /** The oldest messages still owed to a peer. */
  findDue(window: QueueWindow, now: Date): Promise<DueMessage[]> {
    return this.due(FIND_DUE, window, now);
  }

  /** Like `findDue` for each window, and marks the messages as dispatched. Each says whether it had that mark before. */
  async claimDue(windows: QueueWindow[], now: Date): Promise<DueMessage[][]> {
    if (windows.length === 1) return [await this.due(CLAIM_DUE, firstOrThrow(windows), now)];
    const [identities, ...limits] = fieldsOf(
      windows.map((window) => ({ afterSeq: 0, ...window })),
      'identity',
      'afterSeq',
      'limit',
      'maxBytes',
      'linkId',
    );
    const claimed = windows.map((): DueMessage[] => []);
    for (const row of await this.database.rows<DueMessage & { number: number }>(CLAIM_DUE_IN_EACH, [
      identities,
      now,
      ...limits,
    ]))
      claimed[row.number - 1]?.push(row);
    return claimed;
  }

  /** The identities that open messages are for. */
  async findWaiting(): Promise<string[]> {
    return (await this.database.rows<{ value: string }>(WAITING)).map(({ value }) => value);
  }

  async recordProgress(entries: MessageProgress[]): Promise<void> {
    await this.database.rows(RECORD_PROGRESS, fieldsOf(entries, 'id', 'status', 'open', 'reply', 'error'));
  }

  /** Stores a peer's answer, unless it has given one before or the message is another's. */
  recordAnswer(
    identity: string,
    id: string,
    { status, reply, error }: MessageOutcome,
  ): Promise<{ isOwn: boolean; isFirst: boolean }> {
    return this.database.row(RECORD_ANSWER, [identity, id, status, reply, error]);
  }

  findByIds(ids: string[]): Promise<(StoredMessage & { accessVersion: string })[]> {
    return this.database.rows(FIND_BY_IDS, [ids]);
  }

  /** Newest first, and without payloads and replies. */
  async list(
    { identities, ...filter }: { identities?: string[]; status?: MessageStatus; routeId?: string },
    beforeSeq: number | undefined,
    limit: number,
  ): Promise<StoredMessage[]> {
    const peerId = identities && (identities.length === 1 ? identities[0] : Any(identities));
    return collect(await newestFirst(this.database, 'messages', 'seq', beforeSeq), limit, (range, take) =>
      this.database.orm((manager) =>
        manager.find(MessageEntity, {
          select: SUMMARY,
          where: { ...withoutUndefined({ ...filter, peerId }), seq: within(range) },
          order: { seq: 'DESC' },
          take,
        }),
      ),
    );
  }

  private due(
    statement: Statement,
    { identity, afterSeq = 0, limit, maxBytes, linkId }: QueueWindow,
    now: Date,
  ): Promise<DueMessage[]> {
    return this.database.rows<DueMessage>(statement, [identity, now, afterSeq, limit, maxBytes, linkId]);
  }
}
