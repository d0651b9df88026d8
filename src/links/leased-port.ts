import type { BackgroundService } from '../database/background.service.js';
import type { Lease, LeaseService } from '../database/lease.service.js';
import { coalesce } from '../wire/async.js';

/** For a protocol in which the hub has one identity, so that only the replica with the lease may listen and dial. */
export class LeasedPort {
  private phase: 'starting' | 'running' | 'stopped' = 'starting';
  private readonly reconcile = coalesce(() =>
    this.applyLease(this.phase === 'stopped' ? undefined : this.leases.held(this.protocol)),
  );

  /** `applyLease` binds or unbinds to suit the lease that it is given, and never runs twice at once. */
  constructor(
    private readonly protocol: string,
    private readonly leases: LeaseService,
    private readonly background: BackgroundService,
    private readonly applyLease: (lease: Lease | undefined) => Promise<void>,
  ) {
    leases.competeFor(protocol, ({ ended }) => {
      ended.addEventListener('abort', () => void this.review());
      void this.review();
    });
  }

  get isStarting(): boolean {
    return this.phase === 'starting';
  }

  /** A port that cannot be bound now is fatal. Later, each `review` tries again. */
  async start(): Promise<void> {
    await this.leases.renew();
    await this.reconcile();
    this.phase = 'running';
  }

  async review(): Promise<void> {
    if (this.phase === 'running') await this.background.run(`Binding ${this.protocol}`, this.reconcile);
  }

  stop(): Promise<void> {
    this.phase = 'stopped';
    return this.reconcile();
  }
}
