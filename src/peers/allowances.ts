import { Injectable } from '@nestjs/common';
import { fieldsOf } from '../database/columns.js';
import { Database, prepared } from '../database/database.js';
import { Leases } from '../database/leases.js';
import { Clock } from '../wire/clock.js';

export interface Charge {
  key: string;
  cost: number;
  limit: number;
}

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
  table over union all select taken.key, ends_at from taken join asked using (key) where used > most`);

/** Rate limits that hold for all replicas together. A window opens with its first charge. */
@Injectable()
export class Allowances {
  constructor(
    private readonly database: Database,
    private readonly clock: Clock,
    leases: Leases,
  ) {
    leases.prune('allowances', 'ends_at < $1', () => [clock.date()]);
  }

  /** Takes all of the charges or none. Returns the first that did not fit, if any. */
  async take<Kind extends Charge>(
    windowMs: number,
    charges: Kind[],
  ): Promise<(Kind & { retryAfterSeconds: number }) | undefined> {
    const asked = fieldsOf(charges, 'key', 'cost', 'limit');
    const over = await this.database.rows<{ key: string; ends_at: Date }>(TAKE, [
      ...asked,
      this.clock.date(),
      this.clock.date(windowMs),
    ]);
    const refused = charges.find((charge) => over.some(({ key }) => key === charge.key));
    if (!refused) return undefined;
    const endsAt = Math.max(...over.map((window) => window.ends_at.getTime()));
    return { ...refused, retryAfterSeconds: Math.max(1, Math.ceil((endsAt - this.clock.now()) / 1000)) };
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
