import type { RemotePeer } from '../message-handler.js';
import type { Block } from '../wire/block.js';
import type { TeamsService } from './teams.service.js';

/** The most blocks that a daemon sends in one message. */
export const PAGE = 100;

interface PollState {
  /** The last of the hub's blocks that the daemon is known to hold. */
  confirmed?: Block;
  /** The start index of the request that the daemon has yet to answer. */
  askedFrom?: number;
  isPaused?: boolean;
}

/**
 * Asks a daemon for its blocks. Unasked, a daemon announces them only once a minute, and never on the connection over
 * which it joined. A request starts at a block that the daemon holds, so that the answer also reveals a fork.
 */
export class ChainPoller {
  private readonly states = new Map<string, PollState>();
  private turn = 0;

  constructor(
    private readonly peer: RemotePeer,
    private readonly teams: TeamsService,
  ) {}

  /** Asks about the teams that are new to this connection. */
  pollNew(): void {
    for (const name of this.names()) {
      if (this.states.has(name)) continue;
      this.states.set(name, { confirmed: this.teams.find(name)?.chain.head });
      this.peer.send('get_blocks', () => this.request(name), 'poll');
    }
  }

  /** Asks about one team. Teams take turns, as a daemon allows 20 such requests a minute in all. */
  pollNext(): void {
    const names = this.names().filter((name) => !this.states.get(name)?.isPaused);
    const name = names[this.turn++ % names.length];
    if (name !== undefined) this.peer.send('get_blocks', () => this.request(name), 'poll');
  }

  isAnsweredBy(name: string, blocks: Block[]): boolean {
    const state = this.states.get(name);
    if (state?.askedFrom === undefined || state.askedFrom !== blocks[0]?.index) return false;
    state.askedFrom = undefined;
    return true;
  }

  confirm(name: string, block: Block): void {
    const state = this.states.get(name);
    if (state) state.confirmed = block;
  }

  /** Stops polling for a team. The hub refused the daemon's answer, and would refuse it again. */
  pause(name: string): void {
    const state = this.states.get(name);
    if (state) state.isPaused = true;
  }

  resumeAll(): void {
    for (const state of this.states.values()) state.isPaused = false;
  }

  private request(name: string): object | undefined {
    const chain = this.teams.find(name)?.chain;
    const state = this.states.get(name);
    if (!state || !chain?.members.has(this.peer.key)) return undefined;
    // A daemon does not answer a request that starts at a block it lacks.
    if (state.askedFrom !== undefined) state.confirmed = undefined;
    state.askedFrom = state.confirmed && chain.holds(state.confirmed) ? state.confirmed.index : 0;
    return { team: name, start_index: state.askedFrom, max_blocks: PAGE };
  }

  /** The teams to poll. Another hub is not polled, as it pushes its new blocks. */
  private names(): string[] {
    if (this.peer.isHub || !this.peer.mayPublish) return [];
    return this.teams.of(this.peer.key).flatMap(({ name, chain }) => (chain.dissolved ? [] : name));
  }
}
