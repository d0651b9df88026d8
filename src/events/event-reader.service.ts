import { Injectable } from '@nestjs/common';
import { AccessSyncService } from '../database/access-sync.service.js';
import { HubIdentity } from '../database/hub-identity.js';
import type { Queries } from '../database/queries.js';
import type { Range } from '../database/steps.js';
import { badCursor } from '../http/paging.js';
import { Problem } from '../http/problem.js';
import { readAuthority } from '../wire/authority.js';
import { type LogFilter, matchesAll } from './event-filter.js';
import { EventSearchRepository } from './event-search.repository.js';
import type { StoredEvent } from './event.entity.js';
import { EventRepository, type EventRows, type LogBounds } from './event.repository.js';
import { PackedMetaService } from './packed-meta.service.js';

const MAX_PAGE_BYTES = 8 * 2 ** 20;
export const MAX_COUNTED = 100_000;
/** How far the times of neighbouring events may be out of order, as replicas have their own clocks and appends wait for a lock. */
const TIME_TOLERANCE_MS = 10_000;
const CURSOR = /^([0-9a-f]{12})-(\d{1,15})$/;

export const isCursor = (text: string): boolean => CURSOR.test(text);

export interface Backlog {
  /** It stops at `MAX_COUNTED`. */
  count: number;
  firstSeq?: number;
}

export interface EventPage {
  events: StoredEvent[];
  /** Where to go on from. On the last page it is the log's head, however few events the filter let through. */
  throughSeq: number;
  hasMore: boolean;
}

/** The reading end of the log, and its cursors. */
@Injectable()
export class EventReaderService {
  /** Neighbouring events mostly have one authority. */
  private last: { authority: string | null; json: string } = { authority: null, json: '' };

  constructor(
    private readonly packedMeta: PackedMetaService,
    private readonly search: EventSearchRepository,
    private readonly repository: EventRepository,
    private readonly access: AccessSyncService,
    private readonly identity: HubIdentity,
  ) {}

  cursorAt(seq: number): string {
    return this.identity.lastingIdOf(seq);
  }

  seqOf(cursor: string): number {
    const [, logId, seq] = CURSOR.exec(cursor) ?? [];
    if (!logId) throw badCursor();
    const shared = this.identity.sharedThrough(logId);
    if (Number(seq) <= (shared ?? -1)) return Number(seq);
    throw new Problem(
      400,
      'cursor_from_another_log',
      shared === undefined
        ? "The cursor belongs to another hub's database, or to events that a restore or a failover has undone. Start again without a cursor."
        : `A restore or a database failover has undone the last ${Number(seq) - shared} events up to this cursor. To read what has come since, use ${this.cursorAt(shared)}.`,
    );
  }

  bounds(transaction?: Queries): Promise<LogBounds> {
    return this.repository.bounds(transaction);
  }

  lastSeqsBefore(times: Date[]): Promise<number[]> {
    return this.repository.lastSeqsBefore(times);
  }

  /** Throws unless reading on from `afterSeq` misses nothing. */
  checkPosition(afterSeq: number, { lastSeq, prunedThrough }: LogBounds): void {
    if (afterSeq < prunedThrough) {
      const detail = `Retention has removed ${prunedThrough - afterSeq} events after this cursor.`;
      throw new Problem(
        410,
        'cursor_expired',
        `${detail} To read on from the oldest that is left, use ${this.cursorAt(prunedThrough)}.`,
      );
    }
    if (afterSeq > lastSeq) {
      throw new Problem(
        400,
        'cursor_ahead_of_log',
        'The cursor is past the end of the log, as happens when the database is rolled back, for example from a disk snapshot.',
      );
    }
  }

  /** `afterSeq`, or a later position if more than `count` matching events follow it. */
  async skipToLast(count: number, afterSeq: number | undefined, filter: LogFilter): Promise<number | undefined> {
    const { lastSeq: through, prunedThrough } = await this.bounds();
    const after = afterSeq ?? prunedThrough;
    const skipped = matchesAll(filter)
      ? through - count
      : (await this.search.findSeqs(filter, await this.narrowed({ after, through }, filter), count + 1, 'DESC'))[count];
    return skipped !== undefined && skipped > Math.max(after, prunedThrough) ? skipped : afterSeq;
  }

