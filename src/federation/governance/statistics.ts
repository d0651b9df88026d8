import { Injectable } from '@nestjs/common';
import { Background } from '../../database/background.js';
import { fieldsOf } from '../../database/columns.js';
import { Database } from '../../database/database.js';
import { Leases } from '../../database/leases.js';
import { WriteBehind } from '../../database/write-behind.js';
import { Clock } from '../../wire/clock.js';
import { FederationSettings } from '../federation-settings.js';
import type { SkewEntity, TrafficEntity } from '../federation.entities.js';

// Past this many different skews from one peer in a minute, they are rounded, so that it cannot fill the disk.
const EXACT_SKEWS_A_MINUTE = 200;

export interface Figures {
  p50: number;
  p95: number;
  max: number;
  samples: number;
  items: number;
  replays: number;
  verifiedAt: Date | null;
}

const ADD_SKEWS = `
  insert into federation_skew select * from unnest($1::timestamptz[], $2::text[], $3::bigint[], $4::bigint[]) order by 1, 2, 3
  on conflict (minute, peer_id, skew_ms) do update set samples = federation_skew.samples + excluded.samples`;

const ADD_TRAFFIC = `
  insert into federation_traffic as old select * from unnest($1::timestamptz[], $2::bigint[], $3::bigint[], $4::timestamptz[]) order by 1
  on conflict (minute) do update set items = old.items + excluded.items, replays = old.replays + excluded.replays,
    verified_at = greatest(old.verified_at, excluded.verified_at)`;

// Percentiles by nearest rank, over the size of the skew whichever way it goes.
const FIGURES = `
  with skews as (
    select abs(skew_ms) as size, sum(sum(samples)) over (order by abs(skew_ms)) as rank, sum(sum(samples)) over () as total
    from federation_skew where minute > $1 group by 1
  )
  select coalesce(min(size) filter (where rank >= total * 0.5), 0) as p50, coalesce(min(size) filter (where rank >= total * 0.95), 0) as p95,
    coalesce(max(size), 0) as max, coalesce(max(total), 0)::bigint as samples,
    (select coalesce(sum(items), 0)::bigint from federation_traffic where minute > $1) as items,
    (select coalesce(sum(replays), 0)::bigint from federation_traffic where minute > $1) as replays,
    (select max(verified_at) from federation_traffic) as "verifiedAt"
  from skews`;

/** What G18 is computed from, by the minute and for all replicas together. */
@Injectable()
export class Statistics {
  /** Rises whenever this replica records something. */
  changes = 0;
  private readonly skews: WriteBehind<SkewEntity>;
  private readonly traffic: WriteBehind<TrafficEntity>;
  private seen = { minute: 0, skews: new Map<string, Set<number>>() };

  constructor(
    private readonly database: Database,
    private readonly settings: FederationSettings,
    private readonly clock: Clock,
    background: Background,
    leases: Leases,
  ) {
    this.skews = new WriteBehind<SkewEntity>(
      background,
      'Recording clock skew',
      (earlier, later) => ({ ...later, samples: earlier.samples + later.samples }),
      (rows) => database.rows(ADD_SKEWS, fieldsOf(rows, 'minute', 'peerId', 'skewMs', 'samples')),
    );
    this.traffic = new WriteBehind<TrafficEntity>(
      background,
      'Counting items',
      (earlier, { minute, items, replays, verifiedAt }) => ({
        minute,
        items: earlier.items + items,
        replays: earlier.replays + replays,
        verifiedAt: verifiedAt ?? earlier.verifiedAt,
      }),
      (rows) => database.rows(ADD_TRAFFIC, fieldsOf(rows, 'minute', 'items', 'replays', 'verifiedAt')),
    );
    leases.prune('federation_skew', 'minute <= $1', () => [this.windowStart()]);
    leases.prune(
      'federation_traffic',
      'minute <= $1 and verified_at is distinct from (select max(verified_at) from federation_traffic)',
      () => [this.windowStart()],
    );
  }

  sampleSkew(peerId: string, exactMs: number): void {
    const minute = this.minute();
    if (this.seen.minute !== minute) this.seen = { minute, skews: new Map() };
    const exact = this.seen.skews.get(peerId) ?? new Set();
    if (exact.size < EXACT_SKEWS_A_MINUTE) this.seen.skews.set(peerId, exact.add(exactMs));
    const skewMs = exact.has(exactMs) ? exactMs : Number(exactMs.toPrecision(2));
    this.skews.add(`${minute} ${peerId} ${skewMs}`, { minute: new Date(minute), peerId, skewMs, samples: 1 });
    this.changes++;
  }

  countItems({ items, replays, verified }: { items: number; replays: number; verified: boolean }): void {
    const minute = this.minute();
    this.traffic.add(String(minute), {
      minute: new Date(minute),
      items,
      replays,
      verifiedAt: verified ? this.clock.date() : null,
    });
    this.changes++;
  }

  async figures(): Promise<Figures> {
    await Promise.all([this.skews.flush(), this.traffic.flush()]);
    return this.database.row<Figures>(FIGURES, [this.windowStart()]);
  }

  private minute(): number {
    return Math.floor(this.clock.now() / 60_000) * 60_000;
  }

  private windowStart(): Date {
    return this.clock.date(-this.settings.governanceHours * 3_600_000);
  }
}
