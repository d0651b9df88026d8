import type { Command } from 'commander';
import { setTimeout } from 'node:timers/promises';
import { ApiError, type Paging } from '../../client/transport.js';
import type { LinkDocument, PullCounts, PullProgress } from '../../federation/wire/api.js';
import { contextOf } from '../context.js';
import { subcommand, withExamples, withPaging } from '../options.js';
import { shortTime } from '../output.js';
import { ProgressBar } from '../progress.js';

const inWords = ({ received, skipped, refused }: PullCounts) =>
  `${received} new, ${skipped} known already, ${refused} set aside`;

function stateOf({ direction, healthy, failures, circuit, error, atRisk, undeliverable }: LinkDocument): string {
  if (healthy) return 'healthy';
  if (failures > 0) return `${circuit === 'open' ? 'circuit open' : 'failing'}: ${error ?? ''}`;
  if (undeliverable > 0) return `${undeliverable} undeliverable${atRisk ? ', backlog at risk' : ''}`;
  if (atRisk) return 'backlog at risk';
  return direction === 'pull' ? 'incomplete: see its problems' : 'behind';
}

function addProblems(program: Command, federation: Command): void {
  const problems = subcommand(
    federation,
    'problems',
    'manage items that could not be pushed, or that were pulled and failed a check',
    'federation problems',
  );

  withPaging(
    withExamples(
      problems.command('list', { isDefault: true }).description('list problems, newest first'),
      'federation problems list --peer tower',
    ),
  )
    .option('--peer <id>', 'only problems of this peer')
    .action(async (query: Paging & { peer?: string }) => {
      const { hub, out } = contextOf(program);
      out.page(
        await hub.federation.problems(query),
        {
          at: ({ at }) => shortTime(at),
          peer: ({ peerId }) => peerId,
          direction: ({ direction }) => direction,
          items: ({ eventIds: [first, ...more] }) =>
            more.length > 0 ? `${first ?? ''} and ${more.length} more` : first,
          problem: ({ reason, message }) => `${reason}: ${message}`,
        },
        'There are no problems.',
      );
    });

  subcommand(
    problems,
    'retry <peer>',
    "check a peer's failed pulled items again, and push again the items that it refused",
    'federation problems retry tower',
  ).action(async (peer: string) => {
    const { hub, out } = contextOf(program);
    const counts = await hub.federation.retry(peer);
    out.done(counts, `${inWords(counts)}.`, ...(counts.resent > 0 ? [`${counts.resent} items are pushed again.`] : []));
  });

  subcommand(
    problems,
    'clear <peer>',
    "delete a peer's problems, and the pulled items that were set aside",
    'federation problems clear tower',
  ).action(async (peerId: string) => {
    const { hub, out } = contextOf(program);
    await hub.federation.clearProblems(peerId);
    out.done({ peerId, cleared: true }, `The problems of ${peerId} are cleared.`);
  });
}

