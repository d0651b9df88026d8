import { deferred, finishesWithin } from '../wire/async.js';
import { messageOf } from '../wire/errors.js';
import { connectFirst, queriesOf, withDeadline } from './client.js';
import type { DatabaseHost } from './database-url.js';
import { firstOrThrow } from './queries.js';
import { precedes, type Timeline, timelineOf } from './timeline.js';

/** Once one primary has answered, a silent host gets only this much longer. */
const STRAGGLER_MS = 2000;

const ROLE = `
  select pg_is_in_recovery() as "isStandby", current_setting('default_transaction_read_only') = 'on' as "isReadOnly"`;

interface Answer {
  isStandby: boolean;
  isReadOnly: boolean;
  timeline: Timeline;
}

/** `outdated` is a primary that a promotion has replaced, and `foreign` one of another cluster. */
export const HOST_ROLES = ['primary', 'standby', 'outdated', 'foreign', 'unreachable'] as const;

export interface HostReport {
  host: DatabaseHost;
  role: (typeof HOST_ROLES)[number];
  answer?: Answer;
  failure?: string;
}

async function ask({ candidates }: DatabaseHost): Promise<Answer> {
  const { client, config } = await connectFirst(candidates);
  return withDeadline(client, config.connectionTimeoutMillis ?? 0, async () => {
    try {
      const queries = queriesOf(client);
      return { ...firstOrThrow(await queries.rows<Answer>(ROLE)), timeline: await timelineOf(queries) };
    } finally {
      await client.end();
    }
  });
}

function roleOf(answer: Answer | undefined, seen: Timeline[], known?: Timeline): HostReport['role'] {
  if (!answer) return 'unreachable';
  if (answer.isStandby) return 'standby';
  if (known && known.system !== answer.timeline.system) return 'foreign';
  return seen.some((other) => precedes(answer.timeline, other)) ? 'outdated' : 'primary';
}

/** Asks all hosts at once what they are. `known` is the latest timeline that this process has seen. */
export async function surveyHosts(hosts: DatabaseHost[], known?: Timeline): Promise<HostReport[]> {
  const results = new Map<DatabaseHost, Pick<HostReport, 'answer' | 'failure'>>();
  const seen = known ? [known] : [];
  const hasPrimary = deferred();
  const all = Promise.all(
    hosts.map(async (host) => {
      try {
        const answer = await ask(host);
        results.set(host, { answer });
        if (!answer.isStandby) seen.push(answer.timeline);
        if (roleOf(answer, seen, known) === 'primary') hasPrimary.resolve();
      } catch (error) {
        results.set(host, { failure: messageOf(error) });
      }
    }),
  );
  await Promise.race([all, hasPrimary.promise]);
  await finishesWithin(STRAGGLER_MS, all);
  return hosts.map((host) => {
    const result = results.get(host) ?? { failure: 'no answer' };
    return { host, ...result, role: roleOf(result.answer, seen, known) };
  });
}

/** As in libpq, the first that takes writes. The hub can overrule a default of read-only, so such a host comes last. */
export function primaryAmong(reports: HostReport[]): HostReport | undefined {
  const primaries = reports.filter(({ role }) => role === 'primary');
  return primaries.find(({ answer }) => !answer?.isReadOnly) ?? primaries[0];
}

export function describeHost({ host: { name }, role, failure = '' }: HostReport): string {
  const words = {
    primary: 'is a primary',
    standby: 'is a standby',
    outdated: 'is a former primary that a promotion has replaced',
    foreign: 'belongs to another cluster',
    unreachable: `cannot be reached (${failure})`,
  };
  return `${name} ${words[role]}`;
}
