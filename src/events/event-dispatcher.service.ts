import { Injectable } from '@nestjs/common';
import { setTimeout as delay } from 'node:timers/promises';
import { BackgroundService } from '../database/background.service.js';
import { SignalService } from '../database/signal.service.js';
import { EventFeedService } from './event-feed.service.js';
import { type LogFilter, matches, tagsOf } from './event-filter.js';
import { type EventKind, EventRepository } from './event.repository.js';

/** After a read that woke nobody, the next waits this long. Publishers then do not pay for filters that match none of their events. */
const REST_MS = 10;

export interface Subscription {
  /** No event that matches lies between this and the dispatcher's `throughSeq`. Infinite until the dispatcher has looked. */
  readonly matchedThrough: number;
  close(): void;
}

interface Subscriber extends Subscription {
  matchedThrough: number;
  filter: LogFilter;
  wake(): void;
}

/** Each filter is indexed by its most selective field, so an event is compared with few filters. */
function keyOf({ peer, tag, type, protocol }: LogFilter): string {
  if (peer !== undefined) return `peer ${peer}`;
  if (tag !== undefined) return `tag ${tag}`;
  if (type !== undefined) return `type ${type}`;
  return protocol === undefined ? 'all' : `protocol ${protocol}`;
}

const keysOf = (kind: EventKind) => [
  `peer ${kind.peerId ?? ''}`,
  ...tagsOf(kind).map((tag) => `tag ${tag}`),
  `type ${kind.type}`,
  `protocol ${kind.protocol}`,
  'all',
];

/** Looks once at what is new in the log, without the payloads, and wakes only the consumers, webhooks and routes that it concerns. */
@Injectable()
export class EventDispatcherService {
  private readonly subscribers = new Map<string, Set<Subscriber>>();
  private readonly look: () => Promise<void>;
  private isBehind = false;
  private isLooking = false;
  /** How far it has looked. Undefined while nobody subscribes. */
  throughSeq?: number;

  constructor(
    private readonly repository: EventRepository,
    private readonly feed: EventFeedService,
    private readonly background: BackgroundService,
    signals: SignalService,
  ) {
    this.look = signals.watch('events', () => {
      this.isBehind = true;
      // An append's announcement does not wait for this.
      if (!this.isLooking) void background.run('Dispatching events', () => this.catchUp());
      return Promise.resolve();
    });
  }

  /** `wake` is called when `matchedThrough` has changed. */
  subscribe(filter: LogFilter, wake: () => void): Subscription {
    const key = keyOf(filter);
    const others = this.subscribers.get(key) ?? new Set();
    const subscriber: Subscriber = {
      filter,
      wake,
      matchedThrough: this.throughSeq ?? Infinity,
      close: () => {
        if (others.delete(subscriber) && others.size === 0) this.subscribers.delete(key);
      },
    };
    this.subscribers.set(key, others.add(subscriber));
    if (this.throughSeq === undefined) void this.background.run('Dispatching events', this.look);
    return subscriber;
  }

  private async catchUp(): Promise<void> {
    this.isLooking = true;
    try {
      while (this.isBehind && !this.background.stopping.aborted) {
        this.isBehind = false;
        if (this.subscribers.size === 0) this.throughSeq = undefined;
        else if (this.throughSeq === undefined) this.startAt((await this.repository.bounds()).lastSeq);
        else await this.lookAfter(this.throughSeq);
      }
    } finally {
      this.isLooking = false;
    }
  }

  private startAt(lastSeq: number): void {
    this.throughSeq = lastSeq;
    const all = [...this.subscribers.values()].flatMap((subscribers) => [...subscribers]);
    for (const subscriber of all) subscriber.matchedThrough = lastSeq;
    this.wake(all);
  }

  private async lookAfter(afterSeq: number): Promise<void> {
    const { kinds, throughSeq, lastSeq } = await this.repository.kindsAfter(afterSeq);
    if (lastSeq < afterSeq) return this.startAt(lastSeq);
    const woken = new Set<Subscriber>();
    for (const kind of kinds) {
      for (const key of keysOf(kind)) {
        for (const subscriber of this.subscribers.get(key) ?? []) {
          if (!matches(kind, subscriber.filter)) continue;
          subscriber.matchedThrough = Math.max(subscriber.matchedThrough, kind.seq);
          woken.add(subscriber);
        }
      }
    }
    this.throughSeq = throughSeq;
    this.wake([...woken]);
    if (throughSeq < lastSeq) this.isBehind = true;
    else if (woken.size === 0 && kinds.length > 0) await delay(REST_MS);
  }

  private wake(subscribers: Subscriber[]): void {
    if (subscribers.length > 0) this.feed.invalidate();
    for (const subscriber of subscribers) subscriber.wake();
  }
}
