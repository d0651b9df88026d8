import { Injectable } from '@nestjs/common';
import { HubClock } from '../../config/hub-clock.js';
import { EventReaderService } from '../../events/event-reader.service.js';
import { MetricsService } from '../../observability/metrics.service.js';
import { WarningsService } from '../../observability/warnings.service.js';
import { whyBarred } from '../../peers/peer.js';
import { coalesce } from '../../wire/async.js';
import type { SyncLinkEntity } from '../entities/sync-link.entity.js';
import { type SyncTarget, urlsOf } from '../federation-peer.js';
import { FederationSettings, ratesOf } from '../federation.settings.js';
import { LedgerRepository } from '../ledger/ledger.repository.js';
import type { LinkDocument } from '../wire/api.js';
import { ItemProblemsService } from './item-problems.service.js';
import type { PushPosition } from './push.service.js';
import { SyncLinkRepository } from './sync-link.repository.js';
import { SyncLinkService } from './sync-link.service.js';
import { SyncTargetsService } from './sync-targets.service.js';

/** How far past the position waiting items are counted. */
const COUNTED_EVENTS = 100_000;
const MINUTE_MS = 60_000;

/** Says how each push and pull is doing, and warns of a backlog while it can still be saved. */
@Injectable()
export class LinkHealthService {
  /** The links that are in use, or have been. Concurrent callers within one metrics scrape share one computation. */
  readonly all = coalesce(() => this.describeAll());

  constructor(
    private readonly problems: ItemProblemsService,
    private readonly links: SyncLinkRepository,
    private readonly states: SyncLinkService,
    private readonly targets: SyncTargetsService,
    private readonly ledger: LedgerRepository,
    private readonly events: EventReaderService,
    private readonly settings: FederationSettings,
    private readonly clock: HubClock,
    statusWarnings: WarningsService,
    metrics: MetricsService,
  ) {
    statusWarnings.register('federation_sync', async () => {
      // A peer's nodes share some of their warnings.
      const peerOf = new Map(
        (await this.all()).flatMap(({ peerId, warnings }) => warnings.map((each) => [each, peerId])),
      );
      return [...peerOf].map(([message, peerId]) => ({ subject: `peer ${peerId}`, message }));
    });
    metrics.gauge('federation_pull_problems', 'Pulled items that were set aside, and possible gaps.', [], async () => {
      const pulls = (await this.all()).filter(({ direction }) => direction === 'pull');
      // A peer's nodes share its problems.
      const byPeer = new Map(pulls.map(({ peerId, problems }) => [peerId, problems]));
      return [[{}, [...byPeer.values()].reduce((sum, problems) => sum + problems, 0)]];
    });
    metrics.gauge(
      'federation_undeliverable_items',
      'Items that could not be pushed to a node. They count until an operator clears them.',
      [],
      async () => [[{}, (await links.findAll()).reduce((sum, { undeliverable }) => sum + undeliverable, 0)]],
    );
    metrics.gauge(
      'federation_push_backlog_items',
      'Items that wait to be pushed; at_risk ones may pass the age limit first.',
      ['state'],
      async () => {
        const all = await this.all();
        const waiting = (atRisk: boolean) =>
          all.filter((link) => link.atRisk === atRisk).reduce((sum, link) => sum + link.waiting, 0);
        return [
          [{ state: 'safe' }, waiting(false)],
          [{ state: 'at_risk' }, waiting(true)],
        ];
      },
    );
  }

  private async describeAll(): Promise<LinkDocument[]> {
    const documents = [];
    for (const link of await this.links.findAll()) {
      const target = this.targets.find(`${link.peerId} ${link.url}`);
      const isUsed = target?.peer.settings[link.direction] === true || link.failures > 0 || link.succeededAt !== null;
      if (target && isUsed) documents.push(await this.describe(target, link));
    }
    return documents;
  }

