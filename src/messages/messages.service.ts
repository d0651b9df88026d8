import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { HubSettings } from '../config/hub.settings.js';
import { Problem } from '../http/problem.js';
import { LinksService } from '../links/links.service.js';
import { PANIC, PanicService } from '../peers/panic.service.js';
import { noSuchPeer, PeerRegistryService } from '../peers/peer-registry.service.js';
import type { Peer } from '../peers/peer.js';
import { PresenceService } from '../peers/presence.service.js';
import { type Messaging, ProtocolDriversService } from '../peers/protocol-drivers.service.js';
import type { BatchItem, BatchMessage, BatchReceipt } from '../wire/api.js';
import { coalesce } from '../wire/async.js';
import type { Publisher } from '../wire/authority.js';
import { distinctTags, type TagLimit } from '../wire/tags.js';
import { whyTooLarge } from './fan-out.js';
import { type CheckedMessage, MessageIntakeService, type MessageReceipt } from './message-intake.service.js';

export interface SendRequest {
  type: string;
  /** JSON text. */
  payload: string;
  queue?: boolean;
  expiresInSeconds?: number;
  idempotencyKey?: string;
  mayControl: boolean;
  /** The sender's tag restriction. A peer outside it is treated as one that does not exist. */
  withinTags?: TagLimit;
  /** A control operation that is still queued fails once its publisher has been revoked. */
  publisher?: Publisher;
}

/** The one way out to a peer. A message is stored before anything is sent. */
@Injectable()
export class MessagesService {
  /** Peers without a link on this replica, whose status the next query has to find out. */
  private unlinked = { peers: new Map<string, Peer>(), offline: new Set<string>() };
  private readonly findOffline = coalesce(async () => {
    const { peers, offline } = this.unlinked;
    this.unlinked = { peers: new Map(), offline: new Set() };
    for (const { id, status } of await this.presence.of([...peers.values()], { withRefusals: false }))
      if (status === 'offline') offline.add(id);
  });

  constructor(
    private readonly intake: MessageIntakeService,
    private readonly registry: PeerRegistryService,
    private readonly drivers: ProtocolDriversService,
    private readonly links: LinksService,
    private readonly presence: PresenceService,
    private readonly panic: PanicService,
    private readonly settings: HubSettings,
    private readonly clock: HubClock,
  ) {}

  async send(peerId: string, request: SendRequest): Promise<MessageReceipt> {
    const [outcome = noSuchPeer(peerId)] = await this.sendAll([{ ...request, peerId }]);
    if (outcome instanceof Problem) throw outcome;
    return outcome;
  }

  /** Gives an outcome for each message, in order. One that is refused stops no other. */
  async sendAll(requests: (SendRequest & { peerId: string })[]): Promise<(MessageReceipt | Problem)[]> {
    // Another replica may have added the peer a moment ago.
    if (requests.some(({ peerId, withinTags }) => !this.registry.visible(peerId, withinTags)))
      await this.registry.refresh();
    const offline = await this.offlineAmong(requests.filter(({ queue }) => !queue).map(({ peerId }) => peerId));
    const checked = requests.map((request) => {
      try {
        return this.check(request.peerId, request, offline);
      } catch (error) {
        if (error instanceof Problem) return error;
        throw error;
      }
    });
    const stored = (
      await this.intake.add(checked.filter((each): each is CheckedMessage => !(each instanceof Problem)))
    ).values();
    return checked.map((each) => (each instanceof Problem ? each : (stored.next().value as MessageReceipt | Problem)));
  }

