import { Injectable, type OnModuleInit } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { BackgroundService } from '../database/background.service.js';
import { HubStateRepository } from '../database/hub-state.repository.js';
import { LeaseService } from '../database/lease.service.js';
import type { Queries } from '../database/queries.js';
import { SignalService } from '../database/signal.service.js';
import { WRITE_STEP } from '../database/steps.js';
import { WriteBehind } from '../database/write-behind.js';
import { MetricsService } from '../observability/metrics.service.js';
import { ProtocolDriversService } from '../peers/protocol-drivers.service.js';
import type { NonceStats } from '../wire/api.js';
import type { NonceEntity } from './nonce.entity.js';
import { NonceRepository, type PeerNonce } from './nonce.repository.js';
import type { ReplayCountEntity } from './replay-count.entity.js';

// The replica that prunes may have a faster clock than the one that checks a proof's age.
const PRUNE_GRACE_MS = 60_000;
const HORIZONS = 'nonce-horizons';

/** For each protocol, the latest expiry among the nonces that have been pruned, in milliseconds. */
type Horizons = Record<string, number | undefined>;

/** The replay guard. */
@Injectable()
export class NoncesService implements OnModuleInit {
  private readonly replays: WriteBehind<ReplayCountEntity>;
  private readonly replayMetric;
  private horizons: Horizons = {};

  constructor(
    private readonly repository: NonceRepository,
    private readonly state: HubStateRepository,
    private readonly drivers: ProtocolDriversService,
    private readonly clock: HubClock,
    background: BackgroundService,
    leases: LeaseService,
    metrics: MetricsService,
    signals: SignalService,
  ) {
    this.replayMetric = metrics.counter('replays_refused', 'Proofs and items refused as replays.', ['protocol']);
    this.replays = new WriteBehind<ReplayCountEntity>(
      background,
      'Counting replays',
      (earlier, later) => ({ protocol: later.protocol, refused: earlier.refused + later.refused }),
      (counts) => repository.addReplays(counts),
    );
    leases.prune('nonces', (transaction) => this.prune(transaction));
    signals.watch(HORIZONS, async () => void (this.horizons = await this.readHorizons()));
  }

  /** A restart is how an operator says that the clock is right, so a horizon ahead of it is dropped. */
  async onModuleInit(): Promise<void> {
    const stored = Object.entries(await this.readHorizons());
    const past = stored.filter(([, time = 0]) => time <= this.clock.now());
    this.horizons = Object.fromEntries(past);
    if (past.length < stored.length) await this.state.write(HORIZONS, JSON.stringify(this.horizons));
  }

  /**
   * Stores a nonce, or says false for a replay. Call it only once the proof has verified, and with an expiry
   * counted from the proof's own time: one counted from arrival would let a proof dated ahead be replayed.
   */
  async claim(nonce: NonceEntity, transaction?: Queries): Promise<boolean> {
    const isNew = await this.repository.claim(nonce, this.clock.cutoff(), transaction);
    if (!isNew) this.countReplays(nonce.protocol);
    return isNew;
  }

  /** Those of these nonces that would be replays. */
  inUse(protocol: string, nonces: PeerNonce[]): Promise<Omit<PeerNonce, 'expiresAt'>[]> {
    return this.repository.findInUse(protocol, nonces, this.clock.cutoff());
  }

  /** Whether a nonce with this expiry may have been pruned. A proof that old looks fresh only to a clock that has gone back. */
  mayBePruned(protocol: string, expiresAt: number): boolean {
    return expiresAt <= (this.horizons[protocol] ?? -Infinity);
  }

  countReplays(protocol: string, refused = 1): void {
    this.replayMetric.inc({ protocol }, refused);
    this.replays.add(protocol, { protocol, refused });
  }

  async stats(): Promise<NonceStats[]> {
    await this.replays.flush();
    const replays = await this.repository.findReplayCounts();
    const stats: NonceStats[] = [];
    for (const driver of this.drivers.all()) {
      const { protocol } = driver;
      const stored = (await this.repository.count(protocol)) + ((await driver.countOwnNonces?.()) ?? 0);
      stats.push({ protocol, stored, replaysRefused: replays.find((row) => row.protocol === protocol)?.refused ?? 0 });
    }
    return stats;
  }

  private async readHorizons(transaction?: Queries): Promise<Horizons> {
    return JSON.parse((await this.state.read(HORIZONS, transaction)) ?? '{}') as Horizons;
  }

  private async prune(transaction: Queries): Promise<boolean> {
    const deleted = await this.repository.deleteExpiredBefore(transaction, this.clock.cutoff(PRUNE_GRACE_MS));
    if (deleted.length === 0) return false;
    const horizons = await this.readHorizons(transaction);
    for (const { protocol, lastExpiry } of deleted)
      horizons[protocol] = Math.max(horizons[protocol] ?? 0, lastExpiry.getTime());
    await this.state.write(HORIZONS, JSON.stringify(horizons), transaction);
    this.horizons = horizons;
    return deleted.reduce((sum, { count }) => sum + count, 0) === WRITE_STEP;
  }
}

export const CLOCK_WENT_BACK =
  "The hub's clock has gone back, so it cannot tell a proof of this time from a replay. Set its clock, or restart it if that is right.";
