import { printable } from '../../wire/text.js';
import type { EnvctlSessionContext } from '../envctl-session.context.js';
import type { HandlerMap, MessageHandler, RemotePeer, Timer } from '../message-handler.js';
import type { Chain } from '../team/chain.js';
import type { Payload } from '../wire/messages.js';
import { hashOf, type Operation } from '../wire/operation.js';
import { requireReaders } from './access.js';
import type { Delivery, Imported } from './delivery.js';
import { strandedWarning } from './environment-warnings.js';
import { forkOf, isResetTo, isStranded } from './forks.js';
import { OpsFetcher } from './ops-fetcher.js';
import {
  coverValues,
  forgetExchanges,
  forgetValues,
  isSilent,
  keyOf,
  type Progress,
  resumeAfter,
} from './ops-progress.js';
import { OpsSender } from './ops-sender.js';
import type { EnvironmentKey } from './ops.repository.js';

const envKeyOf = ({ project, environment }: { project: string; environment: string }): EnvironmentKey => ({
  team: project,
  environment,
});

/** Synchronises the hub's ops chains with one peer's. */
export class OpsSyncHandler implements MessageHandler {
  private readonly progress = new Map<string, Progress>();
  private readonly sender: OpsSender;
  private readonly fetcher: OpsFetcher;

  readonly timers: Timer[];

  readonly handlers: HandlerMap = {
    ops_head: (head) => this.compare(this.authorised(envKeyOf(head)), head),
    ops_get_ops: (request) =>
      this.sender.serve(this.authorised(envKeyOf(request)), request.request_id, request.from_seq),
    ops_ops: (message) => this.receive('ops_ops', message),
    ops_push: (message) => this.receive('ops_push', message),
    ops_ack: (ack) => this.acknowledged(ack),
    env_updated: async ({ team, env: environment }) => {
      const progress = this.authorised({ team, environment });
      // A hub sends its head along with this.
      if (this.peer.isHub) return;
      await this.context.changeLog.note(this.peer.publisher(), 'env_updated', { ...progress.envKey });
      progress.asked = undefined;
      this.fetcher.ask(progress, this.context.ops.headOf(progress.envKey).nextSeq);
    },
  };

  constructor(
    private readonly peer: RemotePeer,
    private readonly context: EnvctlSessionContext,
  ) {
    this.sender = new OpsSender(peer, context);
    this.fetcher = new OpsFetcher(peer, context.ops, (envKey) => this.sender.isAllowed(envKey));
    this.timers = [
      { everySeconds: context.settings.opsSyncSeconds, run: () => this.restart() },
      { everySeconds: context.settings.opsPollSeconds, run: () => this.pollAll() },
    ];
  }

  async catchUp(): Promise<void> {
    const { peerId } = this.peer;
    for (const progress of this.shared()) {
      const head = this.context.ops.headOf(progress.envKey);
      if (this.fetcher.polls && !progress.poll) this.fetcher.poll(progress);
      if (isResetTo(head, peerId)) this.fetcher.ask(progress, forkOf(head, peerId)?.at ?? 0);
      if (progress.toldHash !== head.headHash) {
        progress.isStuck = false;
        if (isSilent(progress)) forgetValues(progress);
        this.sender.announce(progress);
      }
      await this.sender.pushOn(progress);
    }
  }

  /** The environments that both sides may read, including those in which the hub has no op yet. */
  private shared(): Progress[] {
    return this.context.teams
      .of(this.peer.key)
      .flatMap(({ name: team, chain }) =>
        [...new Set(chain.members.get(this.peer.key)?.environments)].map((environment) => ({ team, environment })),
      )
      .filter((envKey) => this.sender.isAllowed(envKey))
      .map((envKey) => this.progressOf(envKey));
  }

  private pollAll(): void {
    if (this.fetcher.polls) for (const progress of this.shared()) this.fetcher.poll(progress);
  }

  private restart(): void {
    for (const progress of this.progress.values()) {
      forgetExchanges(progress);
      if (isSilent(progress)) forgetValues(progress);
      // Only the answers to polls show whether the peer still holds what it did.
      if (!this.fetcher.polls || isSilent(progress)) progress.next = undefined;
    }
  }

