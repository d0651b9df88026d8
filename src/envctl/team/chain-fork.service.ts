import { Injectable } from '@nestjs/common';
import { RawJson } from '../../wire/json-text.js';
import { EnvctlIdentityService } from '../envctl-identity.service.js';
import { EnvctlSettings } from '../envctl.settings.js';
import { type Block, InvalidBlock, makeBlock } from '../wire/block.js';
import { member } from './actions.js';
import { actionToRepeat, Chain, isRepeatedIn, winsFork } from './chain.js';
import { GovernanceService } from './governance.service.js';
import { leavesNoAdmin } from './team-changes.js';
import type { Team } from './team.js';

/** Settles a fork of a team's chain by the daemons' rule, and repeats on the winning branch what the losing one did. */
@Injectable()
export class ChainForkService {
  constructor(
    private readonly identity: EnvctlIdentityService,
    private readonly governance: GovernanceService,
    private readonly settings: EnvctlSettings,
  ) {}

  /** Returns whether the competing branch won. `branch` starts where the chains diverge. */
  settle(team: Team, branch: Block[]): boolean {
    const before = team.chain;
    const [theirs] = branch;
    const ours = theirs && before.blocks[theirs.index];
    const parent = theirs && before.blocks[theirs.index - 1];
    if (!theirs || !ours || !parent) throw new InvalidBlock('other_genesis', 'It is another team of the same name.');
    const theirChain = new Chain(before.blocks.slice(0, theirs.index));
    for (const next of branch) theirChain.append(next);

    if (!winsFork(theirs, ours)) {
      // Invites on the losing branch are kept: their codes have been handed out, and an invite needs no approval.
      const invites = branch.filter(({ action }) => action === 'invite');
      this.repeat(team, invites, theirs.index);
      return false;
    }
    const { laxForks } = this.settings;
    if (!laxForks && theirs.ns < parent.ns)
      throw new InvalidBlock('backdated_fork', `Its block ${theirs.index} is dated before its parent.`);
    const wasRemoved = (key: string) => (before.removalOf(key)?.index ?? 0) >= theirs.index;
    const readmitted = [...theirChain.members.keys()].filter(wasRemoved);
    team.chain = theirChain;
    team.proposals = [];
    const lost = before.blocks.slice(theirs.index).filter((block) => this.mayRepeat(team, block));
    this.repeat(team, lost, theirs.index);

    const isBack = readmitted.some((key) => team.chain.members.has(key));
    // A removal that is repeated must not leave in place what that member did on the other branch.
    const hasActed = branch.some(({ proposer }) => readmitted.includes(proposer));
    if (!laxForks && (isBack || hasActed))
      throw new InvalidBlock('fork_undoes_removal', 'Its branch would undo the removal of a member.');
    return true;
  }

  /** Where members approve, the hub repeats only invites and its own admissions, so that no fork evicts a member. */
  private mayRepeat(team: Team, { action, proposer }: Block): boolean {
    if (this.governance.decidesAlone(team)) return action !== 'rotate_key';
    return action === 'invite' || (action === 'add_member' && proposer === this.identity.keys.key);
  }

  private repeat(team: Team, lost: Block[], forkIndex: number): void {
    const { keys } = this.identity;
    const winning = team.chain.blocks.slice(forkIndex);
    for (const block of lost) {
      if (!this.governance.isAdmin(team)) return;
      if (isRepeatedIn(winning, block) || this.isOverruled(team.chain, block, winning)) continue;
      // The block keeps its time, because an op is authorised by who had write access at the op's time.
      const again = makeBlock(keys, team.chain.head, block.ns, actionToRepeat(block), new RawJson(block.subject));
      try {
        if (leavesNoAdmin(team.chain, again)) continue;
        team.append(again);
        team.restored.add(again.hash);
      } catch (error) {
        // The block is no longer valid, and is reported with the other changes that the fork displaced.
        if (!(error instanceof InvalidBlock)) throw error;
      }
    }
  }

  /** Whether the winning branch took away the proposer's right, or removed the member that the block adds. */
  private isOverruled(chain: Chain, { action, subject, proposer }: Block, winning: Block[]): boolean {
    const isChangedBy = (key: string) => chain.historyOf(key).some(({ block }) => winning.includes(block));
    const role = chain.members.get(proposer)?.role;
    if (action !== 'leave_team' && (role === undefined || (role !== 'admin' && isChangedBy(proposer)))) return true;
    return action === 'add_member' && isChangedBy(member(subject).signing_pub);
  }
}
