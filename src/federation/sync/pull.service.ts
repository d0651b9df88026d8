import { Injectable } from '@nestjs/common';
import { HubClock } from '../../config/hub-clock.js';
import { AccessSyncService } from '../../database/access-sync.service.js';
import { BackgroundService } from '../../database/background.service.js';
import { DatabaseService, type DbSession } from '../../database/database.service.js';
import { isUniqueViolation } from '../../database/errors.js';
import { KeyedWorkers, type NextStep } from '../../database/keyed-workers.js';
import { type Lease, LeaseService } from '../../database/lease.service.js';
import { SignalService } from '../../database/signal.service.js';
import { chunksOf } from '../../database/steps.js';
import { RequestFailed } from '../../http/http-client.js';
import { PeerRegistryService } from '../../peers/peer-registry.service.js';
import { AccessLost } from '../../wire/authority.js';
import { itemTexts } from '../../wire/json-text.js';
import { type FederationPeerSettings, type SyncTarget, urlTag } from '../federation-peer.js';
import { FEDERATION, FederationSettings } from '../federation.settings.js';
import type { PullCounts, PullProgress } from '../wire/api.js';
import { ItemImportService } from './item-import.service.js';
import { ItemProblemsService } from './item-problems.service.js';
import { PageFetcherService, type PullPosition } from './page-fetcher.service.js';
import { NO_ANSWER, PeerHttpError, redact } from './sync-client.service.js';
import { type LinkState, PositionMoved, SyncLinkService } from './sync-link.service.js';
import { SyncTargetsService, targetKey } from './sync-targets.service.js';

// If a peer never runs out of pages, the pull pauses after this many in a row that brought nothing new.
const MAX_PAGES_WITHOUT_NEWS = 2000;
const NOTHING: PullCounts = { received: 0, skipped: 0, refused: 0 };

type Runner = Pick<Lease, 'transaction' | 'ended'>;

/** `failure` comes with how long to pause. `isBusy` marks a peer that only asks for that pause. */
export type PageResult = PullProgress & { failure?: string; pauseMs?: number; isBusy?: boolean };

/** Reads peers' ledgers, a page at a time. The position commits with the rows, so a page is never missed or doubled. */
@Injectable()
export class PullService {
  private readonly pagesWithoutNews = new Map<string, number>();
  private readonly cursorsWithoutNews = new Map<string, Set<string>>();

  constructor(
    private readonly access: AccessSyncService,
    registry: PeerRegistryService,
    private readonly targets: SyncTargetsService,
    private readonly states: SyncLinkService,
    private readonly fetcher: PageFetcherService,
    private readonly importer: ItemImportService,
    private readonly problems: ItemProblemsService,
    private readonly database: DatabaseService,

    private readonly settings: FederationSettings,
    private readonly background: BackgroundService,
    private readonly clock: HubClock,
    leases: LeaseService,
    signals: SignalService,
  ) {
    const pulling = registry.follow<FederationPeerSettings>(FEDERATION, ({ settings }) => settings.pull === true);
    const workers = new KeyedWorkers(
      { name: 'federation pull', keys: () => targets.keysOf(pulling), step: (id, lease) => this.step(id, lease) },
      leases,
      background,
      clock,
    );
    signals.watch('panic', () => Promise.resolve(workers.wakeAll()));
    registry.onChange((id) => {
      if (pulling.has(id)) for (const key of targets.keysOf([id])) workers.wake(key, { hurry: true });
    });
  }

  /**
   * Pulls one page on this replica, at an operator's request. The leased job may be pulling too, but a page commits
   * only if the stored position has not moved.
   */
  pullNow(target: SyncTarget, fromBeginning: boolean): Promise<PageResult> {
    return this.pullPage(
      target,
      { ended: this.background.stopping, transaction: (work) => this.database.transaction(work) },
      fromBeginning,
    );
  }

  private async step(key: string, lease: Lease): Promise<NextStep> {
    await this.access.confirm();
    const target = this.targets.find(key);
    if (!target?.peer.settings.pull || this.importer.whyImportRefused(target.peer)) return 'idle';
    const { pullIntervalSeconds = this.settings.pullIntervalSeconds } = target.peer.settings;
    const { received, done, pauseMs } = await this.pullPage(target, lease, false);
    const withoutNews = received > 0 ? 0 : (this.pagesWithoutNews.get(key) ?? 0) + 1;
    this.pagesWithoutNews.set(key, withoutNews);
    if (pauseMs === undefined && !done && withoutNews < MAX_PAGES_WITHOUT_NEWS) return 'more';
    this.pagesWithoutNews.delete(key);
    return pauseMs ?? pullIntervalSeconds * 1000;
  }

