import { Injectable } from '@nestjs/common';
import { fieldsOf } from '../../database/columns.js';
import { DatabaseService } from '../../database/database.service.js';
import type { Queries } from '../../database/queries.js';
import { deleteSome, slicesOf } from '../../database/steps.js';
import type { SkewEntity } from '../entities/skew.entity.js';
import type { TrafficEntity } from '../entities/traffic.entity.js';

const ADD_SKEWS = `
  insert into federation_skew (minute, peer_id, skew_ms, samples)
  select * from unnest($1::timestamptz[], $2::text[], $3::bigint[], $4::bigint[]) order by 1, 2, 3
  on conflict (minute, peer_id, skew_ms) do update set samples = federation_skew.samples + excluded.samples`;

const ADD_TRAFFIC = `
  insert into federation_traffic as old (minute, items, replays, verified_at)
  select * from unnest($1::timestamptz[], $2::bigint[], $3::bigint[], $4::timestamptz[]) order by 1
  on conflict (minute) do update
  set items = old.items + excluded.items, replays = old.replays + excluded.replays, verified_at = greatest(old.verified_at, excluded.verified_at)`;

export type TrafficTotals = Omit<TrafficEntity, 'minute'>;

@Injectable()
export class StatisticsRepository {
  constructor(private readonly database: DatabaseService) {}

  async addSkews(rows: SkewEntity[]): Promise<void> {
    await this.database.rows(ADD_SKEWS, fieldsOf(rows, 'minute', 'peerId', 'skewMs', 'samples'));
  }

  async addTraffic(rows: TrafficEntity[]): Promise<void> {
    await this.database.rows(ADD_TRAFFIC, fieldsOf(rows, 'minute', 'items', 'replays', 'verifiedAt'));
  }

  /** The number of samples for each absolute value of the skew. */
  async skewHistogram(after: Date, through: Date): Promise<Map<number, number>> {
    const scope = {
      table: 'federation_skew',
      key: ['minute', 'peer_id', 'skew_ms'],
      where: 'minute > $1 and minute <= $2',
      values: [after, through],
    };
    const histogram = new Map<number, number>();
    for await (const slice of slicesOf(this.database, scope)) {
      const rows = await this.database.rows<{ size: number; samples: number }>(
        `select abs(skew_ms) as size, sum(samples)::bigint as samples from ${slice} group by 1`,
        scope.values,
      );
      for (const { size, samples } of rows) histogram.set(size, samples + (histogram.get(size) ?? 0));
    }
    return histogram;
  }

  /** `verifiedAt` may be from before the window. */
  async trafficTotals(after: Date, through: Date): Promise<TrafficTotals> {
    const scope = { table: 'federation_traffic', key: ['minute'], where: 'minute <= $1', values: [through] };
    const totals: TrafficTotals = { items: 0, replays: 0, verifiedAt: null };
    for await (const slice of slicesOf(this.database, scope)) {
      const { items, replays, verifiedAt } = await this.database.row<TrafficTotals>(
        `select coalesce(sum(items) filter (where minute > $2), 0)::bigint as items,
           coalesce(sum(replays) filter (where minute > $2), 0)::bigint as replays, greatest(max(verified_at), $3) as "verifiedAt"
         from ${slice}`,
        [through, after, totals.verifiedAt],
      );
      Object.assign(totals, { items: totals.items + items, replays: totals.replays + replays, verifiedAt });
    }
    return totals;
  }

  deleteSkewsThrough(transaction: Queries, time: Date): Promise<boolean> {
    return deleteSome(transaction, 'federation_skew', 'minute <= $1', [time]);
  }

  /** The row of the last verified ACK stays, however old. */
  deleteTrafficThrough(transaction: Queries, time: Date): Promise<boolean> {
    return deleteSome(
      transaction,
      'federation_traffic',
      'minute <= $1 and (verified_at is null or verified_at < (select max(verified_at) from federation_traffic))',
      [time],
    );
  }
}
