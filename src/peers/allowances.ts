import { Injectable } from '@nestjs/common';
import { columns } from '../database/columns.js';
import { Database, prepared } from '../database/database.js';
import { Leases } from '../database/leases.js';
import { Clock } from '../wire/clock.js';
import { type Charge, type Draw, Reserves } from './reserves.js';

// Two first charges of a window can both pass the check, as there is no row to lock yet. The last line catches that.
const TAKE = prepared(`
  with asked as (
    select * from unnest($1::text[], $2::bigint[], $3::bigint[]) asked(key, cost, most)
  ), held as (
    select * from allowances where key = any($1) order by key for update
  ), over as (
    select asked.key, coalesce(held.ends_at, $5) as ends_at
    from asked left join held on held.key = asked.key and held.ends_at > $4
    where coalesce(held.used, 0) + cost > most
  ), taken as (
    insert into allowances select key, cost, $5 from asked where not exists (table over) order by key
    on conflict (key) do update set
      used = excluded.used + case when allowances.ends_at > $4 then allowances.used else 0 end,
      ends_at = case when allowances.ends_at > $4 then allowances.ends_at else $5 end
    returning *
  )
  select *, false as fits from over union all select taken.key, ends_at, used <= most from taken join asked using (key)`);

/** Rate limits that hold for all replicas together. A window opens with its first charge. */
@Injectable()
export class Allowances {
  private readonly reserves: Reserves;

  constructor(
    private readonly database: Database,
    private readonly clock: Clock,
    leases: Leases,
  ) {
    this.reserves = new Reserves(clock);
    leases.prune('allowances', 'ends_at < $1', () => [clock.date()]);
  }

  /** Takes all of the charges or none. Returns the first that did not fit, if any. */
  async take<Kind extends Charge>(
    windowMs: number,
    charges: Kind[],
  ): Promise<(Kind & { retryAfterSeconds: number }) | undefined> {
    let draws = charges.map((charge) => this.reserves.draw(charge));
    if (draws.every(({ owed }) => owed === 0)) return undefined;
    let windows = await this.ask(windowMs, draws);
    if (windows.some(({ fits }) => !fits) && draws.some(({ ahead }) => ahead > 0)) {
      draws = draws.map((draw) => ({ ...draw, ahead: 0 }));
      windows = await this.ask(windowMs, draws);
    }
    const over = windows.filter(({ fits }) => !fits);
    for (const draw of draws) {
      if (over.length > 0) this.reserves.refused(draw);
      else this.reserves.granted(draw, windows.find(({ key }) => key === draw.key)?.ends_at.getTime() ?? 0);
    }
    const refused = charges.find((charge) => over.some(({ key }) => key === charge.key));
    if (!refused) return undefined;
    const endsAt = Math.max(...over.map((window) => window.ends_at.getTime()));
    return { ...refused, retryAfterSeconds: Math.max(1, Math.ceil((endsAt - this.clock.now()) / 1000)) };
  }

  private ask(windowMs: number, draws: Draw[]): Promise<{ key: string; ends_at: Date; fits: boolean }[]> {
    const asked = columns(
      draws,
      ({ key }) => key,
      ({ owed, ahead }) => owed + ahead,
      ({ limit }) => limit,
    );
    return this.database.rows(TAKE, [...asked, this.clock.date(), this.clock.date(windowMs)]);
  }

  /** For charges that turned out not to count. */
  async giveBack(charges: Charge[]): Promise<void> {
    for (const { key, cost } of charges)
      await this.database.rows('update allowances set used = greatest(0, used - $2) where key = $1', [key, cost]);
  }

  async clear(key: string): Promise<void> {
    await this.database.rows('delete from allowances where key = $1', [key]);
  }
}