  /** The events after `afterSeq`, or from the oldest. A page of large events is shorter than `limit`. */
  async read(
    afterSeq: number | undefined,
    filter: LogFilter,
    limit: number,
    maxBytes = MAX_PAGE_BYTES,
  ): Promise<EventPage & Pick<LogBounds, 'prunedThrough'>> {
    const rows = matchesAll(filter)
      ? await this.repository.findAfter(afterSeq, limit + 1, maxBytes)
      : await this.findMatching(afterSeq, filter, limit + 1, maxBytes);
    // Whoever acts on these events must know of every revocation that came before them.
    await this.access.catchUpWith(rows.accessVersion);
    if (afterSeq !== undefined) this.checkPosition(afterSeq, rows);
    const events = rows.events.slice(0, limit);
    const last = events.at(-1);
    const hasMore = last !== undefined && rows.found > events.length;
    return { events, hasMore, throughSeq: hasMore ? last.seq : rows.lastSeq, prunedThrough: rows.prunedThrough };
  }

  /** These events, oldest first. The page ends early once it is large. */
  async readListed(seqs: number[]): Promise<StoredEvent[]> {
    const { events, accessVersion } = await this.repository.findBySeqs(seqs, MAX_PAGE_BYTES);
    await this.access.catchUpWith(accessVersion);
    return events;
  }

  async firstAfter(after: number, filter: LogFilter, through: number): Promise<number | undefined> {
    if (after >= through) return undefined;
    return matchesAll(filter) ? after + 1 : (await this.search.findSeqs(filter, { after, through }, 1, 'ASC'))[0];
  }

  async backlogAfter(after: number, filter: LogFilter, lastSeq: number): Promise<Backlog> {
    const firstSeq = await this.firstAfter(after, filter, lastSeq);
    if (firstSeq === undefined) return { count: 0 };
    const count = matchesAll(filter)
      ? lastSeq - after
      : await this.search.countAfter(filter, firstSeq - 1, MAX_COUNTED);
    return { count: Math.min(count, MAX_COUNTED), firstSeq };
  }

  async timeOf(seq: number | undefined): Promise<string | null> {
    const receivedAt = seq === undefined ? undefined : await this.repository.receivedAtOf(seq);
    return receivedAt?.toISOString() ?? null;
  }

  /** The part of a range that can hold events of the filter's times. */
  private async narrowed({ after, through }: Range, { since, until, beforeSeq = Infinity }: LogFilter): Promise<Range> {
    const seqAt = async (time: Date, offsetMs: number) =>
      (await this.lastSeqsBefore([new Date(time.getTime() + offsetMs)]))[0] ?? 0;
    return {
      after: since ? Math.max(after, await seqAt(since, -TIME_TOLERANCE_MS)) : after,
      through: Math.min(through, beforeSeq - 1, until ? await seqAt(until, TIME_TOLERANCE_MS) : Infinity),
    };
  }

  private async findMatching(
    afterSeq: number | undefined,
    filter: LogFilter,
    limit: number,
    maxBytes: number,
  ): Promise<EventRows> {
    for (;;) {
      const { lastSeq, prunedThrough } = await this.bounds();
      const seqs = await this.search.findSeqs(
        filter,
        await this.narrowed({ after: afterSeq ?? prunedThrough, through: lastSeq }, filter),
        limit,
        'ASC',
      );
      const rows = await this.repository.findBySeqs(seqs, maxBytes);
      // A reader without a cursor starts again if retention has removed some of these meanwhile.
      if (afterSeq !== undefined || rows.found === seqs.length) return { ...rows, lastSeq };
    }
  }

  /** An `EventDocument`, written directly because every way out passes through here. `more` is further members, each after a comma. */
  toJson(event: StoredEvent, more = ''): string {
    const { seq, protocol, peerId, type, payload, receivedAt, authority, tags } = event;
    const meta = this.packedMeta.jsonOf(event);
    const { stringify } = JSON;
    if (authority !== this.last.authority)
      this.last = { authority, json: authority === null ? '' : `,"authority":${stringify(readAuthority(authority))}` };
    return (
      `{"id":"${seq}","cursor":"${this.cursorAt(seq)}","protocol":${stringify(protocol)},"peerId":${stringify(peerId)},"type":${stringify(type)},` +
      `"payload":${payload},"receivedAt":"${receivedAt.toISOString()}","meta":${meta},"tags":[${tags === null ? '' : `"${tags.replaceAll(' ', '","')}"`}]${this.last.json}${more}}`
    );
  }
}
