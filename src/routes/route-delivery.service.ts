import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { HubSettings } from '../config/hub.settings.js';
import type { NextStep } from '../database/keyed-workers.js';
import { AuthorityService } from '../events/authority.service.js';
import type { EventPage } from '../events/event-reader.service.js';
import type { StoredEvent } from '../events/event.entity.js';
import type { FollowerRun } from '../events/follower-workers.js';
import { FollowerContext } from '../events/follower.context.js';
import { Followers } from '../events/followers.js';
import type { NewMessageRow } from '../messages/message-intake.repository.js';
import { MessageIntakeService } from '../messages/message-intake.service.js';
import { MessageQueueService } from '../messages/message-queue.service.js';
import { idOfIdentity } from '../peers/peer.js';
import { maxEntries } from '../wire/lru.js';
import { RouteMessagesService } from './route-messages.service.js';
import type { RouteEntity } from './route.entity.js';
import { RouteRepository } from './route.repository.js';

const WAIT_FOR_ROOM_MS = 1000;
/** A member whose queue is full has this long to take half a queue's worth. After that, a route to a tag no longer waits for it. */
const WAIT_FOR_MEMBER_MS = 30_000;
/** One commit takes whole events until it has this many messages, or this many bytes. */
const STEP = { messages: 2000, bytes: 4 * 2 ** 20 };

/** Turns events into messages. The messages and the route's position commit together, so none is lost or made twice. */
@Injectable()
export class RouteDeliveryService {
  readonly followers: Followers<RouteEntity>;
  /** By identity, when a queue was found full, and how many messages it has made room for since. */
  private readonly congested = new LRUCache<string, { since: number; taken: number }>(maxEntries(100_000));

  constructor(
    private readonly settings: HubSettings,
    private readonly context: FollowerContext,
    private readonly routeMessages: RouteMessagesService,
    private readonly messageQueue: MessageQueueService,
    private readonly intake: MessageIntakeService,
    private readonly authority: AuthorityService,
    repository: RouteRepository,
  ) {
    this.followers = new Followers(
      { name: 'route', repository, handle: (...given) => this.forward(...given) },
      context,
    );
  }

  private async forward(
    route: RouteEntity,
    { events, throughSeq }: EventPage,
    { lease }: FollowerRun,
  ): Promise<NextStep> {
    // The targets must be at least as new as the events.
    await this.context.registry.refresh();
    const routed = await this.route(route, events);
    const { stored, isHeldBack } = await lease.transaction(async (transaction) => {
      const rooms = await this.intake.roomFor(transaction, routed.flat());
      const fitting = this.fit(route, routed, rooms);
      const position = (events[fitting.length]?.seq ?? throughSeq + 1) - 1;
      const rows = fitting.flat();
      if (await this.followers.save(transaction, route, events[0]?.seq ?? throughSeq, { position }))
        await this.intake.insertWithin(transaction, rows);
      return { stored: rows, isHeldBack: fitting.length < routed.length };
    });
    for (const identity of new Set(stored.flatMap(({ peerId }) => peerId ?? [])))
      this.messageQueue.announce(idOfIdentity(identity));
    return isHeldBack ? WAIT_FOR_ROOM_MS : 'more';
  }

  /** The messages of the first events, as many as make one step. */
  private async route(route: RouteEntity, events: StoredEvent[]): Promise<NewMessageRow[][]> {
    const judged: StoredEvent[] = [];
    for (const event of events) judged.push({ ...event, ...(await this.authority.provenanceOf(event)) });
    const revocations = await this.authority.whyEachRevoked(judged);
    const routed: NewMessageRow[][] = [];
    let [count, bytes] = [0, 0];
    for (const [index, event] of judged.entries()) {
      if (count >= STEP.messages || bytes >= STEP.bytes) break;
      const messages = this.routeMessages.messagesFor(route, { ...event, revocation: revocations[index] });
      routed.push(messages);
      count += messages.length;
      bytes += messages.length * event.payload.length;
    }
    return routed;
  }

  /**
   * The messages of the first events that there is room for. A full queue holds a route to one peer back, and nothing is lost.
   * In a route to a tag it would hold up all other members, so there its messages fail after a while.
   */
  private fit({ toTag }: RouteEntity, routed: NewMessageRow[][], rooms: Map<string, number>): NewMessageRow[][] {
    const now = this.context.clock.elapsed();
    // All that are full now wait together, or each would hold the route up in its turn.
    for (const [identity, room] of rooms)
      if (room === 0 && !this.congested.has(identity)) this.congested.set(identity, { since: now, taken: 0 });
    const enough = this.settings.maxQueuedMessages / 2;
    for (const [identity, room] of rooms)
      if (room + (this.congested.get(identity)?.taken ?? 0) >= enough) this.congested.delete(identity);
    const fitting: NewMessageRow[][] = [];
    for (const messages of routed) {
      for (const message of messages) {
        const { peerId: identity, error } = message;
        if (identity === null || error) continue;
        // A peer that has only just been removed has no room.
        const room = rooms.get(identity) ?? 0;
        const congestion = this.congested.get(identity);
        if (room > 0) {
          rooms.set(identity, room - 1);
          if (congestion) congestion.taken++;
        } else if (toTag !== null && congestion && now - congestion.since >= WAIT_FOR_MEMBER_MS) {
          message.error = `The queue of ${idOfIdentity(identity)} stayed full, so the route went on without it.`;
        } else {
          if (!congestion) this.congested.set(identity, { since: now, taken: 0 });
          return fitting;
        }
      }
      fitting.push(messages);
    }
    return fitting;
  }
}