  private async pullPage(target: SyncTarget, runner: Runner, fromBeginning: boolean): Promise<PageResult> {
    const state = await this.states.load<PullPosition>(target, 'pull', { cursor: '' });
    const unfinished = { ...NOTHING, done: false, progress: null };
    if (fromBeginning) this.cursorsWithoutNews.delete(targetKey(target));
    try {
      return await this.fetchAndStore(target, state, fromBeginning ? { cursor: '' } : state.position, runner);
    } catch (error) {
      // Another writer came between; the next turn sees what it wrote.
      if (
        error instanceof PositionMoved ||
        error instanceof AccessLost ||
        isUniqueViolation(error) ||
        runner.ended.aborted
      )
        return unfinished;
      if (!(error instanceof RequestFailed)) throw error;
      const { waitMs, body } = error instanceof PeerHttpError ? error : NO_ANSWER;
      if (body.error === 'stale_cursor' && body.pruned === true) {
        const message = `The peer's retention removed items before they were pulled. This was noticed at ${this.clock.date().toISOString()}.`;
        await this.problems.record(undefined, target.peer, 'pull', [{ reason: 'possible_gap', message, eventIds: [] }]);
      }
      // The peer's ledger was rebuilt or pruned. Reading it again doubles nothing.
      if (body.error === 'stale_cursor' && !fromBeginning) return this.pullPage(target, runner, true);
      const failure = `${error.message}.`;
      return { ...unfinished, failure, ...(await this.states.pauseAfter(runner, state, failure, waitMs)) };
    }
  }

  private async fetchAndStore(
    target: SyncTarget,
    state: LinkState<PullPosition>,
    from: PullPosition,
    runner: Runner,
  ): Promise<PullProgress> {
    const { peer } = target;
    const { text, body, position, done, gaps } = await this.fetcher.fetch(target, from, runner.ended);
    const finish = async (transaction: DbSession) => {
      await this.problems.record(transaction, peer, 'pull', gaps);
      await this.states.move(transaction, state, position, { answered: true });
    };

    // An unpaged answer is stored in parts, and the position moves with the last.
    const parts = [...chunksOf(itemTexts(text), this.settings.maxItems)];
    const last = parts.pop() ?? [];
    const counts = { ...NOTHING };
    for (const part of [...parts, last]) {
      // The peer may have been revoked while it was answering.
      const stored = await this.access.retryIfStale(() =>
        this.store(target, part, runner, part === last ? finish : undefined),
      );
      for (const name of ['received', 'skipped', 'refused'] as const) counts[name] += stored[name];
    }
    this.throwIfCursorRepeats(targetKey(target), done || counts.received > 0 ? undefined : position);
    await this.states.succeeded(peer, state);
    return {
      ...counts,
      done,
      progress: done ? 1 : typeof body.progress === 'number' ? Math.min(1, Math.max(0, body.progress)) : null,
    };
  }

  private async store(
    { peer, url }: SyncTarget,
    texts: string[],
    runner: Runner,
    alongside?: (transaction: DbSession) => Promise<void>,
  ): Promise<PullCounts> {
    const page = { ...this.importer.inspect(peer, texts), pulledFrom: urlTag(url) };
    const hasErrors = page.candidates.some((candidate) => 'error' in candidate);
    if (hasErrors && (await this.problems.setAsideExceeds(peer, this.settings.maxSetAsideBytes))) {
      throw new RequestFailed(
        `too many of its items are set aside. Fix the cause, then: handfast federation problems retry ${peer.id}`,
      );
    }
    return this.importer.store(runner, page, async (transaction, refusals) => {
      const setAside = refusals.map(({ index, ...problem }) => ({
        ...problem,
        item: redact(peer, texts[index] ?? 'null'),
      }));
      await this.problems.record(transaction, peer, 'pull', setAside);
      await alongside?.(transaction);
    });
  }

  /** Throws if cursors repeat. `withoutNews` is the next position, if the page brought nothing new and promised more. */
  private throwIfCursorRepeats(key: string, withoutNews: PullPosition | undefined): void {
    const seen = this.cursorsWithoutNews.get(key) ?? new Set();
    if (!withoutNews || !('cursor' in withoutNews) || seen.size > MAX_PAGES_WITHOUT_NEWS)
      return void this.cursorsWithoutNews.delete(key);
    if (seen.has(withoutNews.cursor))
      throw new RequestFailed('the peer reports more items, but keeps returning the same pages');
    this.cursorsWithoutNews.set(key, seen.add(withoutNews.cursor));
  }
}
