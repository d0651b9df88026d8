import { Injectable, type OnModuleInit } from '@nestjs/common';
import { HubClock, SETTLE_MS } from '../config/hub-clock.js';
import { LogService } from '../observability/log.service.js';
import { MetricsService } from '../observability/metrics.service.js';
import { WarningsService } from '../observability/warnings.service.js';
import { BackgroundService } from './background.service.js';
import { LeaseRepository } from './lease.repository.js';

/** Reads the clock often enough to know how long a jump has lasted, and tells the operator of one. */
@Injectable()
export class ClockWatchService implements OnModuleInit {
  private isUnsettled = false;

  constructor(
    private readonly clock: HubClock,
    private readonly leases: LeaseRepository,
    log: LogService,
    background: BackgroundService,
    statusWarnings: WarningsService,
    metrics: MetricsService,
  ) {
    statusWarnings.register('clock_jump', () => this.warnings());
    metrics.gauge(
      'clock_jump_seconds',
      "How far the system's clock has just jumped; 0 once the hub trusts it.",
      [],
      () => [[{}, clock.unsettledMs / 1000]],
    );
    background.every('Watching the clock', 1000, () => {
      const [warning] = this.warnings();
      if (warning && !this.isUnsettled) log.warn(warning);
      this.isUnsettled = warning !== undefined;
      return Promise.resolve();
    });
  }

  async onModuleInit(): Promise<void> {
    const lastRun = await this.leases.lastRenewedAt();
    if (lastRun) this.clock.setEarliestPlausibleTime(lastRun.getTime());
  }

  private warnings(): string[] {
    const seconds = Math.round(this.clock.unsettledMs / 1000);
    if (seconds === 0) return [];
    return [
      `The system's clock has jumped ${Math.abs(seconds)} s ${seconds > 0 ? 'ahead' : 'back'}. Stored times, expiry and retention ignore that until it has lasted ${SETTLE_MS / 60_000} minutes. If the new time is right, a restart adopts it at once.`,
    ];
  }
}