  private async acknowledged({
    request_id: id,
    received,
    new_head_seq: headSeq,
    error,
  }: Payload<'ops_ack'>): Promise<void> {
    const progress = [...this.progress.values()].find(({ push, refillId }) => push?.id === id || refillId === id);
    if (!progress) return;
    const { envKey, push } = progress;
    if (push?.id !== id) {
      progress.refillId = undefined;
      return this.sender.pushOn(progress);
    }
    progress.push = undefined;
    // A refusal most often means a fork, and then it is reported where that is found.
    if (error) {
      progress.isStuck = true;
      if (!this.peer.isHub)
        this.peer.warn(
          'ops_refused',
          `It refused ops of ${envKey.team}/${envKey.environment}: ${printable(error, 200)}`,
        );
      return this.fetcher.seekFork(progress, Math.max(0, (progress.next ?? 0) - 1));
    }
    progress.isStuck = received === 0 && progress.next === headSeq + 1;
    progress.next = headSeq + 1;
    if (received > 0 && !this.peer.isHub) await this.markHeld(progress, Number(push.last.seq), hashOf(push.last));
    const { nextSeq, looseFrom } = this.context.ops.headOf(envKey);
    // The daemon's chain reaches seqs at which it is not known to hold the hub's ops, so it may have forked there.
    if (!this.peer.isHub && headSeq >= looseFrom) this.fetcher.ask(progress, looseFrom);
    else if (progress.next > nextSeq) this.fetcher.ask(progress, nextSeq);
    await this.sender.pushOn(progress);
  }

  private async compare(progress: Progress, { seq, hash }: Payload<'ops_head'>): Promise<void> {
    const { ops } = this.context;
    const { envKey } = progress;
    const { peerId = '' } = this.peer;
    const head = ops.headOf(envKey);
    progress.announced = seq;
    progress.announcedHash = hash;
    const isHeld = seq < head.nextSeq && (await ops.hashAt(envKey, seq)) === hash;
    const isRead = isHeld || forkOf(head, peerId)?.hash === hash;
    if (isRead) await ops.markSilent(envKey, peerId, false);
    else await this.markUnread(progress);
    if (!isRead && seq >= head.nextSeq) return this.fetcher.ask(progress, head.nextSeq);
    if (!isRead) return this.fetcher.seekFork(progress, seq);
    if (!isHeld) return;
    await this.markHeld(progress, seq, hash);
    if (progress.push && progress.push.last.seq > seq) return;
    resumeAfter(progress, seq);
    await this.sender.pushOn(progress);
  }

  /** The hub has read all that the daemon holds. */
  private async markRead(progress: Progress): Promise<void> {
    progress.fruitlessPolls = 0;
    await this.context.ops.markSilent(progress.envKey, this.peer.peerId ?? '', false);
  }

  /** The daemon holds ops that the hub has not read. This is reported once the hub has polled for `waitSeconds`. */
  private async markUnread({ envKey, fruitlessPolls }: Progress): Promise<void> {
    const { ops, settings } = this.context;
    if (fruitlessPolls * settings.opsPollSeconds >= settings.waitSeconds)
      await ops.markSilent(envKey, this.peer.peerId ?? '', true);
  }

  /** The peer's chain ends at this op of the hub's. */
  private async markHeld({ envKey }: Progress, seq: number, hash: string): Promise<void> {
    if (!this.peer.isHub) await this.context.ops.markFirm(envKey, seq, hash);
    await this.context.ops.markInStep(envKey, this.peer.peerId ?? '');
  }

  private async receive(type: Delivery['type'], message: Payload<'ops_push'>): Promise<void> {
    const { request_id, operations: ops, yields_from: yieldsFrom } = message;
    const envKey = envKeyOf(message);
    const chain = this.authorise(envKey);
    const progress = this.progressOf(envKey);
    const { peer, context } = this;
    if (type === 'ops_ops' && ops.length === 0) return this.emptyAnswer(progress, request_id);
    if (type === 'ops_ops' && ops.length === 1 && progress.compared === this.comparison(envKey, ops))
      return this.markRead(progress);
    const wasStranded = isStranded(context.ops.headOf(envKey), peer.peerId);
    const delivery = { peer, type, envKey, chain, ops, announced: progress.announced, yieldsFrom };
    const result = await context.importer.take(delivery);
    if (type === 'ops_push') peer.send('ops_ack', { request_id, ...this.ackFor(envKey, result) });
    if (result.outcome === 'merged' && !wasStranded)
      peer.warn('ops_forked', strandedWarning(context.ops.headOf(envKey), peer.peerId ?? ''));
    await this.followUp(progress, delivery, result);
  }

