import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { coalesce, sharedAbort } from '../wire/async.js';
import { Background } from './background.js';
import { Connection } from './connection.js';
import { Database, type Session } from './database.js';
import { DatabaseUnavailable } from './errors.js';

const LEASE_SECONDS = 10;
const RENEW_INTERVAL_MS = 2500;
const PRUNE_BATCH = 5000;

/** Like an outage, this only means that the work was not done here and now. */
export class LeaseLost extends DatabaseUnavailable {}

/** One spell of holding a lease. */
export interface Lease {
  /** Aborts when this replica learns that the spell is over. */
  readonly ended: AbortSignal;
  /** A transaction that commits only if nobody has taken the lease since. */
  transaction<Result>(work: (transaction: Session) => Promise<Result>): Promise<Result>;
}

// Expiry goes by the database's clock, which all replicas share. A holder without any connection is dead,
// so a restarted hub need not wait for its own old leases. A lease that a transaction is fenced on is skipped.
const RENEW_OR_TAKE = `
  with created as (
    insert into leases select name, $2, 1, now() + make_interval(secs => $3) from unnest($1::text[]) name
    where not exists (select from leases where leases.name = name.name) on conflict do nothing returning name, number
  ), renewed as (
    update leases set expires_at = now() + make_interval(secs => $3) where name = any($1) and holder = $2
    returning name, number
  ), free as (
    select name from leases where name = any($1) and holder <> $2
      and (expires_at < now() or not exists (select from pg_stat_activity where application_name = holder))
    for update skip locked
  ), taken as (
    update leases set holder = $2, number = number + 1, expires_at = now() + make_interval(secs => $3)
    where name in (select name from free) returning name, number
  )
  table created union all table renewed union all table taken`;

/** Duties that must run on one replica at a time. */
@Injectable()
export class Leases implements OnApplicationBootstrap {
  private readonly wanted = new Map<string, ((lease: Lease) => void)[]>();
  private readonly spells = new Map<string, { number: number; end: AbortController; lease: Lease }>();

  readonly renew = coalesce(async () => {
    const rows = await this.database.rows<{ name: string; number: number }>(RENEW_OR_TAKE, [
      [...this.wanted.keys()],
      this.connection.replicaId,
      LEASE_SECONDS,
    ]);
    const numbers = new Map(rows.map(({ name, number }) => [name, number]));
    for (const [name, { number }] of this.spells) if (numbers.get(name) !== number) this.endSpell(name);
    if (this.background.stopping.aborted) return;
    for (const [name, number] of numbers) if (!this.spells.has(name)) this.beginSpell(name, number);
  });

  constructor(
    private readonly connection: Connection,
    private readonly database: Database,
    private readonly background: Background,
  ) {}

  async onApplicationBootstrap(): Promise<void> {
    this.background.every('Renewing leases', RENEW_INTERVAL_MS, this.renew);
    this.background.stopping.addEventListener('abort', () => {
      for (const name of this.spells.keys()) this.endSpell(name);
    });
    await this.renew();
  }

  /** Competes for a lease from now on. `begin` is called each time this replica gains it. */
  want(name: string, begin?: (lease: Lease) => void): void {
    this.wanted.set(name, [...(this.wanted.get(name) ?? []), ...(begin ? [begin] : [])]);
  }

  held(name: string): Lease | undefined {
    return this.spells.get(name)?.lease;
  }

  /** Repeats `work` on whichever replica holds the lease of that name. */
  duty(name: string, intervalMs: number, work: (lease: Lease) => Promise<unknown>): void {
    this.want(name);
    this.background.every(name, intervalMs, async () => {
      const lease = this.held(name);
      if (lease) await work(lease);
    });
  }

  /** A duty that deletes the rows of `table` that match `condition`, a few at a time. */
  prune(table: string, condition: string, values: () => unknown[]): void {
    const statement = `delete from ${table} where ctid = any(array(select ctid from ${table} where ${condition} limit ${PRUNE_BATCH})) returning 1`;
    this.duty(`prune ${table}`, 60_000, async (lease) => {
      let deleted = PRUNE_BATCH;
      while (deleted === PRUNE_BATCH && !lease.ended.aborted) {
        deleted = (await lease.transaction((transaction) => transaction.rows(statement, values()))).length;
      }
    });
  }

  private beginSpell(name: string, number: number): void {
    const end = sharedAbort();
    const lease: Lease = {
      ended: end.signal,
      transaction: (work) =>
        this.database.transaction(async (transaction) => {
          // This lock holds off a takeover until the commit, but not a renewal.
          const fence = 'select from leases where name = $1 and number = $2 for key share';
          if ((await transaction.rows(fence, [name, number])).length > 0) return work(transaction);
          if (this.held(name) === lease) this.endSpell(name);
          throw new LeaseLost(`Another replica has taken over: ${name}.`);
        }),
    };
    this.spells.set(name, { number, end, lease });
    for (const begin of this.wanted.get(name) ?? []) begin(lease);
  }

  private endSpell(name: string): void {
    this.spells.get(name)?.end.abort();
    this.spells.delete(name);
  }
}