  /** Like `sendAll`, with one item for each recipient of each message. */
  async sendBatch(
    messages: (BatchMessage & { payload: string })[],
    sender: Pick<SendRequest, 'mayControl' | 'publisher' | 'withinTags'>,
  ): Promise<BatchReceipt> {
    const tags = distinctTags(messages.flatMap(({ tag }) => tag ?? []));
    // A peer that has just enrolled on another replica must not miss the broadcast.
    if (tags.length > 0) await this.registry.refresh();
    const members = new Map(
      tags.map((tag) => [tag, this.registry.withTag(tag, sender.withinTags).map(({ id }) => id)]),
    );
    const recipientsOf = ({ peer, tag = '' }: BatchMessage) => (peer === undefined ? (members.get(tag) ?? []) : [peer]);
    const excess =
      tags.length > 0 &&
      whyTooLarge(messages.map((message) => ({ count: recipientsOf(message).length, payload: message.payload })));
    if (excess) throw Problem.invalid({ field: 'messages', message: excess });

    const { mayControl, publisher, withinTags } = sender;
    const requests = messages.flatMap((message) => {
      const { type, payload, queue, expiresInSeconds, idempotencyKey } = message;
      return recipientsOf(message).map((peerId) => ({
        peerId,
        type,
        payload,
        queue,
        expiresInSeconds,
        idempotencyKey,
        mayControl,
        publisher,
        withinTags,
      }));
    });
    const items = (await this.sendAll(requests)).map((outcome, index): BatchItem => {
      const peerId = requests[index]?.peerId ?? '';
      return outcome instanceof Problem
        ? { peerId, error: { code: outcome.code, detail: outcome.message } }
        : { peerId, id: outcome.id, status: outcome.status };
    });
    const warnings = tags
      .filter((tag) => members.get(tag)?.length === 0)
      .map((tag) => `No peer has the tag ${tag}, so nothing was sent to it.`);
    return { items, warnings: warnings.length > 0 ? warnings : undefined };
  }

  messagingOf({ protocol }: Peer): Messaging {
    const messaging = this.drivers.find(protocol)?.messaging;
    if (!messaging) throw new Problem(400, 'no_messages', `The hub cannot send messages to ${protocol} peers.`);
    return messaging;
  }

  private check(peerId: string, request: SendRequest, offline: ReadonlySet<string>): CheckedMessage {
    const { type, payload, queue, idempotencyKey, mayControl } = request;
    const peer = this.registry.visible(peerId, request.withinTags);
    if (!peer) throw noSuchPeer(peerId);
    const messaging = this.messagingOf(peer);
    const isControl = messaging.isControl?.(type);
    if (isControl && !mayControl)
      throw new Problem(
        403,
        'insufficient_scope',
        `${type} is a control operation, which needs a token of scope admin.`,
      );
    messaging.check(peer, { type, payload });

    const { messageExpirySeconds, immediateExpirySeconds } = this.settings;
    const {
      expiresInSeconds = queue || messaging.canBeDialled?.(peer) ? messageExpirySeconds : immediateExpirySeconds,
    } = request;
    return {
      peer,
      type,
      payload,
      idempotencyKey,
      authority: isControl ? request.publisher?.authorize(type) : undefined,
      expiresAt: this.clock.date(expiresInSeconds * 1000),
      obstacle: this.obstacleTo(peer, queue ?? false, offline),
    };
  }

  private async offlineAmong(peerIds: string[]): Promise<ReadonlySet<string>> {
    const { peers, offline } = this.unlinked;
    let hasToAsk = false;
    for (const id of peerIds) {
      const peer = this.links.of(id) ? undefined : this.registry.get(id);
      if (!peer || (peer.enabled && this.drivers.find(peer.protocol)?.messaging?.canBeDialled?.(peer))) continue;
      peers.set(id, peer);
      hasToAsk = true;
    }
    if (!hasToAsk) return new Set();
    await this.findOffline();
    return offline;
  }

  private obstacleTo(peer: Peer, queue: boolean, offline: ReadonlySet<string>): Problem | undefined {
    if (peer.revoked)
      return new Problem(409, 'peer_revoked', `The peer ${peer.id} is revoked, and will get no message again.`);
    if (queue) return undefined;
    if (this.panic.active) return new Problem(503, PANIC.reason, PANIC.detail);
    if (!offline.has(peer.id)) return undefined;
    return new Problem(
      409,
      'peer_offline',
      `The peer ${peer.id} is offline. Set queue to true (--queue) to keep the message until it returns.`,
    );
  }
}