  /** A daemon that lacks an op which it once had has lost its chain. That is how a stranded daemon recovers. */
  private async emptyAnswer(progress: Progress, id: string): Promise<void> {
    if (progress.poll?.id !== id) return;
    const { from } = progress.poll;
    const hasLostChain = from < (progress.next ?? 0);
    // A poll past the daemon's head shows nothing of the ops that it holds, so it is neither a success nor a failure.
    if (from > 0 && !hasLostChain) progress.fruitlessPolls = Math.max(0, progress.fruitlessPolls - 1);
    else await this.markRead(progress);
    if (!hasLostChain || progress.push) return;
    forgetExchanges(progress);
    forgetValues(progress);
    progress.next = undefined;
    await this.sender.pushOn(progress);
  }

  private ackFor(envKey: EnvironmentKey, result: Imported): Omit<Partial<Payload<'ops_ack'>>, 'request_id'> {
    const headSeq = Math.max(0, this.context.ops.headOf(envKey).nextSeq - 1);
    if (result.outcome === 'taken') return { received: result.received, new_head_seq: headSeq };
    if (result.outcome === 'gap') return { received: 0, new_head_seq: headSeq };
    return { received: 0, new_head_seq: 0, error: result.message };
  }

  private async followUp(progress: Progress, delivery: Delivery, result: Imported): Promise<void> {
    const { envKey } = progress;
    switch (result.outcome) {
      case 'gap':
        return this.fetcher.ask(progress, this.context.ops.headOf(envKey).nextSeq);
      case 'unlinked':
        await this.markUnread(progress);
        return this.fetcher.seekFork(progress, result.at);
      case 'peer_yields':
        // The peer gives up its branch once it sees this hub's head.
        return this.sender.announce(progress);
      case 'invalid':
        return this.peer.warn(
          'invalid_op',
          `Its ops for ${envKey.team}/${envKey.environment} were refused. ${result.message}`,
        );
      default:
        return this.continueAfter(progress, delivery, result);
    }
  }

  private async continueAfter(progress: Progress, delivery: Delivery, result: Imported): Promise<void> {
    const { type, envKey, ops, yieldsFrom = Infinity } = delivery;
    const [first, last] = [ops[0], ops.at(-1)];
    if (!first || !last) return;
    const lastSeq = Number(last.seq);
    const hasMore = type === 'ops_ops' && progress.announced > lastSeq;
    // A daemon does not page its answers, so each ends at its head.
    const endsItsChain = type === 'ops_ops' && !this.peer.isHub;
    if (result.outcome === 'taken') {
      const firm = ops.findLast(({ seq }) => seq < yieldsFrom);
      if (firm) await this.context.ops.markFirm(envKey, Number(firm.seq), hashOf(firm));
      if (endsItsChain) await this.context.ops.markInStep(envKey, this.peer.peerId ?? '');
      coverValues(progress, Number(first.seq), lastSeq);
    }
    const isNews = result.outcome !== 'taken' || result.received > 0;
    // An answer can be older than a push that is under way.
    if (isNews || (endsItsChain && !progress.push)) {
      resumeAfter(progress, lastSeq);
      progress.stepBack = undefined;
    }
    if (endsItsChain) {
      progress.compared = this.comparison(envKey, ops);
      await this.markRead(progress);
    }
    if (hasMore) this.fetcher.ask(progress, lastSeq + 1);
    if (endsItsChain) await this.sender.pushOn(progress);
  }

  private comparison(envKey: EnvironmentKey, ops: Operation[]): string {
    const head = this.context.ops.headOf(envKey);
    const { peerId } = this.peer;
    return [ops.slice(-1).map(hashOf), head.headHash, isStranded(head, peerId), isResetTo(head, peerId)].join();
  }

  private authorise(envKey: EnvironmentKey): Chain {
    const { chain } = this.context.teams.sharedWith(this.peer.key, envKey.team);
    requireReaders(chain, [this.peer.key, this.context.identity.keys.key], envKey.environment);
    return chain;
  }

  private authorised(envKey: EnvironmentKey): Progress {
    this.authorise(envKey);
    return this.progressOf(envKey);
  }

  private progressOf(envKey: EnvironmentKey): Progress {
    const progress = this.progress.get(keyOf(envKey)) ?? { envKey, announced: 0, fruitlessPolls: 0, valuesBefore: 0 };
    this.progress.set(keyOf(envKey), progress);
    return progress;
  }
}
