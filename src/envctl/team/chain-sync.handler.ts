import {
  type MessageHandler,
  type RemotePeer,
  type HandlerMap,
  RequestRefused,
  type Timer,
} from '../message-handler.js';
import type { EnvctlSessionContext } from '../envctl-session.context.js';
import { maxBytesOf } from '../transport/limits.js';
import { type Block, InvalidBlock } from '../wire/block.js';
import { fromHex } from '../wire/go-json.js';
import type { Payload } from '../wire/messages.js';
import { isRepeatedIn } from './chain.js';
import { ChainPoller, PAGE } from './chain-poller.js';
import { summaryOf } from './summary.js';
import type { Team } from './team.js';

type Verdict = 'in_step' | 'gap' | 'forked' | 'ours_wins' | 'invalid';

/** Synchronises the hub's team chains with one peer's. */
export class ChainSyncHandler implements MessageHandler {
  /** The head that the peer was last told of, by team. */
  private readonly told = new Map<string, Block>();

  /** The teams for which a request waits to be sent. */
  private readonly asking = new Set<string>();
  private readonly poller: ChainPoller;

  readonly timers: Timer[];

  readonly handlers: HandlerMap = {
    chain_head: (head) => this.compare(head),
    get_blocks: ({ team: name, start_index: start, max_blocks: asked, for_conflict }) => {
      const team = this.context.teams.sharedWith(this.peer.key, name);
      if (asked < 0n) throw new RequestRefused('invalid_request', 'max_blocks cannot be negative.');
      if (start <= team.chain.head.index)
        this.sendBlocks(team, start, start + Math.min(PAGE, Number(asked) || PAGE) - 1, for_conflict);
    },
    blocks: (message) => this.receive(message),
    // A daemon that joins again has taken the hub's chain in place of its own.
    join_request: () => this.poller.resumeAll(),
  };

  constructor(
    private readonly peer: RemotePeer,
    private readonly context: EnvctlSessionContext,
  ) {
    this.poller = new ChainPoller(peer, context.teams);
    this.timers = [
      { everySeconds: context.settings.chainSyncSeconds, run: () => this.restart() },
      { everySeconds: context.settings.chainPollSeconds, run: () => this.poll() },
    ];
  }

  catchUp(): void {
    for (const { name, chain } of this.context.teams.all()) {
      const told = this.told.get(name);
      if (told && chain.holds(told)) {
        if (told.index < chain.head.index) this.peer.send('blocks', () => this.unsentBlocks(name), `news ${name}`);
      } else if (chain.members.has(this.peer.key)) {
        this.told.set(name, chain.head);
        this.sendHead(name);
      }
    }
    this.poller.pollNew();
  }

  /** Polls share a rate limit with other requests, and must not hold up the search for a fork. */
  private poll(): void {
    if (this.asking.size === 0) this.poller.pollNext();
  }

  /** Either side may have dropped a message, so the peer is told everything again. */
  private restart(): void {
    for (const { name } of this.context.teams.of(this.peer.key)) this.sendHead(name);
    this.poller.resumeAll();
  }

  /** The blocks that the peer has not been sent. A removed member gets those up to its removal, and no later ones. */
  private unsentBlocks(name: string): object | undefined {
    const [team, told] = [this.context.teams.find(name), this.told.get(name)];
    if (!team || !told || !team.chain.holds(told)) return undefined;
    const isMember = team.chain.members.has(this.peer.key);
    const through = (isMember ? team.chain.head : (team.chain.removalOf(this.peer.key) ?? told)).index;
    if (isMember) this.told.set(name, team.chain.head);
    else this.told.delete(name);
    const blocks = team.jsonOf(told.index + 1, through, maxBytesOf('blocks'));
    return blocks.length > 0 ? { team: name, blocks } : undefined;
  }

  private async compare({ team: name, index, hash }: Payload<'chain_head'>): Promise<void> {
    const { chain } = this.context.teams.sharedWith(this.peer.key, name);
    if (index > chain.head.index) return this.ask(name, chain.head.index + 1, false);
    if (index < chain.head.index) this.sendHead(name);
    if (chain.holds({ index, hash })) await this.markStranded(name, undefined);
    else this.ask(name, 0, true);
  }

