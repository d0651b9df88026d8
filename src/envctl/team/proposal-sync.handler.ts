import type { MessageHandler, RemotePeer, HandlerMap } from '../message-handler.js';
import type { EnvctlSessionContext } from '../envctl-session.context.js';
import { approvalFields } from '../wire/block.js';
import { fromHex } from '../wire/go-json.js';

/** Passes proposals and approvals on, each once. Daemons have no duplicate check, so a repeat would circle among them. */
export class ProposalSyncHandler implements MessageHandler {
  /** The proposals that the peer has, with the approvers that it knows of. */
  private readonly known = new Map<string, Set<string>>();

  readonly handlers: HandlerMap = {
    proposal: async ({ team: name, block }) => {
      const { teams, governance } = this.context;
      const { chain } = teams.sharedWith(this.peer.key, name);
      // A daemon reports a key rotation with something that is no block.
      if (!block.hash || chain.holds(block)) return;
      const source = { peer: this.peer.publisher(), type: 'proposal' } as const;
      if (block.index > chain.blocks.length)
        return this.peer.send('get_blocks', { team: name, start_index: chain.blocks.length }, name);
      await teams.change(name, source, (team) => {
        if (!team.chain.holds(block)) governance.consider(team, block);
      });
      if (!this.known.has(block.hash)) this.known.set(block.hash, new Set());
    },
    approval: async ({ team: name, block_hash: hash, ...approval }) => {
      if (!this.context.teams.sharedWith(this.peer.key, name).proposalOf(hash)) return;
      await this.context.teams.change(name, { peer: this.peer.publisher(), type: 'approval' }, (team) => {
        const proposal = team.proposalOf(hash);
        if (proposal) team.approve(proposal, approval);
      });
      this.known.get(hash)?.add(approval.by);
    },
  };

  constructor(
    private readonly peer: RemotePeer,
    private readonly context: EnvctlSessionContext,
  ) {}

  catchUp(): void {
    const open = this.open();
    for (const hash of this.known.keys()) if (!open.some(({ block }) => block.hash === hash)) this.known.delete(hash);
    for (const { team, block, approvals } of open) {
      const approvers = this.known.get(block.hash);
      if (!approvers) {
        this.peer.send('proposal', () => this.introduce(block.hash), block.hash);
        continue;
      }
      for (const approval of approvals.filter(({ by }) => !approvers.has(by))) {
        approvers.add(approval.by);
        this.peer.send('approval', { team, block_hash: fromHex(block.hash), ...approvalFields(approval) });
      }
    }
  }

  /** Approvals must not overtake their proposal, so they follow only once it is out. */
  private introduce(hash: string): object | undefined {
    const proposal = this.open().find(({ block }) => block.hash === hash);
    if (!proposal || this.known.has(hash)) return undefined;
    this.known.set(hash, new Set());
    if (proposal.approvals.length > 0) queueMicrotask(() => this.catchUp());
    return { team: proposal.team, block: proposal.block.json };
  }

  private open() {
    return this.context.teams
      .of(this.peer.key)
      .flatMap(({ name, proposals }) => proposals.map((proposal) => ({ team: name, ...proposal })))
      .filter(({ denied, expires }) => !denied && expires > this.context.clock.steadyNow());
  }
}
