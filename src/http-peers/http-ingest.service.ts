import { Injectable } from '@nestjs/common';
import { hash } from 'node:crypto';
import { HubClock } from '../config/hub-clock.js';
import { hourOf } from '../database/idempotency-pruner.service.js';
import { appendKind } from '../events/append.repository.js';
import { EventLogService } from '../events/event-log.service.js';
import type { NewEvent } from '../events/event.entity.js';
import { GroupCommitQueue } from '../events/group-commit-queue.js';
import { Problem } from '../http/problem.js';
import type { Peer } from '../peers/peer.js';
import { assertMayPublish, type Publisher } from '../wire/authority.js';
import { EVENT_IDS_RECORD, EventIdRepository, type NewEventId } from './event-id.repository.js';
import { HTTP } from './http-peers.settings.js';
import type { PublishedEvent } from './wire/api.js';
import type { PostedEvent } from './wire/events.js';

const APPEND = appendKind(HTTP, {}, EVENT_IDS_RECORD);
/** What an event costs a group besides its payload. */
const BYTES_AROUND_PAYLOAD = 1000;

interface Post {
  peer: Peer;
  publisher: Publisher;
  events: PostedEvent[];
}

/** Where an event stands: at `seq` in the log, or at the place `number` of the append that is being made. */
type Place = { digest: string } & ({ seq: number } | { number: number });

const keyOf = (sender: string, givenId: string) => `${sender} ${givenId}`;
const digestOf = ({ type, payload }: PostedEvent) => hash('sha256', `${type}\n${payload}`).slice(0, 32);

/** Appends the events of HTTP peers. Each request is stored whole, or not at all. */
@Injectable()
export class HttpIngestService {
  private readonly queue = new GroupCommitQueue<Post, PublishedEvent[] | Problem>(
    (posts, attempt) => this.write(posts, attempt),
    { authorize: ({ publisher }) => assertMayPublish(publisher) },
  );

  constructor(
    private readonly log: EventLogService,
    private readonly ids: EventIdRepository,
    private readonly clock: HubClock,
  ) {}

  /** Resolves after the commit. It throws `AccessLost` if the peer may not publish. */
  async publish(post: Post): Promise<PublishedEvent[]> {
    const bytes = post.events.reduce((sum, { payload }) => sum + payload.length + BYTES_AROUND_PAYLOAD, 0);
    const outcome = await this.queue.submit(post, { bytes });
    if (outcome instanceof Problem) throw outcome;
    return outcome;
  }

  /** Repeats are rare, so ids are looked up only after a conflict. */
  private async write(posts: Post[], attempt: number): Promise<(PublishedEvent[] | Problem)[]> {
    const places = attempt > 0 ? await this.findStored(posts) : new Map<string, Place>();
    const events: NewEvent[] = [];
    const ids: NewEventId[] = [];
    const decided = posts.map((post) => this.decide(post, places, events, ids));
    // A conflict within the group may be with an event that is itself refused, so check again against the stored ids.
    if (attempt === 0 && decided.some((each) => each instanceof Problem)) return this.write(posts, 1);
    const base = events.length > 0 ? (await this.log.append(APPEND, events, ids)) - 1 : 0;
    return decided.map((each) =>
      each instanceof Problem
        ? each
        : each.map(({ place, duplicate }) => ({
            eventId: String('seq' in place ? place.seq : base + place.number),
            duplicate,
          })),
    );
  }

  private async findStored(posts: Post[]): Promise<Map<string, Place>> {
    const given = posts.flatMap(({ peer, events }) =>
      events.flatMap(({ id }) => (id === undefined ? [] : { sender: peer.identity, givenId: id })),
    );
    return new Map((await this.ids.find(given)).map((row) => [keyOf(row.sender, row.givenId), row]));
  }

  /** Adds a request's new events to the append, unless one of its ids conflicts. */
  private decide(
    { peer, publisher, events: posted }: Post,
    places: Map<string, Place>,
    events: NewEvent[],
    ids: NewEventId[],
  ): { place: Place; duplicate: boolean }[] | Problem {
    const before = { events: events.length, ids: ids.length };
    const storedHour = hourOf(this.clock.steadyNow());
    const decided = [];
    for (const [index, event] of posted.entries()) {
      const { id, type, payload } = event;
      const digest = id === undefined ? '' : digestOf(event);
      const earlier = id === undefined ? undefined : places.get(keyOf(peer.identity, id));
      if (earlier && earlier.digest !== digest) {
        events.length = before.events;
        for (const { sender, givenId } of ids.splice(before.ids)) places.delete(keyOf(sender, givenId));
        return Problem.conflict(
          'id_reused',
          posted.length > 1 ? `events[${index}].id` : 'id',
          'was used for another event, so nothing was stored; give each event its own',
        );
      }
      const place = earlier ?? { digest, number: events.length + 1 };
      decided.push({ place, duplicate: earlier !== undefined });
      if (earlier) continue;
      events.push({
        peerId: peer.id,
        publisher,
        type,
        payload,
        meta: id === undefined ? '{}' : `{"id":${JSON.stringify(id)}}`,
      });
      if (id === undefined) continue;
      ids.push({ sender: peer.identity, givenId: id, digest, number: events.length, storedHour });
      places.set(keyOf(peer.identity, id), place);
    }
    return decided;
  }
}
