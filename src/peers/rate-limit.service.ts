import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { LeaseService } from '../database/lease.service.js';
import { AllowanceRepository, type ChargedWindow } from './allowance.repository.js';
import { type Charge, type PendingCharge, PrefetchedAllowances } from './prefetched-allowances.js';

/** Rate limits that hold for all replicas together. A window opens with its first charge. */
@Injectable()
export class RateLimitService {
  private readonly reserves: PrefetchedAllowances;

  constructor(
    private readonly repository: AllowanceRepository,
    private readonly clock: HubClock,
    leases: LeaseService,
  ) {
    this.reserves = new PrefetchedAllowances(clock);
    leases.prune('allowances', (transaction) => repository.deleteEndedBefore(transaction, clock.cutoff()));
  }

  /** Takes all of the charges or none. Returns the first that did not fit, if any. */
  async chargeOrFindExceeded<Kind extends Charge>(
    windowMs: number,
    charges: Kind[],
  ): Promise<(Kind & { retryAfterSeconds: number }) | undefined> {
    let draws = charges.map((charge) => this.reserves.draw(charge));
    if (draws.every(({ uncoveredCost }) => uncoveredCost === 0)) return undefined;
    let windows = await this.ask(windowMs, draws);
    if (windows.some(({ fits }) => !fits) && draws.some(({ prefetch }) => prefetch > 0)) {
      draws = draws.map((draw) => ({ ...draw, prefetch: 0 }));
      windows = await this.ask(windowMs, draws);
    }
    const over = windows.filter(({ fits }) => !fits);
    for (const draw of draws) {
      if (over.length > 0) this.reserves.refused(draw);
      else this.reserves.granted(draw, windows.find(({ key }) => key === draw.key)?.endsAt.getTime() ?? 0);
    }
    const refused = charges.find((charge) => over.some(({ key }) => key === charge.key));
    if (!refused) return undefined;
    const endsAt = Math.max(...over.map((window) => window.endsAt.getTime()));
    return { ...refused, retryAfterSeconds: Math.max(1, Math.ceil((endsAt - this.clock.steadyNow()) / 1000)) };
  }

  private ask(windowMs: number, draws: PendingCharge[]): Promise<ChargedWindow[]> {
    const charges = draws.map(({ key, uncoveredCost, prefetch, limit }) => ({
      key,
      cost: uncoveredCost + prefetch,
      limit,
    }));
    return this.repository.take(charges, this.clock.date(), this.clock.date(windowMs));
  }

  /** For charges that turned out not to count. */
  async giveBack(charges: Charge[]): Promise<void> {
    for (const charge of charges) await this.repository.giveBack(charge);
  }

  /** Like `giveBack`, while the database may be away: this replica keeps the charges in reserve for the retry. */
  keepForRetry(charges: Charge[]): void {
    for (const charge of charges) this.reserves.refused({ ...charge, uncoveredCost: 0, prefetch: 0 });
  }

  clear(key: string): Promise<void> {
    return this.repository.delete(key);
  }
}
