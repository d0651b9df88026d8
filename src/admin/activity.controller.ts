import { Controller, Get, Query } from '@nestjs/common';
import { Audit } from '../audit/audit.js';
import { Database } from '../database/database.js';
import { Needs } from '../http/access.js';
import { Answers, arrayOf, document, shape } from '../http/answers.js';
import { Optional, wholeNumber } from '../http/fields.js';
import type { ActivityDocument } from '../wire/api.js';
import { Clock } from '../wire/clock.js';

const BARS = 30;

// Events have no index on time, but their numbers rise with it. So each edge is found by halving, and counts are differences.
const EVENTS_BEFORE = `
  with recursive search(edge, low, high) as (
    select edge, pruned_through, last_seq from unnest($1::timestamptz[]) edge, log_head
    union all
    select edge, case when is_before then middle else low end, case when is_before then high else middle - 1 end
    from search, lateral (select (low + high + 1) / 2 as middle) half,
      lateral (select coalesce((select received_at < edge from events where seq = middle), true) as is_before) probe
    where low < high
  )
  select low as seq from search where low >= high order by edge`;

// A folded row says only when its first and last refusal came, so its count is spread over the bars between.
const REFUSALS = `
  with spans as (
    select floor(extract(epoch from at) * 1000 / $2)::bigint as first, floor(extract(epoch from last_at) * 1000 / $2)::bigint as last, sum(count)::bigint as count
    from audit where fold_key is not null and outcome = 'refused' and last_at >= $1 group by 1, 2
  )
  select bar, sum(count * (bar - first + 1) / bars - count * (bar - first) / bars)::bigint as count
  from spans, greatest(1, last - first + 1) bars, generate_series(first, first + bars - 1) bar group by bar`;

class ActivityQuery {
  @Optional(wholeNumber(1, 1440), 'The minutes in each of the 30 bars.') minutes = 1;
}

@Controller('api/v1')
export class ActivityController {
  constructor(
    private readonly database: Database,
    private readonly audit: Audit,
    private readonly clock: Clock,
  ) {}

  @Get('activity')
  @Needs('read', 'Events and refusals over time; repeated refusals are spread evenly over their span')
  @Answers(
    200,
    document<ActivityDocument>({
      bars: arrayOf(document({ at: shape.time, events: shape.number, refusals: shape.number })),
    }),
  )
  async activity(@Query() { minutes }: ActivityQuery): Promise<ActivityDocument> {
    const barMs = minutes * 60_000;
    const current = Math.floor(this.clock.now() / barMs);
    const edges = Array.from({ length: BARS + 1 }, (_, index) => new Date((current - BARS + 1 + index) * barMs));
    await this.audit.flush();
    const before = await this.database.rows<{ seq: number }>(EVENTS_BEFORE, [edges]);
    const refusals = await this.database.rows<{ bar: number; count: number }>(REFUSALS, [edges[0], barMs]);
    return {
      bars: edges.slice(0, BARS).map((edge, index) => ({
        at: edge.toISOString(),
        events: Math.max(0, (before[index + 1]?.seq ?? 0) - (before[index]?.seq ?? 0)),
        refusals: refusals.find(({ bar }) => bar === edge.getTime() / barMs)?.count ?? 0,
      })),
    };
  }
}
