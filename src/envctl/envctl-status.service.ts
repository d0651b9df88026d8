import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { MetricsService } from '../observability/metrics.service.js';
import { WarningsService } from '../observability/warnings.service.js';
import { EnvctlIdentityService } from './envctl-identity.service.js';
import { mayRead } from './ops/access.js';
import { bytesOf, hasEmptyValue, lacksValue, maxBytesIn, stateOf } from './ops/environment-state.js';
import { misappliedWarnings, silentWarning, strandedWarning, valueWarnings } from './ops/environment-warnings.js';
import { type Head, OpsService } from './ops/ops.service.js';
import type { Chain } from './team/chain.js';
import { strandedMembers, teamWarnings, waitingProposals } from './team/team-warnings.js';
import type { Team } from './team/team.js';
import { TeamsService } from './team/teams.service.js';
import { EnvctlAuthService } from './transport/envctl-auth.service.js';

const KINDS = [
  'stranded_peer',
  'silent_peer',
  'waiting_proposal',
  'empty_value',
  'missing_value',
  'misapplied_change',
  'oversized_environment',
] as const;

interface Findings {
  warnings: string[];
  counts: Partial<Record<(typeof KINDS)[number], number>>;
}

/** Tells the operator what is stuck or stranded in the hub's teams. */
@Injectable()
export class EnvctlStatusService {
  /** By team and environment. A team's `Chain` is replaced at each change, which drops its entries. */
  private readonly scanned = new WeakMap<Chain, Map<string, Findings & { headHash: string }>>();

  constructor(
    private readonly teams: TeamsService,
    private readonly ops: OpsService,
    private readonly auth: EnvctlAuthService,
    private readonly identity: EnvctlIdentityService,
    private readonly clock: HubClock,
    warnings: WarningsService,
    metrics: MetricsService,
  ) {
    warnings.register('envctl_team', async () => (await this.all()).flatMap((findings) => findings.warnings));
    metrics.gauge('envctl_problems', 'Problems in envctl teams that need attention, by kind.', ['kind'], async () => {
      const all = await this.all();
      return KINDS.map((kind) => [{ kind }, all.reduce((sum, { counts }) => sum + (counts[kind] ?? 0), 0)]);
    });
  }

  async warningsOf(team: Team): Promise<string[]> {
    await this.ops.refresh();
    return (await this.inspect(team)).flatMap(({ warnings }) => warnings);
  }

  private async all(): Promise<Findings[]> {
    await Promise.all([this.teams.refresh(), this.ops.refresh()]);
    const all: Findings[] = [];
    for (const team of this.teams.all()) all.push(...(await this.inspect(team)));
    return all;
  }

  private async inspect(team: Team): Promise<Findings[]> {
    const { name, chain } = team;
    const { key } = this.identity.keys;
    if (chain.dissolved || !chain.members.has(key)) return [];
    const now = this.clock.steadyNow();
    const counts = {
      waiting_proposal: waitingProposals(team, now).length,
      stranded_peer: strandedMembers(team).length,
    };
    const all: Findings[] = [{ warnings: teamWarnings(team, key, now), counts }];
    for (const head of this.ops.heads)
      if (head.team === name && mayRead(chain, key, head.environment))
        all.push(this.inspectPeers(head, chain), await this.inspectValues(head, chain));
    return all;
  }

  private inspectPeers(head: Head, chain: Chain): Findings {
    const stranded = this.auth.readersAmong(head.forkedWith, chain, head);
    const silent = this.auth.readersAmong(head.silentPeers, chain, head);
    return {
      warnings: [...stranded.map((id) => strandedWarning(head, id)), ...silent.map((id) => silentWarning(head, id))],
      counts: { stranded_peer: stranded.length, silent_peer: silent.length },
    };
  }

  private async inspectValues(head: Head, chain: Chain): Promise<Findings> {
    const scanned = this.scanned.get(chain) ?? new Map<string, Findings & { headHash: string }>();
    this.scanned.set(chain, scanned);
    const known = scanned.get(head.environment);
    // A missing value can arrive without a new op.
    if (known?.headHash === head.headHash && !known.counts.missing_value) return known;
    const state = stateOf(await this.ops.facts(head), chain, head);
    const findings = {
      headHash: head.headHash,
      warnings: [...valueWarnings(head, state, chain), ...misappliedWarnings(head, state)],
      counts: {
        empty_value: state.current.filter(hasEmptyValue).length,
        missing_value: state.current.filter(lacksValue).length,
        misapplied_change: state.misapplied.length,
        oversized_environment: bytesOf(state.current) > maxBytesIn(chain) ? 1 : 0,
      },
    };
    scanned.set(head.environment, findings);
    return findings;
  }
}
