import { type Approval, approves, type Block, checkProofs, InvalidBlock } from '../wire/block.js';
import { SECOND_NS } from '../wire/time.js';
import { type Effect, effectOf, type Member, NO_TEAM, type Policy, type TeamState } from './actions.js';

const NEED_NO_APPROVAL = ['leave_team', 'add_env', 'invite'];
const TOLERATED_LEAD_NS = 300n * SECOND_NS;

/** A member's record after a block changed it. `member` is undefined if the block removed it. */
export interface Standing {
  block: Block;
  member: Member | undefined;
}

export function quorumOf(
  members: number,
  { min_approvals, approval_threshold }: Pick<Policy, 'min_approvals' | 'approval_threshold'>,
): number {
  if (members <= 2) return Math.max(0, members - 1);
  return Math.min(members - 1, Math.max(Number(min_approvals), Math.ceil(members * approval_threshold)));
}

/** Whether a daemon would give up `ours` for `theirs`, two blocks with one parent. */
export function winsFork(theirs: Block, ours: Block): boolean {
  const lead = ours.ns - theirs.ns;
  return lead > SECOND_NS || (lead >= -SECOND_NS && theirs.hash < ours.hash);
}

/** Only the member itself can sign a `leave_team`, so another member repeats that block as a `remove_member`. */
export const actionToRepeat = ({ action }: Block): string => (action === 'leave_team' ? 'remove_member' : action);

/** Whether one of `blocks` makes the same change as `block`. */
export const isRepeatedIn = (blocks: Block[], block: Block): boolean =>
  blocks.some((other) => actionToRepeat(other) === actionToRepeat(block) && other.subject === block.subject);

/** A team's blocks, and the state that they add up to. */
export class Chain implements TeamState {
  readonly blocks: Block[] = [];
  readonly members = new Map<string, Member>();
  policy = NO_TEAM.policy;
  dissolved = false;
  private readonly memberHistory = new Map<string, Standing[]>();

  /** For blocks that were checked before. */
  constructor(checked: readonly Block[] = []) {
    for (const block of checked) this.apply(block, effectOf(block, this));
  }

  get head(): Block {
    const head = this.blocks.at(-1);
    if (!head) throw new InvalidBlock('bad_genesis', 'The chain is empty.');
    return head;
  }

  holds({ index, hash }: Pick<Block, 'index' | 'hash'>): boolean {
    return this.blocks[index]?.hash === hash;
  }

  /** Throws `InvalidBlock` unless the block could be the next. Quorum is no part of this, as no chain records approvals. */
  check(block: Block): Effect {
    if (this.dissolved) throw new InvalidBlock('dissolved', 'The team is dissolved.');
    checkProofs(block);
    if (this.blocks.length === 0) {
      if (block.index !== 0 || block.prevHash !== null || block.action !== 'create_team')
        throw new InvalidBlock('bad_genesis', 'The first block does not create a team.');
    } else if (block.index !== this.blocks.length || block.prevHash !== this.head.hash) {
      throw new InvalidBlock('link', "The block does not follow the chain's head.");
    }
    return effectOf(block, this);
  }

  append(block: Block): void {
    this.apply(block, this.check(block));
  }

  approvalsRequired({ action }: Block): number {
    return NEED_NO_APPROVAL.includes(action) ? 0 : quorumOf(this.members.size, this.policy);
  }

  counts(approval: Approval, block: Block): boolean {
    return approval.by !== block.proposer && this.members.has(approval.by) && approves(approval, block);
  }

  historyOf(key: string): readonly Standing[] {
    return this.memberHistory.get(key) ?? [];
  }

  /** The block that put this key out of the team, if it is out. */
  removalOf(key: string): Block | undefined {
    return this.members.has(key) ? undefined : this.historyOf(key).at(-1)?.block;
  }

  /**
   * The timestamp for a block or op that follows the head. If the head's clock was slightly ahead, this is just after
   * the head's time, so that the new entry does not look back-dated.
   */
  timeAfterHead(nowNs: bigint): bigint {
    const { ns } = this.head;
    return ns >= nowNs && ns - nowNs < TOLERATED_LEAD_NS ? ns + 1n : nowNs;
  }

  private apply(block: Block, { policy = this.policy, members = [], dissolved }: Effect): void {
    this.blocks.push(block);
    this.policy = policy;
    this.dissolved = dissolved ?? false;
    for (const [key, member] of members) {
      if (member) this.members.set(key, member);
      else if (this.members.has(key)) this.members.delete(key);
      else continue;
      const history = this.memberHistory.get(key) ?? [];
      history.push({ block, member });
      this.memberHistory.set(key, history);
    }
  }
}