  private async receive({ team: name, blocks, for_conflict: isConflict }: Payload<'blocks'>): Promise<void> {
    const { teams } = this.context;
    const isPollAnswer = !isConflict && this.poller.isAnsweredBy(name, blocks);
    const verdict = await this.judge(name, blocks, isConflict);
    const team = teams.find(name);
    const last = blocks.at(-1);
    if (!team?.chain.members.has(this.peer.key) || !last) return;
    const { chain } = team;
    if (chain.holds(last)) {
      const endsItsChain = isPollAnswer && blocks.length < PAGE;
      this.poller.confirm(name, last);
      if (endsItsChain || last.index > (this.told.get(name)?.index ?? Infinity)) this.told.set(name, last);
      if (endsItsChain) await this.markStranded(name, undefined);
      this.catchUp();
    }
    if (verdict === 'forked') this.ask(name, 0, true);
    else if (verdict === 'ours_wins') this.overrule(team, blocks);
    else if (verdict === 'invalid') this.poller.pause(name);
    else if (verdict === 'gap') this.ask(name, chain.head.index + 1, false);
    else if (blocks.length >= PAGE && chain.holds(last))
      this.ask(name, last.index + 1, last.index < chain.head.index && isConflict);
  }

  private async judge(name: string, blocks: Block[], isConflict: boolean): Promise<Verdict> {
    const { teams } = this.context;
    const held = teams.sharedWith(this.peer.key, name).chain;
    const source = { peer: this.peer.publisher(), type: 'blocks' } as const;
    if (blocks.every((block) => held.holds(block))) return 'in_step';
    try {
      return await teams.change(name, source, (team) => this.take(team, blocks, isConflict));
    } catch (error) {
      if (error instanceof InvalidBlock) {
        this.poller.pause(name);
        if (isConflict) await this.markStranded(name, error.message);
      }
      throw error;
    }
  }

  /** Sends the hub's chain, which makes the peer give up its own branch. */
  private overrule(team: Team, theirs: Block[]): void {
    const { name, chain } = team;
    const lost = theirs.filter((block) => !isRepeatedIn(chain.blocks.slice(block.index), block));
    const summaries = lost.filter((block) => !chain.holds(block)).map((block) => summaryOf(chain, block));
    this.context.teams.reportOvertaken(name, summaries);
    this.sendBlocks(team, 0, chain.head.index, true);
  }

  /** `reason` is why the hub refuses the peer's chain, or undefined once it no longer does. */
  private async markStranded(name: string, reason: string | undefined): Promise<void> {
    const { key } = this.peer;
    if (this.context.teams.find(name)?.stranded.get(key) === reason || !this.peer.mayPublish) return;
    await this.context.teams.change(name, { peer: this.peer.publisher(), type: 'blocks' }, ({ stranded }) => {
      if (reason === undefined) stranded.delete(key);
      else stranded.set(key, reason);
    });
  }

  private take(team: Team, blocks: Block[], isConflict: boolean): Verdict {
    if (!team.chain.members.has(this.peer.key)) return 'in_step';
    for (const [at, block] of blocks.entries()) {
      const { chain } = team;
      if (chain.holds(block)) continue;
      if (block.index > chain.blocks.length) return 'gap';
      if (block.index < chain.blocks.length && isConflict)
        return this.context.chainForks.settle(team, blocks.slice(at)) ? 'in_step' : 'ours_wins';
      try {
        team.append(block);
      } catch (error) {
        if (!(error instanceof InvalidBlock)) throw error;
        if (
          !isConflict &&
          (error.reason === 'link' || (error.reason === 'dissolved' && block.index < chain.blocks.length))
        )
          return 'forked';
        // The blocks before the invalid one are kept.
        this.peer.warn('invalid_block', `Block ${block.index} of the team ${team.name} was refused. ${error.message}`);
        return 'invalid';
      }
    }
    return 'in_step';
  }

  private sendHead(name: string): void {
    const current = () => {
      const chain = this.context.teams.find(name)?.chain;
      return chain?.members.has(this.peer.key)
        ? { team: name, index: chain.head.index, hash: fromHex(chain.head.hash) }
        : undefined;
    };
    this.peer.send('chain_head', current, name);
  }

  private sendBlocks(team: Team, from: number, through: number, isConflict: boolean): void {
    const blocks = team.jsonOf(from, through, maxBytesOf('blocks'));
    this.peer.send(
      'blocks',
      { team: team.name, blocks, for_conflict: isConflict || undefined },
      `${from} ${through} ${isConflict} ${team.name}`,
    );
  }

  private ask(team: string, from: number, isConflict: boolean): void {
    const request = () => {
      this.asking.delete(team);
      return { team, start_index: from, max_blocks: PAGE, for_conflict: isConflict || undefined };
    };
    this.asking.add(team);
    this.peer.send('get_blocks', request, `ask ${team}`);
  }
}
