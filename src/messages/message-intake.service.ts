import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { randomUUID } from 'node:crypto';
import { HubClock } from '../config/hub-clock.js';
import { HubSettings } from '../config/hub.settings.js';
import { DatabaseService } from '../database/database.service.js';
import { DatabaseUnavailable } from '../database/errors.js';
import type { Queries } from '../database/queries.js';
import { chunksOf } from '../database/steps.js';
import { GroupCommitQueue } from '../events/group-commit-queue.js';
import { Problem } from '../http/problem.js';
import { noSuchPeer, PeerRegistryService } from '../peers/peer-registry.service.js';
import { idOfIdentity, type Peer } from '../peers/peer.js';
import { maxEntries } from '../wire/lru.js';
import { sha256 } from '../wire/secrets.js';
import { stepsOf } from './fan-out.js';
import { MessageDispatcherService } from './message-dispatcher.service.js';
import {
  type Addition,
  type EarlierMessage,
  MessageIntakeRepository,
  type NewMessageRow,
  type ReadyLink,
} from './message-intake.repository.js';
import { MessageQueueService } from './message-queue.service.js';
import type { MessageEntity } from './message.entity.js';

/** What a message costs a group besides its payload. */
const BYTES_AROUND_PAYLOAD = 500;
/** A full queue is not counted again for this long, unless one of its messages ends. */
const FULL_FOR_MS = 1000;

/** A message that has passed every check that needs no database. */
export interface CheckedMessage extends Pick<NewMessageRow, 'type' | 'payload' | 'expiresAt' | 'authority'> {
  peer: Peer;
  idempotencyKey?: string;
  /** Why it cannot be sent. A repeat of an earlier message gets that one's answer even so. */
  obstacle?: Problem;
}

export type MessageReceipt = Pick<MessageEntity, 'id' | 'status'>;

type Outcome = MessageReceipt | Problem;

/** The messages that were not stored, by id. Each has its refusal, or nothing if it needs the slow way. */
type Unstored = Map<string, Problem | undefined>;

const bytesOf = (messages: CheckedMessage[]) =>
  messages.reduce((sum, { payload }) => sum + payload.length + BYTES_AROUND_PAYLOAD, 0);

const keyOf = (identity: string, key: string) => `${identity} ${key}`;

const notStored = () =>
  new Problem(
    503,
    'database_unavailable',
    'The database is unavailable. Send it again, under the same idempotency key if it has one.',
  );

function byPeer(rows: NewMessageRow[]): Map<string, NewMessageRow[]> {
  const groups = new Map<string, NewMessageRow[]>();
  for (const row of rows) {
    if (row.peerId === null || row.error) continue;
    const group = groups.get(row.peerId) ?? [];
    groups.set(row.peerId, group);
    group.push(row);
  }
  return groups;
}

const additionsOf = (groups: Map<string, NewMessageRow[]>): Addition[] =>
  [...groups].map(([identity, { length }]) => ({ identity, count: length }));

/** Stores new messages. Whatever arrives while one write is under way shares the next. */
@Injectable()
export class MessageIntakeService {
  private readonly queue = new GroupCommitQueue<CheckedMessage[], (Outcome | undefined)[]>((calls) =>
    this.write(calls, (rows) => this.storeAtOnce(rows)),
  );
  /** For queues that are locked or have to be counted, so that sends to other peers do not wait for those. */
  private readonly slowQueue = new GroupCommitQueue<CheckedMessage[], (Outcome | undefined)[]>(
    (calls) => this.write(calls, (rows) => this.storeAfterCounting(rows)),
    { concurrency: 2 },
  );
  private readonly fullSince = new LRUCache<string, number>(maxEntries(10_000));

  constructor(
    private readonly repository: MessageIntakeRepository,
    private readonly messageQueue: MessageQueueService,
    private readonly dispatcher: MessageDispatcherService,
    private readonly database: DatabaseService,
    private readonly settings: HubSettings,
    private readonly clock: HubClock,
    registry: PeerRegistryService,
  ) {
    messageQueue.onEnded((peerId) => this.fullSince.delete(peerId));
    registry.onChange((peerId) => this.fullSince.delete(peerId));
  }

  /** Resolves after the commit, with an outcome for each message. */
  async add(messages: CheckedMessage[]): Promise<Outcome[]> {
    const outcomes: Outcome[] = [];
    try {
      for (const step of stepsOf(messages)) outcomes.push(...(await this.addStep(step)));
      return outcomes;
    } catch (error) {
      if (outcomes.length === 0 || !(error instanceof DatabaseUnavailable)) throw error;
      return messages.map((_, index) => outcomes[index] ?? notStored());
    }
  }

  private async addStep(messages: CheckedMessage[]): Promise<Outcome[]> {
    const outcomes = await this.queue.submit(messages, { bytes: bytesOf(messages) });
    const rest = messages.filter((_, index) => !outcomes[index]);
    const later =
      rest.length === 0
        ? []
        : await this.slowQueue.submit(rest, { bytes: bytesOf(rest) }).catch((error: unknown) => {
            // Once some of a batch is stored, the rest must not fail the call as a whole.
            if (rest.length === messages.length || !(error instanceof DatabaseUnavailable)) throw error;
            return [];
          });
    return outcomes.map((outcome) => outcome ?? later.shift() ?? notStored());
  }

  /** Locks the queues of these messages' peers until the commit, and says how many fit into each. A peer that is gone is left out. */
  async roomFor(transaction: Queries, rows: NewMessageRow[]): Promise<Map<string, number>> {
    const rooms = new Map<string, number>();
    // In one order, as two transactions that lock the same queues would otherwise deadlock.
    const additions = additionsOf(byPeer(rows)).sort((a, b) =>
      idOfIdentity(a.identity) < idOfIdentity(b.identity) ? -1 : 1,
    );
    for (const step of chunksOf(additions)) {
      const found = await this.repository.lockForRoom(
        transaction,
        step,
        this.settings.maxQueuedMessages,
        this.clock.date(),
      );
      for (const [identity, room] of found) rooms.set(identity, room);
    }
    return rooms;
  }

