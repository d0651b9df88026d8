import { KeyedWorkers, type NextStep } from '../database/keyed-workers.js';
import type { Lease } from '../database/lease.service.js';
import { chunksOf } from '../database/steps.js';
import type { BacklogDocument } from '../wire/api.js';
import { sharedAbort } from '../wire/shared-abort.js';
import type { Subscription } from './event-dispatcher.service.js';
import type { EventPage } from './event-reader.service.js';
import type { FollowerContext } from './follower.context.js';
import { filterOf, type FollowerEntity } from './follower.entity.js';
import type { FollowerRepository } from './follower.repository.js';

const SAVE_IDLE_POSITIONS_MS = 5000;

export interface FollowerRun {
  lease: Lease;
  /** Aborts when an admin has changed the follower, or when this replica has lost the lease. */
  outdated: AbortSignal;
}

/** For followers that keep their progress elsewhere, because they do not go through the log in order. */
export interface ParallelKind<Row> {
  applies(row: Row): boolean;
  /** `finishedThrough` says that it has nothing left to do up to there. */
  handle(row: Row, run: FollowerRun): Promise<NextStep | { finishedThrough: number }>;
  progressOf(row: Row): Promise<BacklogDocument & { position: number }>;
}

export interface FollowerKind<Row extends FollowerEntity> {
  /** In the singular; the plural is the name of its REST route. */
  name: 'webhook' | 'route';
  repository: FollowerRepository<Row>;
  /** How long until it may go on, if it has to wait. */
  waitMs?(row: Row): number;
  /** Handles some of a page that has events, and saves how far it got with `Followers.save`. */
  handle(row: Row, page: EventPage, run: FollowerRun): Promise<NextStep>;
  parallel?: ParallelKind<Row>;
}

interface Enabled {
  id: string;
  revision: number;
  subscription: Subscription;
  outdated: AbortController;
  /** It has been seen to want nothing more up to here. */
  finishedThrough: number;
  savedThrough: number;
}

const isCaughtUp = ({ finishedThrough, subscription }: Enabled) => finishedThrough >= subscription.matchedThrough;

/** Runs each enabled webhook or route on the replica that holds the lease, and only when there are events for it. */
export class FollowerWorkers<Row extends FollowerEntity> {
  private readonly enabled = new Map<string, Enabled>();
  private readonly workers: KeyedWorkers;

  constructor(
    private readonly kind: FollowerKind<Row>,
    private readonly context: FollowerContext,
    private readonly topic: string,
  ) {
    this.workers = new KeyedWorkers(
      { name: topic, keys: () => [], step: (id, lease) => this.step(id, lease) },
      context.leases,
      context.background,
      context.clock,
    );
  }

  start(): void {
    const { signals, leases, background } = this.context;
    const reload = signals.watch(this.topic, () => this.reload());
    leases.competeFor(this.topic, ({ ended }) => {
      ended.addEventListener('abort', () => this.enabled.forEach((follower) => this.forget(follower)));
      void background.run(`Following ${this.topic}`, reload);
    });
    leases.everyWhileHeld(this.topic, SAVE_IDLE_POSITIONS_MS, (lease) => this.saveIdlePositions(lease));
  }

  /** This also runs at each poll, and so makes up for a wake-up that was lost or failed. */
  private async reload(): Promise<void> {
    const lease = this.context.leases.held(this.topic);
    if (!lease) return;
    const rows = await this.kind.repository.findEnabled();
    if (lease.ended.aborted) return;
    const revisions = new Map(rows.map(({ id, revision }) => [id, revision]));
    for (const follower of this.enabled.values())
      if (revisions.get(follower.id) !== follower.revision) this.forget(follower);
    for (const row of rows) {
      const known = this.enabled.get(row.id);
      if (!known) this.enabled.set(row.id, this.follow(row));
      if (!known || !isCaughtUp(known)) this.workers.wake(row.id, { hurry: !known });
    }
  }

  private follow(row: Pick<FollowerEntity, 'id' | 'revision' | 'filter'>): Enabled {
    const { id, revision } = row;
    const subscription = this.context.dispatcher.subscribe(filterOf(row), () => this.workers.wake(id));
    return { id, revision, subscription, outdated: sharedAbort(), finishedThrough: -1, savedThrough: -1 };
  }

  private forget({ id, subscription, outdated }: Enabled): void {
    this.enabled.delete(id);
    subscription.close();
    outdated.abort();
  }

  private async step(id: string, lease: Lease): Promise<NextStep> {
    const { kind } = this;
    const follower = this.enabled.get(id);
    const row = follower && (await kind.repository.findOne(id));
    if (!follower || !row?.enabled || row.revision !== follower.revision) return 'idle';
    const run = { lease, outdated: follower.outdated.signal };
    follower.finishedThrough = -1;
    if (kind.parallel?.applies(row)) {
      const next = await kind.parallel.handle(row, run);
      if (typeof next !== 'object') return next;
      follower.finishedThrough = next.finishedThrough;
      return 'idle';
    }

    const waitMs = kind.waitMs?.(row) ?? 0;
    if (waitMs > 0) return waitMs;
    const page = await this.context.feed.read(row.position, filterOf(row));
    if (page.events.length > 0) return kind.handle(row, page, run);
    follower.finishedThrough = page.throughSeq;
    follower.savedThrough = row.position;
    return 'idle';
  }

  /** One write moves all followers past the events that their filters do not match, so that retention can go on. */
  private async saveIdlePositions(lease: Lease): Promise<void> {
    const { throughSeq } = this.context.dispatcher;
    if (throughSeq === undefined) return;
    const idle = [...this.enabled.values()].filter(
      (follower) => isCaughtUp(follower) && follower.savedThrough < throughSeq,
    );
    for (const chunk of chunksOf(idle)) {
      await lease.transaction((transaction) => this.kind.repository.moveIdle(transaction, chunk, throughSeq));
      for (const follower of chunk) follower.savedThrough = throughSeq;
    }
  }
}
