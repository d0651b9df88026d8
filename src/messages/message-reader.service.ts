import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { AccessSyncService } from '../database/access-sync.service.js';
import { BackgroundService } from '../database/background.service.js';
import { POLL_INTERVAL_MS } from '../database/signal.service.js';
import { chunksOf } from '../database/steps.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import type { MessageFilter } from '../wire/api.js';
import { coalesce, deferred } from '../wire/async.js';
import type { TagLimit } from '../wire/tags.js';
import { MessageExpiryService } from './message-expiry.service.js';
import { MessageQueueService } from './message-queue.service.js';
import { MessageRepository, type StoredMessage } from './message.repository.js';

interface Waiter {
  id: string;
  end(message: StoredMessage): void;
}

/** Says what has become of messages, now or once they have ended. */
@Injectable()
export class MessageReaderService {
  /** By peer, and then by message. */
  private readonly waiters = new Map<string, Map<string, Set<Waiter>>>();
  /** The peer of each message that is waited for and may have ended. */
  private toCheck = new Map<string, string>();
  private readonly check = coalesce(async () => {
    const { toCheck } = this;
    this.toCheck = new Map();
    for (const ids of chunksOf([...toCheck.keys()], 200)) {
      for (const message of await this.read(ids)) {
        const waiters = this.waiters.get(toCheck.get(message.id) ?? '')?.get(message.id);
        if (!message.open) for (const waiter of waiters ?? []) waiter.end(message);
      }
    }
  });

  constructor(
    private readonly access: AccessSyncService,
    private readonly repository: MessageRepository,
    private readonly expiry: MessageExpiryService,
    private readonly messageQueue: MessageQueueService,
    private readonly registry: PeerRegistryService,
    private readonly background: BackgroundService,
    private readonly clock: HubClock,
  ) {
    messageQueue.onEnded((peerId, id) => this.recheck(peerId, id));
    registry.onChange((peerId) => this.recheck(peerId));
    background.every('Following messages', POLL_INTERVAL_MS, () => {
      for (const peerId of this.waiters.keys()) this.recheck(peerId);
      return Promise.resolve();
    });
  }

  async find(id: string): Promise<StoredMessage | undefined> {
    await this.messageQueue.flush();
    return (await this.read([id]))[0];
  }

  /**
   * The message once it has ended, or as it is when the time is up or `signal` aborts.
   * `isNew` is for one that has only just been stored. If that has ended even so, the next poll finds it.
   */
  async waitForEnd(
    peerId: string,
    id: string,
    seconds: number,
    signal: AbortSignal,
    isNew = false,
  ): Promise<StoredMessage | undefined> {
    if (seconds === 0 || signal.aborted) return this.find(id);
    const ended = deferred<StoredMessage | undefined>();
    const giveUp = () => ended.resolve(undefined);
    const forget = this.register(peerId, { id, end: ended.resolve });
    const cancel = this.clock.after(seconds * 1000, giveUp);
    signal.addEventListener('abort', giveUp);
    if (!isNew) this.recheck(peerId, id);
    const message = await ended.promise;
    forget();
    cancel();
    signal.removeEventListener('abort', giveUp);
    return message ?? this.find(id);
  }

  /** Newest first, and without their payloads. */
  async list(
    { peer, status, route }: MessageFilter,
    beforeSeq: number | undefined,
    limit: number,
    tags?: TagLimit,
  ): Promise<StoredMessage[]> {
    if (peer !== undefined || tags) await this.registry.refresh();
    const peers = peer === undefined ? tags && this.registry.allVisible(tags) : [this.registry.visible(peer, tags)];
    const identities = peers?.flatMap((each) => each?.identity ?? []);
    if (identities?.length === 0) return [];
    await this.messageQueue.flush();
    if (status) await this.expiry.failSome();
    return this.withTrueStatus(() => this.repository.list({ identities, status, routeId: route }, beforeSeq, limit));
  }

  /** It also brings this replica's knowledge of tokens up to date, for a caller that has waited. */
  private read(ids: string[]): Promise<StoredMessage[]> {
    return this.withTrueStatus(async () => {
      const messages = await this.repository.findByIds(ids);
      if (messages[0]) await this.access.catchUpWith(messages[0].accessVersion);
      return messages;
    });
  }

  private register(peerId: string, waiter: Waiter): () => void {
    const ofPeer = this.waiters.get(peerId) ?? new Map<string, Set<Waiter>>();
    const ofMessage = ofPeer.get(waiter.id) ?? new Set();
    this.waiters.set(peerId, ofPeer.set(waiter.id, ofMessage.add(waiter)));
    return () => {
      ofMessage.delete(waiter);
      if (ofMessage.size === 0) ofPeer.delete(waiter.id);
      if (ofPeer.size === 0) this.waiters.delete(peerId);
    };
  }

  /** Without `id`, all of the peer's messages that are waited for. */
  private recheck(peerId: string, id?: string): void {
    const ofPeer = this.waiters.get(peerId);
    if (!ofPeer || (id !== undefined && !ofPeer.has(id))) return;
    if (this.toCheck.size === 0) void this.background.run('Following messages', this.check);
    for (const each of id === undefined ? ofPeer.keys() : [id]) this.toCheck.set(each, peerId);
  }

  /** Fails those that can no longer be delivered, and names each peer by its id, or by null once it is removed. */
  private async withTrueStatus(read: () => Promise<StoredMessage[]>): Promise<StoredMessage[]> {
    let messages = await read();
    if (await this.expiry.failAmong(messages)) messages = await read();
    const idOf = ({ peerId }: StoredMessage) => this.registry.withIdentity(peerId ?? '')?.id ?? null;
    if (messages.some((message) => idOf(message) === null)) await this.registry.refresh();
    return messages.map((message) => ({ ...message, peerId: idOf(message) }));
  }
}