  private async describe(target: SyncTarget, link: SyncLinkEntity): Promise<LinkDocument> {
    const { peerId, direction, url, failures, error, succeededAt, undeliverable } = link;
    const isPushing = direction === 'push' && target.peer.settings.push === true && !target.peer.revoked;
    const problems = await this.problems.count(target.peer, direction);
    const { waiting, oldestAgeMs } = isPushing ? await this.backlogOf(target, link) : { waiting: 0, oldestAgeMs: 0 };
    const name = urlsOf(target.peer).length > 1 ? `${peerId} at ${url}` : peerId;
    const remedy =
      link.takesBacklog === true || waiting === 0 ? undefined : this.remedyFor(target, link, waiting, oldestAgeMs);
    const warnings = [];
    if (remedy)
      warnings.push(
        `${waiting} items wait to be pushed to ${name}, and qontrek-engine refuses items that are older than ${this.settings.maxItemAgeMs / 1000} s. ${remedy}`,
      );
    if (link.takesBacklog && failures === 0 && oldestAgeMs > this.settings.maxItemAgeMs)
      warnings.push(
        `${waiting} items wait to be pushed to ${name}, the oldest for ${Math.floor(oldestAgeMs / MINUTE_MS)} minutes. None is lost. To send them faster, raise itemsPerMinute and requestsPerMinute on both hubs.`,
      );
    const advice = `See why with: handfast federation problems. Once the cause is fixed: handfast federation problems retry ${peerId}. To discard the problems: handfast federation problems clear ${peerId}`;
    if (undeliverable > 0)
      warnings.push(`${undeliverable} items could not be pushed to ${name}, and are undeliverable. ${advice}`);
    if (direction === 'pull' && problems > 0)
      warnings.push(`Items of ${peerId} were set aside or may have been missed (${problems} problems). ${advice}`);
    return {
      peerId,
      direction,
      url,
      healthy: failures === 0 && warnings.length === 0,
      circuit: this.states.isOpen(link) ? 'open' : 'closed',
      failures,
      error,
      succeededAt: succeededAt?.toISOString() ?? null,
      problems,
      waiting,
      atRisk: remedy !== undefined,
      undeliverable,
      warnings,
    };
  }

  private async backlogOf(
    target: SyncTarget,
    { position, resend }: SyncLinkEntity,
  ): Promise<{ waiting: number; oldestAgeMs: number }> {
    const { after } = JSON.parse(position) as PushPosition;
    const through = Math.min((await this.events.bounds()).lastSeq, after + COUNTED_EVENTS);
    const filter = { after, through, visibleTo: target.peer, newTo: target };
    const [oldest] = await this.ledger.findInRange(filter, 1);
    if (!oldest) return { waiting: resend.length, oldestAgeMs: 0 };
    return {
      waiting: resend.length + (await this.ledger.countInRange(filter)),
      oldestAgeMs: this.clock.now() - oldest.timestamp,
    };
  }

  /** Undefined if the backlog will go out in time, even if all of it is as old as its first item. */
  private remedyFor(
    { peer }: SyncTarget,
    { failures }: SyncLinkEntity,
    waiting: number,
    oldestAgeMs: number,
  ): string | undefined {
    const { maxItemAgeMs, maxItems } = this.settings;
    const { requestsPerMinute, itemsPerMinute } = ratesOf(peer, this.settings);
    const minutesLeft = Math.floor((maxItemAgeMs - oldestAgeMs) / MINUTE_MS);
    if (whyBarred(peer)) return `Enable the peer: handfast peers update ${peer.id} --enable`;
    if (failures > 0)
      return `Restore its link within ${Math.max(0, Math.floor((maxItemAgeMs - oldestAgeMs) / 1000))} s.`;
    if (waiting <= minutesLeft * Math.min(itemsPerMinute, requestsPerMinute * maxItems)) return undefined;
    // qontrek-engine accepts ten full batches a minute.
    const items = Math.max(10 * maxItems, itemsPerMinute, Math.ceil(waiting / Math.max(1, minutesLeft)));
    const requests = Math.max(requestsPerMinute, Math.ceil(items / maxItems));
    return `At the current rate limit, some will be too old before they are sent. Raise the limit, if the node allows that: handfast peers update ${peer.id} --set itemsPerMinute=${items} --set requestsPerMinute=${requests}`;
  }
}
