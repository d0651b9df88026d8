import { Injectable } from '@nestjs/common';
import { HubClock } from '../../config/hub-clock.js';
import { RawJson } from '../../wire/json-text.js';
import { EnvctlSettings } from '../envctl.settings.js';
import { EnvctlIdentityService } from '../envctl-identity.service.js';
import type { Approvals } from '../wire/api.js';
import { type Block, InvalidBlock, makeApproval, makeBlock } from '../wire/block.js';
import { fromHex } from '../wire/go-json.js';
import { KEM_KEY_BYTES } from '../wire/keys.js';
import { nanoseconds, SECOND_NS, timeText } from '../wire/time.js';
import { type Member, member } from './actions.js';
import { isRepeatedIn } from './chain.js';
import { type Invite, redeemable } from './invites.js';
import { leavesNoAdmin } from './team-changes.js';
import type { Proposal, Team } from './team.js';

const FIRST_ENVIRONMENTS = ['dev', 'stage', 'prod'];

/** What the hub does to a team with its own key. Each method works on the copy that `TeamsService.change` hands out. */
@Injectable()
export class GovernanceService {
  constructor(
    private readonly identity: EnvctlIdentityService,
    private readonly settings: EnvctlSettings,
    private readonly clock: HubClock,
  ) {}

  get now(): bigint {
    return nanoseconds(this.clock.steadyNow());
  }

  found(team: Team): void {
    const { keys, name } = this.identity;
    const policy = {
      team_name: team.name,
      environments: FIRST_ENVIRONMENTS,
      default_access: ['dev'],
      min_approvals: 2,
      approval_threshold: 0.5,
      request_expiry: 72n * 3600n * SECOND_NS,
      max_env_size: 10 * 2 ** 20,
      allow_relay: false,
      solo_mode: false,
    };
    const founder = this.memberSubject({
      name,
      mlkem_pub: Buffer.from(keys.kem.publicKey),
      signing_pub: keys.key,
      role: 'admin',
      environments: FIRST_ENVIRONMENTS,
      invite_code: '',
    });
    team.append(makeBlock(keys, undefined, this.now, 'create_team', { policy, founder }));
  }

  private memberSubject({
    name,
    mlkem_pub,
    signing_pub,
    role,
    environments,
    invite_code,
  }: Omit<Member, 'joined_at'>): object {
    return {
      name,
      mlkem_pub,
      signing_pub: fromHex(signing_pub),
      role,
      environments,
      joined_at: timeText(this.now),
      invite_code: invite_code || undefined,
    };
  }

  isAdmin({ chain }: Team): boolean {
    return chain.members.get(this.identity.keys.key)?.role === 'admin';
  }

  /** Whether the hub's operator can change the team without the members' approvals. */
  decidesAlone(team: Team): boolean {
    return team.approvals === 'hub' && this.isAdmin(team);
  }

  /** Makes a change that the operator asks for. */
  propose(team: Team, action: string, subject: unknown): Block {
    const block = this.nextBlock(team, action, subject);
    if (this.decidesAlone(team)) team.commit(block);
    else this.putToMembers(team, block);
    return block;
  }

  /** Adds the holder of an invite, or proposes to. */
  admit(team: Team, added: Omit<Member, 'joined_at'>): void {
    const block = this.nextBlock(team, 'add_member', this.memberSubject(added));
    if (this.mayAdmitAlone(team, block)) team.commit(block);
    else this.putToMembers(team, block);
  }

  /** Takes another member's proposal. */
  consider(team: Team, block: Block): void {
    team.propose(block, this.expiry());
    const proposal = team.proposalOf(block.hash);
    const { key } = this.identity.keys;
    if (!proposal || proposal.denied || block.proposer === key || !team.chain.members.has(key)) return;
    if (this.mayAdmitAlone(team, block)) team.commit(block);
    // A joining daemon waits only 30 s, which is too short for manual approval.
    else if (this.settings.approveInvited && this.inviteFor(team, block)) this.vote(team, proposal);
  }

  /** The operator approves a proposal. */
  approve(team: Team, proposal: Proposal): void {
    proposal.denied = false;
    if (this.decidesAlone(team)) team.commit(proposal.block);
    else this.vote(team, proposal);
  }

  /** Once the hub decides alone, this commits the open proposals that its operator has made or approved. */
  setApprovals(team: Team, approvals: Approvals): void {
    team.approvals = approvals;
    const waiting = team.proposals.filter((proposal) => !proposal.denied && this.isBackedByHub(team, proposal));
    for (const { block } of waiting) {
      if (!this.decidesAlone(team)) return;
      // Proposals compete for one place in the chain, so all but the first are made again.
      const isNext = block.prevHash === team.chain.head.hash;
      const next = isNext ? block : this.nextBlock(team, block.action, new RawJson(block.subject));
      try {
        const isDone = isRepeatedIn(team.chain.blocks.slice(block.index), block);
        if (!isDone && !leavesNoAdmin(team.chain, next)) team.commit(next);
      } catch (error) {
        if (!(error instanceof InvalidBlock)) throw error;
      }
    }
  }

  private isBackedByHub(team: Team, { block, approvals }: Proposal): boolean {
    const { key } = this.identity.keys;
    // The hub proposes a new member automatically, so such a proposal does not show that its operator agrees.
    if (block.action === 'add_member') return this.mayAdmitAlone(team, block);
    return block.proposer === key || approvals.some(({ by }) => by === key);
  }

  private nextBlock({ chain }: Team, action: string, subject: unknown): Block {
    return makeBlock(this.identity.keys, chain.head, chain.timeAfterHead(this.now), action, subject);
  }

  private putToMembers(team: Team, block: Block): void {
    if (team.chain.policy.solo_mode && block.action === 'add_member') team.append(block);
    else team.propose(block, this.expiry());
  }

  private vote(team: Team, proposal: Proposal): void {
    team.approve(proposal, makeApproval(this.identity.keys, proposal.block, this.now));
  }

  /** Invites cannot be revoked, so one from a former admin waits for the operator. */
  private mayAdmitAlone(team: Team, block: Block): boolean {
    const invite = this.decidesAlone(team) ? this.inviteFor(team, block) : undefined;
    return invite !== undefined && team.chain.members.get(invite.proposer)?.role === 'admin';
  }

  /** The valid invite that a block redeems, provided that the block grants no more than the invite does. */
  private inviteFor({ chain }: Team, { action, subject }: Block): Invite | undefined {
    if (action !== 'add_member') return undefined;
    const added = member(subject);
    const invite = redeemable(chain, added.invite_code, added.signing_pub, this.now);
    if (typeof invite === 'string' || added.mlkem_pub.length !== KEM_KEY_BYTES || chain.members.has(added.signing_pub))
      return undefined;
    const isAsInvited =
      added.role === invite.role && added.environments.every((name) => invite.environments.includes(name));
    return isAsInvited ? invite : undefined;
  }

  private expiry(): number {
    return Math.floor(this.clock.steadyNow()) + this.settings.proposalSeconds * 1000;
  }
}
