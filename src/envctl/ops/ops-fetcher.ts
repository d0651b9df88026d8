import { randomUUID } from 'node:crypto';
import type { RemotePeer } from '../message-handler.js';
import { forkOf, isResetTo } from './forks.js';
import { keyOf, type Progress, wireOf } from './ops-progress.js';
import type { EnvironmentKey } from './ops.repository.js';
import type { OpsService } from './ops.service.js';

/** Asks one peer for ops. */
export class OpsFetcher {
  constructor(
    private readonly peer: RemotePeer,
    private readonly ops: OpsService,
    private readonly isAllowed: (envKey: EnvironmentKey) => boolean,
  ) {}

  /**
   * Daemons are polled, as they announce ops only every 30 s. Hubs push their ops, and a read-only peer's are refused.
   */
  get polls(): boolean {
    return !this.peer.isHub && this.peer.mayPublish;
  }

  ask(progress: Progress, from: number): void {
    const { envKey } = progress;
    const question = `${from} ${progress.announcedHash ?? ''} ${this.ops.headOf(envKey).headHash}`;
    if (progress.asked === question) return;
    progress.asked = question;
    this.peer.send('ops_get_ops', { request_id: randomUUID(), ...wireOf(envKey), from_seq: from }, keyOf(envKey));
  }

  /** The chains differ at or before `seq`. Requests ever earlier ops, until one shows where. */
  seekFork(progress: Progress, seq: number): void {
    progress.stepBack = 4 * (progress.stepBack ?? 4);
    this.ask(progress, Math.max(0, seq - progress.stepBack));
  }

  poll(progress: Progress): void {
    const request = () => {
      // The request may have waited for its turn.
      if (!this.isAllowed(progress.envKey)) return undefined;
      progress.poll = { id: randomUUID(), from: this.pollFrom(progress) };
      progress.fruitlessPolls++;
      progress.asked = undefined;
      return { request_id: progress.poll.id, ...wireOf(progress.envKey), from_seq: progress.poll.from };
    };
    this.peer.send('ops_get_ops', request, `poll ${keyOf(progress.envKey)}`);
  }

  /** A poll starts at the daemon's last known op, so that its answer also shows a fork or a deleted chain. */
  private pollFrom({ envKey, next, compared }: Progress): number {
    const head = this.ops.headOf(envKey);
    const fork = forkOf(head, this.peer.peerId);
    const last = next === undefined ? (fork?.seq ?? Math.max(0, head.nextSeq - 1)) : next - 1;
    // A right or a value that was missing may have come since.
    const retriesMerge = fork !== undefined && fork.unmerged.length > 0 && compared === undefined;
    return retriesMerge || isResetTo(head, this.peer.peerId) ? Math.min(last, fork?.at ?? 0) : last;
  }
}
