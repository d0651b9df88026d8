import { Injectable } from '@nestjs/common';
import { HubClock } from '../../config/hub-clock.js';
import { RequestFailed } from '../../http/http-client.js';
import { codeOf } from '../../wire/errors.js';
import { isName } from '../../wire/text.js';
import type { SyncTarget } from '../federation-peer.js';
import { FederationSettings } from '../federation.settings.js';
import { isCrowded, pageOn, sinceOf, type TimestampPosition } from '../wire/timestamp-paging.js';
import type { ItemProblem } from './item-problems.service.js';
import { PeerHttpError, type PullAnswer, SyncClientService, UNPAGED } from './sync-client.service.js';

export type PullPosition = { cursor: string } | TimestampPosition;

export interface FetchedPage extends PullAnswer {
  /** Where to go on from, once the items are stored. */
  position: PullPosition;
  done: boolean;
  gaps: ItemProblem[];
}

/** Statuses of temporary failures, which do not show whether the node supports unpaged reads. */
const TRANSIENT_STATUSES = [401, 429, 502, 503, 504];

/** Fetches the next part of a peer's ledger: by cursor from another hub, and by timestamp from qontrek-engine. */
@Injectable()
export class PageFetcherService {
  constructor(
    private readonly client: SyncClientService,
    private readonly settings: FederationSettings,
    private readonly clock: HubClock,
  ) {}

  async fetch(target: SyncTarget, from: PullPosition, signal: AbortSignal): Promise<FetchedPage> {
    const { maxItems } = this.settings;
    const askedAt = this.clock.earliest();
    if (!('cursor' in from) && isCrowded(from, maxItems)) {
      const rest = await this.fetchRest(target, from, askedAt, signal);
      if (rest) return rest;
    }

    const query = 'cursor' in from ? { cursor: from.cursor } : { since: sinceOf(from) };
    const answer = await this.client.pull(target, { limit: maxItems, ...query }, signal);
    const { next_cursor: cursor, limit } = answer.body;
    if (isName(cursor, 2000)) return { ...answer, ...followCursor(from, cursor, answer), gaps: [] };

    const start = 'cursor' in from ? { newest: 0 } : from;
    const pageSize = typeof limit === 'number' && limit > 0 ? Math.min(limit, maxItems) : maxItems;
    const { gapAt, ...position } = pageOn(
      start,
      answer.items,
      pageSize,
      Math.min(askedAt, answer.answeredAt ?? askedAt),
    );
    if (gapAt === undefined) return { ...answer, position, done: position.since === undefined, gaps: [] };

    const rest = await this.fetchRest(target, start, askedAt, signal);
    if (rest) return rest;
    const message =
      `A whole page has the timestamp ${gapAt}, and the node did not give the rest of its ledger in one answer of at most ` +
      `${this.settings.maxUnpagedBytes} bytes. Any more items of that time were missed. Raise HANDFAST_FEDERATION_MAX_UNPAGED_BYTES, ` +
      `then: handfast federation sync ${target.peer.id} --restart`;
    return { ...answer, position, done: false, gaps: [{ reason: 'possible_gap', message, eventIds: [] }] };
  }

  /** All the rest in one answer. Undefined if the node does not do that, or if the answer is too large or too slow. */
  private async fetchRest(
    target: SyncTarget,
    from: TimestampPosition,
    askedAt: number,
    signal: AbortSignal,
  ): Promise<FetchedPage | undefined> {
    let answer: PullAnswer;
    try {
      answer = await this.client.pull(target, { limit: UNPAGED, since: sinceOf(from) }, signal);
    } catch (error) {
      if (!(error instanceof RequestFailed) || signal.aborted) throw error;
      const isConnectionError = codeOf(error.cause) !== undefined;
      if (error instanceof PeerHttpError ? TRANSIENT_STATUSES.includes(error.status) : isConnectionError) throw error;
      return undefined;
    }
    if (answer.body.limit !== UNPAGED) return undefined;
    const position = pageOn(from, answer.items, Infinity, Math.min(askedAt, answer.answeredAt ?? askedAt));
    return { ...answer, position, done: true, gaps: [] };
  }
}

function followCursor(
  from: PullPosition,
  cursor: string,
  { body, items }: PullAnswer,
): Pick<FetchedPage, 'position' | 'done'> {
  // It has cursors after all. Only a pass from the beginning finds what paging by timestamp missed.
  if (!('cursor' in from)) return { position: { cursor: '' }, done: false };
  const hasMore = body.has_more === true;
  if (hasMore && (cursor === from.cursor || items.length === 0))
    throw new RequestFailed('the peer reports more items, but gives no way to reach the next page');
  return { position: { cursor }, done: !hasMore };
}
