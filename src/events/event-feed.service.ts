import { Injectable } from '@nestjs/common';
import { SignalService } from '../database/signal.service.js';
import { coalesce } from '../wire/async.js';
import { type LogFilter, matches } from './event-filter.js';
import { type EventPage, EventReaderService } from './event-reader.service.js';
import type { StoredEvent } from './event.entity.js';

const RECENT_EVENTS = 2000;
const RECENT_BYTES = 4 * 2 ** 20;
const PAGE_EVENTS = 200;
const PAGE_BYTES = 2 ** 19;

const sizeOf = ({ payload, meta }: StoredEvent) => payload.length + meta.length;

/**
 * For those who follow the log. The newest events are read once and kept, so that all readers at the head share one
 * query. A reader that has fallen further behind gets its own.
 */
@Injectable()
export class EventFeedService {
  private readonly listeners = new Set<() => void>();
  /** The events after `afterSeq`, without a gap. */
  private recent: StoredEvent[] = [];
  private afterSeq?: number;
  private bytes = 0;
  private refreshed?: Promise<void>;
  private readonly refresh = coalesce(() => this.readHead());

  constructor(
    private readonly reader: EventReaderService,
    signals: SignalService,
  ) {
    signals.watch('events', () => {
      this.invalidate();
      for (const listener of this.listeners) listener();
      return Promise.resolve();
    });
  }

  /** Calls the listener whenever there may be new events, and at each poll. Returns a function that unsubscribes. */
  onChange(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  /** The log has moved on, so the next read looks at its head again. */
  invalidate(): void {
    this.refreshed = undefined;
  }

  async read(afterSeq: number, filter: LogFilter): Promise<EventPage> {
    await (this.refreshed ??= this.refresh());
    const skip = afterSeq - (this.afterSeq ?? Infinity);
    if (skip < 0 || skip > this.recent.length) return this.reader.read(afterSeq, filter, PAGE_EVENTS, PAGE_BYTES);

    const page: EventPage = { events: [], throughSeq: afterSeq, hasMore: false };
    let bytes = 0;
    for (const event of this.recent.slice(skip)) {
      if (page.events.length === PAGE_EVENTS || bytes >= PAGE_BYTES) return { ...page, hasMore: true };
      page.throughSeq = event.seq;
      if (!matches(event, filter)) continue;
      page.events.push(event);
      bytes += sizeOf(event);
    }
    return page;
  }

  /** After a burst too large to keep, it starts afresh at the head instead of reading what perhaps no filter wants. */
  private async readHead(): Promise<void> {
    const { afterSeq } = this;
    const page =
      afterSeq === undefined
        ? undefined
        : await this.reader
            .read(afterSeq + this.recent.length, {}, RECENT_EVENTS / 2, RECENT_BYTES)
            .catch(() => undefined);
    if (afterSeq === undefined || !page || page.hasMore) {
      const { lastSeq } = await this.reader.bounds();
      this.afterSeq = lastSeq;
      this.recent = [];
      this.bytes = 0;
      return;
    }
    this.recent.push(...page.events);
    this.bytes += page.events.reduce((sum, event) => sum + sizeOf(event), 0);
    let dropped = 0;
    for (const event of this.recent) {
      const fits = this.recent.length - dropped <= RECENT_EVENTS && this.bytes <= RECENT_BYTES;
      if (fits && event.seq > page.prunedThrough) break;
      this.bytes -= sizeOf(event);
      dropped++;
    }
    this.recent.splice(0, dropped);
    this.afterSeq = afterSeq + dropped;
  }
}
