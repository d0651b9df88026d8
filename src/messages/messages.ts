import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { LessThan } from 'typeorm';
import { HubSettings } from '../config/hub-settings.js';
import { Database, type Session } from '../database/database.js';
import { Signals } from '../database/signals.js';
import { Problem } from '../http/problem.js';
import { Links } from '../links/links.js';
import { Drivers, type Messaging } from '../peers/drivers.js';
import { Panic, PANIC } from '../peers/panic.js';
import type { Peer } from '../peers/peer.js';

import { Presence } from '../peers/presence.js';
import { noSuchPeer, Registry } from '../peers/registry.js';
import type { MessageFilter } from '../wire/api.js';
import { Clock } from '../wire/clock.js';
import { MessageStore } from './message-store.js';
import { MessageEntity } from './message.entity.js';

export interface Dispatch {
  type: string;
  /** JSON text. */
  payload: string;
  queue?: boolean;
  expiresInSeconds?: number;
  idempotencyKey?: string;
  mayControl: boolean;
}

type Receipt = Pick<MessageEntity, 'id' | 'status'>;

/** The one way out to a peer. A message is stored before anything is sent. */
@Injectable()
export class Messages {
  constructor(
    private readonly store: MessageStore,
    private readonly database: Database,
    private readonly signals: Signals,
    private readonly registry: Registry,
    private readonly drivers: Drivers,
    private readonly links: Links,
    private readonly presence: Presence,
    private readonly panic: Panic,
    private readonly settings: HubSettings,
    private readonly clock: Clock,
  ) {}

  async send(peerId: string, dispatch: Dispatch): Promise<Receipt> {
    const { type, payload, queue, idempotencyKey, mayControl } = dispatch;
    const peer = await this.registry.lookUp(() => this.registry.get(peerId));
    if (!peer) throw noSuchPeer(peerId);
    const messaging = this.messagingOf(peer);
    if (!mayControl && messaging.isControl?.(type)) {
      throw new Problem(
        403,
        'insufficient_scope',
        `${type} is a control operation, which needs a token of scope admin.`,
      );
    }
    messaging.check(peer, { type, payload });
    const obstacle = await this.obstacleTo(peer, messaging, queue ?? false);

    const { messageExpirySeconds, immediateExpirySeconds } = this.settings;
    const {
      expiresInSeconds = queue || messaging.canBeDialled?.(peer) ? messageExpirySeconds : immediateExpirySeconds,
    } = dispatch;
    const receipt = await this.database.transaction(async (transaction): Promise<Receipt> => {
      const room = await this.store.roomFor(transaction, peerId);
      // A repeat gets its first answer, whatever has become of the peer since.
      const earlier = await this.earlierOne(transaction, peerId, dispatch);
      if (earlier) return earlier;
      if (obstacle) throw obstacle;
      if (room <= 0) throw queueFull(peerId, this.settings.maxQueuedMessages);
      const id = randomUUID();
      await this.store.insert(transaction, [
        { id, peerId, type, payload, idempotencyKey, expiresAt: this.clock.date(expiresInSeconds * 1000) },
      ]);
      return { id, status: 'queued' };
    });
    void this.signals.raise('messages');
    return receipt;
  }

  messagingOf({ protocol }: Peer): Messaging {
    const messaging = this.drivers.find(protocol)?.messaging;
    if (!messaging) throw new Problem(400, 'no_messages', `The hub cannot send messages to ${protocol} peers.`);
    return messaging;
  }

  async find(id: string): Promise<MessageEntity | null> {
    await this.store.bringUpToDate();
    return this.database.session(({ manager }) => manager.findOneBy(MessageEntity, { id }));
  }

  /** Newest first, and without their payloads. */
  async list({ peer, status, route }: MessageFilter, beforeSeq = Number.MAX_SAFE_INTEGER, limit: number) {
    await this.store.bringUpToDate();
    const where = {
      seq: LessThan(beforeSeq),
      ...(peer && { peerId: peer }),
      ...(status && { status }),
      ...(route && { routeId: route }),
    };
    const select = {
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
    return this.database.session(({ manager }) =>
      manager.find(MessageEntity, { select, where, order: { seq: 'DESC' }, take: limit }),
    );
  }

  private async obstacleTo(peer: Peer, messaging: Messaging, queue: boolean): Promise<Problem | undefined> {
    if (peer.revoked)
      return new Problem(409, 'peer_revoked', `The peer ${peer.id} is revoked, and will get no message again.`);
    if (queue) return undefined;
    if (this.panic.active) return new Problem(503, PANIC.reason, PANIC.detail);
    if (this.links.of(peer.id) || (peer.enabled && messaging.canBeDialled?.(peer))) return undefined;
    const [{ status } = { status: 'offline' }] = await this.presence.of([peer]);
    if (status !== 'offline') return undefined;
    return new Problem(
      409,
      'peer_offline',
      `The peer ${peer.id} is offline. Set queue to true (--queue) to keep the message until it returns.`,
    );
  }

  private async earlierOne(
    { manager }: Session,
    peerId: string,
    { idempotencyKey, type, payload }: Dispatch,
  ): Promise<Receipt | undefined> {
    const earlier =
      idempotencyKey === undefined ? null : await manager.findOneBy(MessageEntity, { peerId, idempotencyKey });
    if (!earlier) return undefined;
    if (earlier.type === type && earlier.payload === payload) return { id: earlier.id, status: earlier.status };
    throw Problem.conflict(
      'idempotency_key_reused',
      'Idempotency-Key',
      'was used for another message to this peer; give each message its own',
    );
  }
}

const queueFull = (peerId: string, cap: number) =>
  new Problem(
    429,
    'queue_full',
    `${cap} messages are waiting for ${peerId} already. Try again when it has taken some.`,
    { retryAfterSeconds: 5 },
  );
