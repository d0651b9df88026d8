import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { coalesce } from '../wire/async.js';
import { sharedAbort } from '../wire/shared-abort.js';
import { BackgroundService } from './background.service.js';
import { DatabaseConnection } from './database-connection.js';
import { DatabaseService, type DbSession } from './database.service.js';
import { DiskWatchService } from './disk/disk-watch.service.js';
import { DatabaseUnavailable } from './errors.js';
import { LeaseRepository } from './lease.repository.js';
import { takeTurns } from './take-turns.js';

const RENEW_INTERVAL_MS = 2500;
const PRUNE_INTERVAL_MS = 60_000;

/** Like an outage, this only means that the work was not done here and now. */
export class LeaseLost extends DatabaseUnavailable {}

/** One period of holding a lease. */
export interface Lease {
  /** Aborts when this replica learns that it has lost the lease. */
  readonly ended: AbortSignal;
  /** A transaction that commits only if nobody has taken the lease since. */
  transaction<Result>(work: (transaction: DbSession) => Promise<Result>): Promise<Result>;
}

/** Runs `step` in one transaction after another, for as long as it says that there is more. */
export async function repeatInSteps(lease: Lease, step: (transaction: DbSession) => Promise<boolean>): Promise<void> {
  for (let more = true; more && !lease.ended.aborted;) more = await lease.transaction(step);
}

/** Leases for jobs that must run on only one replica at a time. */
@Injectable()
export class LeaseService implements OnApplicationBootstrap {
  private readonly wanted = new Map<string, ((lease: Lease) => void)[]>();
  private readonly holdings = new Map<string, { number: number; end: AbortController; lease: Lease }>();
  private readonly pruneInTurn = takeTurns();

  readonly renew = coalesce(async () => {
    const numbers = await this.repository.renewOrTake([...this.wanted.keys()], this.connection.replicaId);
    for (const [name, { number }] of this.holdings) if (numbers.get(name) !== number) this.onLost(name);
    if (this.background.stopping.aborted) return;
    for (const [name, number] of numbers) if (!this.holdings.has(name)) this.onAcquired(name, number);
  });

  constructor(
    private readonly connection: DatabaseConnection,
    private readonly database: DatabaseService,
    private readonly repository: LeaseRepository,
    private readonly background: BackgroundService,
    private readonly disk: DiskWatchService,
  ) {
    this.competeFor(connection.replicaId);
    this.prune('leases', (transaction) => repository.deleteDeadReplicas(transaction));
  }

  async onApplicationBootstrap(): Promise<void> {
    this.background.every('Renewing leases', RENEW_INTERVAL_MS, this.renew);
    this.background.stopping.addEventListener('abort', () => {
      for (const name of this.holdings.keys()) this.onLost(name);
    });
    await this.renew();
  }

  /** Competes for a lease from now on. `begin` is called each time this replica gains it. */
  competeFor(name: string, begin?: (lease: Lease) => void): void {
    this.wanted.set(name, [...(this.wanted.get(name) ?? []), ...(begin ? [begin] : [])]);
  }

  held(name: string): Lease | undefined {
    return this.holdings.get(name)?.lease;
  }

  /** Repeats `work` on whichever replica holds the lease of that name. */
  everyWhileHeld(name: string, intervalMs: number, work: (lease: Lease) => Promise<unknown>): void {
    this.competeFor(name);
    this.background.every(name, intervalMs, async () => {
      const lease = this.held(name);
      if (lease) await work(lease);
    });
  }

  /** A leased job that deletes old rows a few at a time, each step in a transaction of its own. `step` says whether there are more. */
  prune(what: string, step: (transaction: DbSession) => Promise<boolean>): void {
    this.everyWhileHeld(`prune ${what}`, PRUNE_INTERVAL_MS, (lease) => this.pruneInSteps(lease, step));
  }

  /** Like `repeatInSteps`. Deleting takes space in the write-ahead log, so on a full disk each step waits for that to be freed. */
  async pruneInSteps(lease: Lease, step: (transaction: DbSession) => Promise<boolean>): Promise<void> {
    while (await this.pruneInTurn(async () => !lease.ended.aborted && lease.transaction(step)))
      await this.disk.keepWalShort();
  }

  private onAcquired(name: string, number: number): void {
    const end = sharedAbort();
    const lease: Lease = {
      ended: end.signal,
      transaction: (work) =>
        this.database.transaction(async (transaction) => {
          if (await this.repository.fence(transaction, name, number)) return work(transaction);
          if (this.held(name) === lease) this.onLost(name);
          throw new LeaseLost(`Another replica has taken over: ${name}.`);
        }),
    };
    this.holdings.set(name, { number, end, lease });
    for (const begin of this.wanted.get(name) ?? []) begin(lease);
  }

  private onLost(name: string): void {
    this.holdings.get(name)?.end.abort();
    this.holdings.delete(name);
  }
}
