import { Injectable } from '@nestjs/common';
import { HubSettings } from '../config/hub-settings.js';
import { Background } from '../database/background.js';
import { fieldsOf } from '../database/columns.js';
import { Database, onlyRow, prepared, type Queries } from '../database/database.js';
import { Leases } from '../database/leases.js';
import { lock } from '../database/locks.js';
import { Signals } from '../database/signals.js';
import { WriteBehind } from '../database/write-behind.js';
import type { MessageOutcome, OutgoingMessage } from '../links/link.js';
import { Metrics } from '../observability/metrics.js';
import { Clock, DAY_MS } from '../wire/clock.js';
import { printable } from '../wire/text.js';
import type { MessageEntity } from './message.entity.js';

export type NewMessage = Pick<MessageEntity, 'id' | 'peerId' | 'type' | 'payload' | 'expiresAt'> &
  Partial<Pick<MessageEntity, 'idempotencyKey' | 'error' | 'routeId' | 'eventSeq'>>;

type Progress = MessageOutcome & { id: string; open: boolean };

const INSERT = `
  insert into messages (id, peer_id, type, payload, expires_at, idempotency_key, error, route_id, event_seq, status, open, created_at)
  select id, peer_id, type, payload, expires_at, key, error, route_id, event_seq,
    case when error is null then 'queued' else 'failed' end, error is null, $10
  from unnest($1::uuid[], $2::text[], $3::text[], $4::text[], $5::timestamptz[], $6::text[], $7::text[], $8::uuid[], $9::bigint[])
    with ordinality given(id, peer_id, type, payload, expires_at, key, error, route_id, event_seq, number)
  order by number`;

const NEXT = prepared(`
  select id, type, payload from (
    select *, sum(octet_length(payload)) over (order by seq) - octet_length(payload) as bytes_before
    from (select * from messages where open and peer_id = $1 and expires_at > $2 and id <> all($3) order by seq limit $4) due
  ) sized where bytes_before < $5 order by seq`);

// Steps from peer to peer through the index, so a long queue costs no more than a short one.
const WAITING_PEERS = prepared(`
  with recursive waiting as (
    select min(peer_id) as peer_id from messages where open
    union all
    select (select min(peer_id) from messages where open and peer_id > waiting.peer_id) from waiting where peer_id is not null
  )
  select peer_id from waiting where peer_id is not null`);

// An answer that comes after the expiry still counts: it is what happened.
const RECORD = `
  update messages set status = given.status, open = given.open, reply = given.reply, error = given.error
  from unnest($1::uuid[], $2::text[], $3::boolean[], $4::text[], $5::text[]) given(id, status, open, reply, error)
  where messages.id = given.id and (messages.open or (not given.open and messages.status <> 'acknowledged'))`;

const FAIL_UNDELIVERABLE = `
  update messages set status = 'failed', open = false, error = case
    when peer_id is null then 'The peer was removed.'
    when expires_at > $1 then 'The peer was revoked.'
    when status = 'sent' then 'It was sent, and expired before the peer answered.'
    else 'It expired before it could be sent.' end
  where seq = any(array(
    select seq from messages
    where open and (expires_at <= $1 or peer_id is null or peer_id = any(array(select id from peers where revoked_at is not null)))
    limit 10000 for update skip locked))`;

@Injectable()
export class MessageStore {
  private readonly progress: WriteBehind<Progress>;
  private readonly ended;
  private readonly listeners: ((peerId: string) => void)[] = [];
  /** Calls the listeners now. */
  readonly lookForWaiting: () => Promise<void>;

  constructor(
    private readonly database: Database,
    private readonly settings: HubSettings,
    private readonly clock: Clock,
    background: Background,
    leases: Leases,
    metrics: Metrics,
    signals: Signals,
  ) {
    this.lookForWaiting = signals.watch('messages', async () => {
      for (const row of await database.rows<{ peer_id: string }>(WAITING_PEERS))
        for (const listener of this.listeners) listener(row.peer_id);
    });
    this.ended = metrics.counter('messages', 'Messages to peers that this replica saw to their end.', ['status']);
    this.progress = new WriteBehind<Progress>(
      background,
      'Recording deliveries',
      (_, later) => later,
      (entries) => database.rows(RECORD, fieldsOf(entries, 'id', 'status', 'open', 'reply', 'error')),
    );
    leases.duty('expire messages', 30_000, (lease) =>
      lease.transaction((transaction) => this.failUndeliverable(transaction)),
    );
    leases.prune('messages', 'not open and created_at < $1 and expires_at < $2', () => [
      clock.date(-settings.messageHistoryDays * DAY_MS),
      clock.date(),
    ]);
  }

  /** Locks the peer's queue until the commit, which keeps its order and its cap, and says how many more fit. */
  async roomFor(transaction: Queries, peerId: string): Promise<number> {
    await lock(transaction, 'messageQueue', peerId);
    const waiting = 'select count(*) from messages where open and peer_id = $1 and expires_at > $2';
    return (
      this.settings.maxQueuedMessages -
      onlyRow(await transaction.rows<{ count: number }>(waiting, [peerId, this.clock.date()])).count
    );
  }

  /** One that has an `error` is stored as failed. */
  async insert(transaction: Queries, messages: NewMessage[]): Promise<void> {
    const given = fieldsOf(
      messages,
      'id',
      'peerId',
      'type',
      'payload',
      'expiresAt',
      'idempotencyKey',
      'error',
      'routeId',
      'eventSeq',
    );
    await transaction.rows(INSERT, [...given, this.clock.date()]);
  }

  /** The oldest messages still owed to a peer. The byte limit may be passed by one message. */
  next(peerId: string, except: string[], limit: number, maxBytes: number): Promise<OutgoingMessage[]> {
    return this.database.rows<OutgoingMessage>(NEXT, [peerId, this.clock.date(), except, limit, maxBytes]);
  }

  /** Calls back for each peer that has open messages: after any replica queues one, and at each poll. */
  onWaiting(listener: (peerId: string) => void): void {
    this.listeners.push(listener);
  }

  awaitingAnswer(id: string): void {
    this.progress.add(id, { id, status: 'sent', open: true });
  }

  /** If a crash loses this, the message is sent again. */
  finish(id: string, { status, reply, error }: MessageOutcome): void {
    this.ended.inc({ status });
    this.progress.add(id, { id, status, reply, error: error && printable(error, 1000), open: false });
  }

  flush(): Promise<void> {
    return this.progress.flush();
  }

  /** Makes the stored statuses true as of now, for a reader. */
  async bringUpToDate(): Promise<void> {
    await this.flush();
    await this.failUndeliverable(this.database);
  }

  private failUndeliverable(queries: Queries): Promise<unknown> {
    return queries.rows(FAIL_UNDELIVERABLE, [this.clock.date()]);
  }
}