async function sync(program: Command, peer: string, fromBeginning: boolean): Promise<void> {
  const { hub, out } = contextOf(program);
  const bar = new ProgressBar();
  const total = { received: 0, skipped: 0, refused: 0 };
  const pull = async (restart: boolean, url: string | undefined): Promise<PullProgress> => {
    try {
      return await hub.federation.pull(peer, { restart, url });
    } catch (error) {
      if (!(error instanceof ApiError && error.code === 'peer_busy')) throw error;
      const { retryAfterSeconds: seconds = 1 } = error;
      bar.show(null, `${inWords(total)}; the peer asks for a pause of ${seconds} s`);
      await setTimeout(seconds * 1000);
      return pull(restart, url);
    }
  };
  const pullAll = async (url: string | undefined): Promise<PullProgress> => {
    for (let restart = fromBeginning; ; restart = false) {
      const page = await pull(restart, url);
      for (const name of ['received', 'skipped', 'refused'] as const) total[name] += page[name];
      bar.show(page.progress, inWords(total));
      if (page.done) return page;
    }
  };

  const { url: first, urls = [] } = (await hub.peers.get(peer)).settings as { url?: string; urls?: string[] };
  // The hub says what is wrong with a peer that has no URL.
  const nodes = urls.length > 0 ? [...new Set(first ? [first, ...urls] : urls)] : [undefined];
  const failures: string[] = [];
  let hasGap = false;
  try {
    for (const url of nodes) {
      try {
        if ((await pullAll(url)).hasGap) hasGap = true;
      } catch (error) {
        // One node that is down must not keep the others from being read.
        if (nodes.length === 1 || !(error instanceof ApiError && error.code === 'peer_unhealthy')) throw error;
        failures.push(`${url ?? ''}: ${error.message}`);
      }
    }
  } finally {
    bar.clear();
  }

  const problems = await hub.federation.problems({ peer, limit: 1000 });
  const hasSetAside = total.refused > 0 || problems.items.some(({ retryable }) => retryable);
  const isInStep = !hasGap && !hasSetAside && failures.length === 0;
  out.done(
    { ...total, inStep: isInStep },
    `${isInStep ? 'In sync' : 'Not in sync'} with ${peer}: ${inWords(total)}.`,
    ...failures,
    ...(hasGap ? ['Some of its items may have been missed.'] : []),
    ...(hasGap || hasSetAside ? ['See why with: handfast federation problems'] : []),
  );
  if (hasGap || failures.length > 0) out.terminal.exitCode = 1;
}

export function addFederationSync(program: Command, federation: Command): void {
  subcommand(
    federation,
    'sync <peer>',
    "pull a peer's ledger now; exits with 1 if items may be missing",
    'federation sync tower',
  )
    .option('--restart', "read the peer's ledger again from the beginning")
    .action((peer: string, { restart = false }: { restart?: boolean }) => sync(program, peer, restart));

  subcommand(
    federation,
    'add-old-key <peer>',
    'add a key that a peer used earlier, only to verify its history',
    'federation add-old-key tower --secret OLD_KEY',
  )
    .requiredOption('--secret <secret>', 'the earlier key')
    .action(async (peer: string, { secret }: { secret: string }) => {
      const { hub, out } = contextOf(program);
      const key = await hub.federation.addOldKey(peer, secret);
      out.done(
        key,
        `Key ${key.id} now verifies items that are pulled from ${peer}, but cannot be used to connect.`,
        `To check the items that were set aside: handfast federation problems retry ${peer}`,
      );
    });

  subcommand(federation, 'links', "show how each peer's push and pull are doing", 'federation links').action(
    async () => {
      const { hub, out } = contextOf(program);
      await out.list(
        hub.federation.links,
        {
          peer: ({ peerId }) => peerId,
          direction: ({ direction }) => direction,
          url: ({ url }) => url,
          waiting: ({ waiting }) => waiting,
          'last success': ({ succeededAt }) => shortTime(succeededAt),
          problems: ({ problems }) => problems,
          state: stateOf,
        },
        'No peer is pushed to or pulled from.',
      );
    },
  );

  subcommand(
    federation,
    'health',
    'run the federation health check; exits with 1 if it fails',
    'federation health',
  ).action(async () => {
    const { hub, out } = contextOf(program);
    const health = await hub.federation.health();
    const { criteria, metrics } = health;
    const verdict = (met: boolean) => (met ? 'pass' : 'FAIL');
    out.result(health, () =>
      out.fields({
        G18: verdict(health.ok),
        'Recent ACK': `${verdict(criteria.recent_ack)}, ${metrics.ack_age_seconds === null ? 'none yet' : `${metrics.ack_age_seconds} s ago`}`,
        'Clock skew': `${verdict(criteria.clock_skew)}, p50 ${metrics.p50_skew_ms} ms, p95 ${metrics.p95_skew_ms} ms, max ${metrics.max_skew_ms} ms, ${metrics.sample_count} samples`,
        'Replay rate': `${verdict(criteria.replay_rate)}, ${metrics.replay_rate_percent}%`,
        'No panic': verdict(criteria.no_panic),
        ACKs: metrics.total_acks_synced,
      }),
    );
    if (!health.ok) out.terminal.exitCode = 1;
  });

  addProblems(program, federation);
}
