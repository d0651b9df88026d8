import { Injectable, type OnModuleInit } from '@nestjs/common';
import { AuditService } from '../../audit/audit.service.js';
import { HubClock } from '../../config/hub-clock.js';
import type { DbSession } from '../../database/database.service.js';
import { Problem } from '../../http/problem.js';
import { VaultService } from '../../keys/vault.service.js';
import { MetricsService } from '../../observability/metrics.service.js';
import { quote } from '../../wire/text.js';
import { ChangeLogService, type ChangeSource, type LogChange } from '../change-log.service.js';
import { ChangeNotifierService } from '../change-notifier.service.js';
import type { TeamEntity } from '../entities/team.entity.js';
import { EnvctlIdentityService } from '../envctl-identity.service.js';
import { EnvctlSettings } from '../envctl.settings.js';
import { RequestRefused } from '../message-handler.js';
import { OpsService } from '../ops/ops.service.js';
import { type Block, InvalidBlock } from '../wire/block.js';
import { nanoseconds } from '../wire/time.js';
import { isRepeatedIn } from './chain.js';
import { type Invite, unusedInvites } from './invites.js';
import { nameOf, summaryOf } from './summary.js';
import { Team } from './team.js';
import { TeamRepository } from './team.repository.js';

const TOPIC = 'envctl-teams';

const purposeOf = (name: string) => `envctl team ${name}`;

/** The teams that the hub holds. A chain is small and changes seldom, so each is one row, and all are in memory. */
@Injectable()
export class TeamsService implements OnModuleInit {
  private held = new Map<string, { version: string; team: Team; invites: Invite[] }>();
  private readonly hubApprovals;
  readonly refresh: () => Promise<void>;

  constructor(
    private readonly repository: TeamRepository,
    private readonly ops: OpsService,
    private readonly vault: VaultService,
    private readonly changeLog: ChangeLogService,
    private readonly changes: ChangeNotifierService,
    private readonly identity: EnvctlIdentityService,
    private readonly audit: AuditService,
    private readonly settings: EnvctlSettings,
    private readonly clock: HubClock,
    metrics: MetricsService,
  ) {
    this.hubApprovals = metrics.counter('envctl_hub_approvals', "Team changes committed without members' approvals.");
    this.refresh = changes.follow(TOPIC, () => this.load());
  }

  onModuleInit(): Promise<void> {
    return this.refresh();
  }

  all(): Team[] {
    return [...this.held.values()].map(({ team }) => team);
  }

  find(name: string): Team | undefined {
    return this.held.get(name)?.team;
  }

  of(key: string): Team[] {
    return this.all().filter(({ chain }) => chain.members.has(key));
  }

  liveInvites(): Invite[] {
    return [...this.held.values()]
      .flatMap(({ invites }) => invites)
      .filter(({ expires_at }) => expires_at.ns >= nanoseconds(this.clock.steadyNow()));
  }

  /** A missing team gets the same refusal as one that the key is no member of, so that nobody can probe for names. */
  sharedWith(key: string, name: string): Team {
    const team = this.find(name);
    if (!team?.chain.members.has(key)) throw new RequestRefused('not_member', 'You are not a member of such a team.');
    return team;
  }

  async require(name: string): Promise<Team> {
    this.identity.require();
    await this.refresh();
    const team = this.find(name);
    if (!team) throw Problem.notFound(`team ${quote(name)}`, 'envctl/teams');
    return team;
  }

