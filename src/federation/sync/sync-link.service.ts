import { Injectable, type OnModuleInit } from '@nestjs/common';
import { AuditService } from '../../audit/audit.service.js';
import { HubClock } from '../../config/hub-clock.js';
import type { DbSession } from '../../database/database.service.js';
import type { Lease } from '../../database/lease.service.js';
import { SignalService } from '../../database/signal.service.js';
import { PresenceService } from '../../peers/presence.service.js';
import { backoffMs } from '../../wire/backoff.js';
import { printable } from '../../wire/text.js';
import type { SyncLinkEntity } from '../entities/sync-link.entity.js';
import { type FederationPeer, type SyncTarget, urlsOf } from '../federation-peer.js';
import { FederationSettings } from '../federation.settings.js';
import type { Direction } from '../wire/api.js';
import { SyncLinkRepository } from './sync-link.repository.js';

const TOPIC = 'federation-links';
const TOLERATED_WAITS = 5;

export type LinkState<Position> = Omit<SyncLinkEntity, 'position'> & { position: Position; storedPosition: string };

/** The pull or push has moved on since this state was read. */
export class PositionMoved extends Error {}

/** How far each peer's push and pull have got, and how they are doing. */
@Injectable()
export class SyncLinkService implements OnModuleInit {
  private failing: SyncLinkEntity[] = [];
  private readonly refresh: () => Promise<void>;
  private readonly waitsInARow = new Map<string, number>();

  constructor(
    private readonly repository: SyncLinkRepository,
    private readonly signals: SignalService,
    private readonly presence: PresenceService,
    private readonly audit: AuditService,
    private readonly settings: FederationSettings,
    private readonly clock: HubClock,
  ) {
    this.refresh = signals.watch(TOPIC, async () => {
      this.failing = await repository.findFailing();
    });
  }

  onModuleInit(): Promise<void> {
    return this.refresh();
  }

  /** A new URL may be another node, so it starts from the beginning. */
  async load<Position>(
    { peer, url }: SyncTarget,
    direction: Direction,
    beginning: Position,
  ): Promise<LinkState<Position>> {
    const row = await this.repository.findOrInsert(
      {
        peerId: peer.id,
        direction,
        url,
        position: JSON.stringify(beginning),
        failures: 0,
        error: null,
        succeededAt: null,
        undeliverable: 0,
        takesBacklog: null,
        resend: [],
      },
      urlsOf(peer),
    );
    return { ...row, position: JSON.parse(row.position) as Position, storedPosition: row.position };
  }

  /**
   * With `answered`, this also records a success. Throws if another writer has moved the position, which rolls the
   * transaction back.
   */
  async move<Position>(
    transaction: DbSession,
    state: LinkState<Position>,
    position: Position,
    { answered = false, takesBacklog = state.takesBacklog } = {},
  ): Promise<void> {
    const { peerId, direction, url, storedPosition } = state;
    const changes = {
      position: JSON.stringify(position),
      takesBacklog,
      ...(answered && { succeededAt: this.clock.date(), failures: 0, error: null }),
    };
    const moved = await this.repository.update(
      transaction,
      { peerId, direction, url, position: storedPosition },
      changes,
    );
    if (!moved) throw new PositionMoved();
  }

  /** Call it after the commit of a move that was answered. */
  async succeeded(peer: FederationPeer, { peerId, direction, url, failures }: LinkState<unknown>): Promise<void> {
    this.waitsInARow.delete(`${direction} ${peerId} ${url}`);
    this.presence.seen(peer);
    if (failures > 0) await this.signals.raise(TOPIC);
  }

  /** Records a failure, and returns how long to pause. Once the circuit is open, each pause is the longest. */
  private async failed(runner: Pick<Lease, 'transaction'>, state: LinkState<unknown>, cause: string): Promise<number> {
    const { peerId, direction, url } = state;
    const [failures, error] = [state.failures + 1, printable(cause, 500)];
    await runner.transaction((transaction) =>
      // What answers after an outage may be another program, or a later version.
      this.repository.update(
        transaction,
        { peerId, direction, url },
        { failures, error, takesBacklog: state.takesBacklog || null },
      ),
    );
    this.audit.refused({
      action: `federation.${direction}`,
      reason: 'peer_unhealthy',
      detail: `The ${direction} failed: ${error}`,
      peerId,
    });
    await this.signals.raise(TOPIC);
    const maxMs = this.settings.maxRetrySeconds * 1000;
    return backoffMs(failures, { firstMs: this.isOpen({ failures }) ? maxMs : 500, maxMs, jitter: 0.25 });
  }

  /** The pause after a failed exchange. `waitMs` is what the peer asked for, and `isBusy` says that it counts as no failure. */
  async pauseAfter(
    runner: Pick<Lease, 'transaction'>,
    state: LinkState<unknown>,
    cause: string,
    waitMs: number | undefined,
  ): Promise<{ pauseMs: number; isBusy?: boolean }> {
    if (waitMs !== undefined && this.toleratesWait(state)) return { pauseMs: waitMs, isBusy: true };
    return { pauseMs: Math.max(waitMs ?? 0, await this.failed(runner, state, cause)) };
  }

  /** Whether a 429 still counts as a request to wait. After too many in a row, it counts as a failure. */
  private toleratesWait({ peerId, direction, url }: LinkState<unknown>): boolean {
    const key = `${direction} ${peerId} ${url}`;
    const waits = (this.waitsInARow.get(key) ?? 0) + 1;
    this.waitsInARow.set(key, waits);
    return waits <= TOLERATED_WAITS;
  }

  isOpen({ failures }: Pick<SyncLinkEntity, 'failures'>): boolean {
    return failures >= this.settings.circuitFailures;
  }

  /** The node that gets the peer's messages: the first whose circuit is closed, or else the first. */
  messageUrlOf(peer: FederationPeer): { url: string; isOpen: boolean } | undefined {
    const open = this.failingOf(peer).filter((link) => link.direction === 'push' && this.isOpen(link));
    const nodes = urlsOf(peer).map((url) => ({ url, isOpen: open.some((link) => link.url === url) }));
    return nodes.find(({ isOpen }) => !isOpen) ?? nodes[0];
  }

  failingOf({ id, settings }: FederationPeer): SyncLinkEntity[] {
    return this.failing.filter(
      ({ peerId, url, direction }) =>
        peerId === id && urlsOf({ settings }).includes(url) && (direction === 'push' || settings.pull),
    );
  }
}