  /** For messages that `roomFor` has found room for, and for failed ones. */
  async insertWithin(transaction: Queries, rows: NewMessageRow[]): Promise<void> {
    for (const step of stepsOf(rows))
      await this.repository.insert(
        step,
        additionsOf(byPeer(step)),
        Number.MAX_SAFE_INTEGER,
        this.clock.date(),
        transaction,
      );
  }

  private async write(
    calls: CheckedMessage[][],
    store: (rows: NewMessageRow[]) => Promise<Unstored>,
  ): Promise<(Outcome | undefined)[][]> {
    const earlier = await this.earlierOnes(calls.flat());
    const rows: NewMessageRow[] = [];
    const decided = calls.map((messages) => messages.map((message) => this.decide(message, earlier, rows)));
    if (rows.length === 0) return decided;
    const unstored = await store(rows);
    return decided.map((outcomes) =>
      outcomes.map((outcome) =>
        outcome instanceof Problem || !unstored.has(outcome.id) ? outcome : unstored.get(outcome.id),
      ),
    );
  }

  private async earlierOnes(messages: CheckedMessage[]): Promise<Map<string, EarlierMessage>> {
    const keys = messages.flatMap(({ peer, idempotencyKey: key }) =>
      key === undefined ? [] : { identity: peer.identity, key },
    );
    const found = keys.length > 0 ? await this.repository.findByKeys(keys) : [];
    if (found.length > 0) await this.database.confirmReplicated();
    return new Map(found.map((message) => [keyOf(message.peerId, message.idempotencyKey), message]));
  }

  /** Adds a new message to `rows`, and to `earlier` so that a repeat in the same group finds it. */
  private decide(message: CheckedMessage, earlier: Map<string, EarlierMessage>, rows: NewMessageRow[]): Outcome {
    const { peer, type, payload, expiresAt, authority, idempotencyKey, obstacle } = message;
    const first = idempotencyKey === undefined ? undefined : earlier.get(keyOf(peer.identity, idempotencyKey));
    if (first) {
      const isSamePayload = first.payloadDigest?.equals(sha256(payload)) ?? first.payload === payload;
      if (first.type === type && isSamePayload) return { id: first.id, status: first.status };
      return Problem.conflict(
        'idempotency_key_reused',
        'Idempotency-Key',
        'was used for another message to this peer; give each message its own',
      );
    }
    if (obstacle) return obstacle;
    if (this.clock.elapsed() - (this.fullSince.get(peer.id) ?? -Infinity) < FULL_FOR_MS) return this.queueFull(peer.id);

    const row = { id: randomUUID(), peerId: peer.identity, type, payload, expiresAt, authority, idempotencyKey };
    rows.push(row);
    if (idempotencyKey !== undefined)
      earlier.set(keyOf(peer.identity, idempotencyKey), {
        ...row,
        idempotencyKey,
        status: 'queued',
        payloadDigest: null,
      });
    return { id: row.id, status: 'queued' };
  }

  private async storeAtOnce(rows: NewMessageRow[]): Promise<Unstored> {
    const groups = byPeer(rows);
    const links = new Map<string, ReadyLink | undefined>();
    for (const [identity, messages] of groups) {
      // A control operation is authorised again when it is claimed.
      if (!messages.some(({ authority }) => authority))
        links.set(identity, this.dispatcher.readyFor(identity, messages));
    }
    const additions = additionsOf(groups).map((addition) => ({
      ...addition,
      link: links.get(addition.identity),
      isFlowing: this.dispatcher.isFlowing(addition.identity),
    }));
    const added = await this.repository.insert(rows, additions, this.settings.maxQueuedMessages, this.clock.date());
    for (const { identity, lastSeq, isDirect } of added) {
      const link = isDirect ? links.get(identity) : undefined;
      const isHandedOver =
        link && this.dispatcher.handOverDirectly(identity, groups.get(identity) ?? [], link, lastSeq);
      if (!isHandedOver) this.messageQueue.announce(idOfIdentity(identity));
      groups.delete(identity);
    }
    return new Map([...groups.values()].flat().map(({ id }) => [id, undefined]));
  }

  private async storeAfterCounting(rows: NewMessageRow[]): Promise<Unstored> {
    const groups = byPeer(rows);
    const refusals: Unstored = new Map();
    await this.database.transaction(async (transaction) => {
      const rooms = await this.roomFor(transaction, rows);
      const fitting = [...groups].flatMap(([identity, messages]) => {
        const peerId = idOfIdentity(identity);
        const room = rooms.get(identity);
        const surplus = messages.slice(room ?? 0);
        if (room === 0) this.fullSince.set(peerId, this.clock.elapsed());
        if (surplus.length > 0) {
          const problem = room === undefined ? noSuchPeer(peerId) : this.queueFull(peerId);
          for (const { id } of surplus) refusals.set(id, problem);
        }
        return messages.slice(0, room ?? 0);
      });
      await this.insertWithin(transaction, fitting);
    });
    for (const identity of groups.keys()) this.messageQueue.announce(idOfIdentity(identity));
    return refusals;
  }

  private queueFull(peerId: string): Problem {
    return new Problem(
      429,
      'queue_full',
      `${this.settings.maxQueuedMessages} messages are waiting for ${peerId} already. Try again when it has taken some.`,
      { retryAfterSeconds: 5 },
    );
  }
}