  /** `alter` gets a copy under a lock; for a new team its chain is empty. If it throws, nothing changes. */
  async change<Result>(name: string, source: ChangeSource, alter: (team: Team) => Result): Promise<Result> {
    const { result, lost, unapproved } = await this.changeLog.transaction(source, async (transaction, note) => {
      const team = this.open(await this.repository.lock(transaction, name));
      const before = {
        text: team.write(),
        approvals: team.approvals,
        blocks: [...team.chain.blocks],
        proposed: team.proposals.map(({ block }) => block),
      };
      team.proposals = team.proposals.filter(({ expires }) => expires > this.clock.steadyNow());
      const result = alter(team);
      const text = team.write();
      if (text === before.text) return { result, lost: [], unapproved: 0 };
      if (text.length > this.settings.maxTeamBytes || team.proposals.length > this.settings.maxProposals)
        throw new InvalidBlock('team_full', "The team's chain or its proposals are at the hub's limit.");
      await this.repository.update(transaction, name, this.vault.seal(text, purposeOf(name)));
      const { approvals } = team;
      if (approvals !== before.approvals)
        note({ team: name, approvals }, `In the team ${name}, approvals are set to ${approvals}.`);
      this.logNewBlocks(team, before, note);
      await this.auditDecisions(transaction, source, team);
      const committed = team.chain.blocks.filter(({ index, hash }) => before.blocks[index]?.hash !== hash);
      const isLost = (block: Block) =>
        !team.chain.holds(block) && !team.proposalOf(block.hash) && !isRepeatedIn(committed, block);
      const ownProposals = before.proposed.filter(({ proposer }) => proposer === this.identity.keys.key);
      return {
        result,
        lost: [...before.blocks, ...ownProposals].filter(isLost).map((block) => summaryOf(team.chain, block)),
        unapproved: team.unapproved.size,
      };
    });
    this.hubApprovals.inc(unapproved);
    this.reportOvertaken(name, lost);
    await this.changes.raise(TOPIC);
    return result;
  }

  reportOvertaken(name: string, summaries: string[]): void {
    if (summaries.length === 0) return;
    const detail = `In the team ${name}, these changes were dropped, because other changes were committed in their place. Make them again if you still want them: ${summaries.join('; ')}`;
    this.audit.warned({ action: 'envctl.chain', reason: 'changes_overtaken', detail });
  }

  async forget(name: string, source: ChangeSource): Promise<void> {
    await this.changeLog.transaction(source, async (transaction, note) => {
      await this.repository.delete(transaction, name);
      note({ team: name, forgotten: true }, `The team ${name} and its variables.`);
    });
    await this.changes.raise(TOPIC);
    await this.ops.purge(name);
  }

  private logNewBlocks(
    { name, chain, proposals }: Team,
    before: { blocks: Block[]; proposed: Block[] },
    note: LogChange,
  ): void {
    const noteBlock = (block: Block, status: string) => {
      const { index, hash, action } = block;
      const summary = summaryOf(chain, block);
      note(
        { team: name, status, index, hash, action, summary, by: nameOf(chain, block.proposer) },
        `In the team ${name}, ${status}: ${summary}.`,
      );
    };
    const committed = chain.blocks.filter(({ index, hash }) => before.blocks[index]?.hash !== hash);
    for (const block of committed) noteBlock(block, 'committed');
    for (const { block } of proposals)
      if (!before.proposed.some(({ hash }) => hash === block.hash)) noteBlock(block, 'proposed');
  }

  private async auditDecisions(transaction: DbSession, source: ChangeSource, team: Team): Promise<void> {
    const { name, chain, unapproved, restored } = team;
    for (const block of chain.blocks) {
      const record = (action: string, how: string) =>
        this.changeLog.record(transaction, source, {
          action,
          detail: `In the team ${name}, ${how}: ${summaryOf(chain, block)}.`,
        });
      if (unapproved.has(block.hash))
        await record('envctl.hub_approval', 'committed without waiting for members, as approvals are set to hub');
      if (restored.has(block.hash)) await record('envctl.chain.restore', 'committed again after it lost a fork');
    }
  }

  private open({ name, sealedTeam: sealed }: TeamEntity): Team {
    return sealed ? Team.read(name, this.vault.open(sealed, purposeOf(name))) : new Team(name);
  }

  private async load(): Promise<boolean> {
    const before = this.held;
    const rows = await this.repository.findAll([...before.values()].map(({ version }) => version));
    this.held = new Map(
      rows.map((row) => {
        const known = before.get(row.name);
        if (known?.version === row.version) return [row.name, known];
        const team = this.open(row);
        return [row.name, { version: row.version, team, invites: unusedInvites(team.chain) }];
      }),
    );
    return rows.some((row) => row.sealedTeam !== null);
  }
}
