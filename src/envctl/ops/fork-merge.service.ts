import { Injectable } from '@nestjs/common';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { DbSession } from '../../database/database.service.js';
import type { Queries } from '../../database/queries.js';
import { MetricsService } from '../../observability/metrics.service.js';
import { quote } from '../../wire/text.js';
import { ChangeLogService, type LogChange } from '../change-log.service.js';
import { EnvctlIdentityService } from '../envctl-identity.service.js';
import type { Chain } from '../team/chain.js';
import { hashOf, type Operation } from '../wire/operation.js';
import { mayWrite, possiblyBackdated, takesEffect } from './access.js';
import type { Delivery } from './delivery.js';
import { lacksValue, lastOfEachKey } from './environment-state.js';
import { namesOf } from './environment-warnings.js';
import { forkOf, withFork } from './forks.js';
import type { EnvironmentKey } from './ops.repository.js';
import { type Head, type OpFacts, OpsService, type Origin } from './ops.service.js';
import { SettledOpsService } from './settled-ops.service.js';
import { suppliedValue } from './values.js';
import { type Edit, keysIn, VariablesService } from './variables.service.js';

const MAX_UNMERGED_NAMES = 100;
const PAGE_OPS = 1000;
const PAGE_BYTES = 2 ** 22;

/** A change on a branch that lost. `value` is null for a delete, and undefined where nobody has supplied it. */
export interface LostChange {
  key: string;
  value: string | null | undefined;
  origin: Origin;
}

/** Keeps the changes of the losing side of a fork, by writing them again on top of the winning one. */
@Injectable()
export class ForkMergeService {
  private readonly rewrites;

  constructor(
    private readonly opsService: OpsService,
    private readonly settled: SettledOpsService,
    private readonly variables: VariablesService,
    private readonly identity: EnvctlIdentityService,
    private readonly changeLog: ChangeLogService,
    metrics: MetricsService,
  ) {
    this.rewrites = metrics.counter('envctl_rewritten_changes', 'Changes that the hub wrote again after a fork.');
  }

  hubMayWrite(chain: Chain, { environment }: EnvironmentKey): boolean {
    return mayWrite(chain.members.get(this.identity.keys.key), environment);
  }

  /** The last op on each name from `seq` on, of those that take effect. */
  async latestFrom(envKey: EnvironmentKey, chain: Chain, seq: number, transaction?: Queries): Promise<OpFacts[]> {
    const ops = await this.opsService.facts(envKey, { from: seq }, transaction);
    return lastOfEachKey(ops.filter((op) => takesEffect(chain, op, envKey)));
  }

  /** Leaves out the ops that repeat a change from that peer's own branch. */
  async notFrom(peerId: string, envKey: EnvironmentKey, ops: OpFacts[], transaction?: Queries): Promise<OpFacts[]> {
    const origins = ops.map(({ origin }) => origin.hash);
    const fromPeer = await this.settled.among(envKey, origins, transaction, peerId);
    return ops.filter(({ origin }) => !fromPeer.has(origin.hash));
  }

  /**
   * The hub keeps its chain, and takes the changes of a peer's branch. `branch` starts at seq `at`, where the chains
   * part, or continues what the hub has read before.
   */
  async mergeTheirs(
    transaction: DbSession,
    head: Head,
    delivery: Delivery,
    { at, branch }: { at: number; branch: Operation[] },
    note: LogChange,
  ): Promise<void> {
    const { peer, chain, envKey, type } = delivery;
    const source = { peer: peer.publisher(), type };
    const peerId = source.peer.id;
    const { fresh, refused } = await this.settleNew(transaction, head, delivery, branch);
    const ours = fresh.length > 0 ? await this.latestFrom(envKey, chain, at, transaction) : [];
    const rivals = await this.notFrom(peerId, envKey, ours, transaction);
    const rivalTimes = new Map(rivals.map(({ key, origin }) => [key, origin.timestamp]));
    const isLater = ({ key, origin }: LostChange) => isAfter(origin.timestamp, rivalTimes.get(key));
    const later = fresh.filter(isLater);
    const overruled = fresh.filter((change) => !isLater(change));
    await this.writeAgain(transaction, head, chain, later);

    const [first, last] = [branch[0], branch.at(-1)];
    if (!first || !last) return;
    const earlier = Number(first.seq) > at ? (forkOf(head, peerId)?.unmerged ?? []) : [];
    const unmerged = [...new Set([...earlier, ...refused.map(({ key }) => quote(key))])].slice(0, MAX_UNMERGED_NAMES);
    const fork = { peerId, isHub: peer.isHub, at, seq: Number(last.seq), hash: hashOf(last), unmerged };
    Object.assign(head, withFork(head, fork));
    if (fresh.length === 0) return;

    const counts = { ops: later.length, headSeq: head.nextSeq - 1, forkedAt: at };
    note({ ...envKey, ...counts, keys: keysIn(later), overruled: keysIn(overruled) }, '');
    await this.changeLog.record(transaction, source, {
      action: 'envctl.fork.merge',
      detail: `In ${envKey.team}/${envKey.environment}, the peer's chain forks from the hub's at op ${at}. Written again: ${namesOf(later) || 'nothing'}. Overruled by a later change: ${namesOf(overruled) || 'nothing'}.`,
    });
  }

  /** The changes in the hub's ops from `seq` on that are newer than any change to the same variable in `theirs`. */
  async newerOwnChanges(
    transaction: Queries,
    { envKey, chain }: Delivery,
    seq: number,
    theirs: Operation[],
  ): Promise<LostChange[]> {
    const theirHashes = new Set(theirs.map(hashOf));
    const theirTimes = new Map(theirs.map(({ key, timestamp }) => [key, timestamp]));
    const ours = (await this.latestFrom(envKey, chain, seq, transaction)).filter(
      ({ key, origin }) => !theirHashes.has(origin.hash) && isAfter(origin.timestamp, theirTimes.get(key)),
    );
    const values = await this.opsService.values(envKey, ours, transaction);
    return ours.map(({ key, isSet, hash, origin }) => ({ key, value: isSet ? values.get(hash) : null, origin }));
  }

  /** The hub is about to give up its ops from `seq` on, and must not merge them back from a peer that holds them. */
  async settleOurs(transaction: DbSession, { envKey, chain }: Delivery, seq: number): Promise<void> {
    const ops = await this.opsService.facts(envKey, { from: seq }, transaction);
    const settling = new Set(
      ops.filter((op) => takesEffect(chain, op, envKey) && !lacksValue(op)).map(({ hash }) => hash),
    );
    for (let from = seq; from < seq + ops.length;) {
      const page = await this.opsService.read(envKey, from, PAGE_OPS, PAGE_BYTES, transaction);
      await this.settled.add(
        transaction,
        envKey,
        page.filter((op) => settling.has(hashOf(op))),
        '',
      );
      from += Math.max(1, page.length);
    }
  }

  async writeAgain(transaction: DbSession, head: Head, chain: Chain, changes: LostChange[]): Promise<void> {
    const edits: Edit[] = [];
    for (const { key, value, origin } of changes) {
      if (value !== undefined) edits.push({ ...this.variables.editOf(key, value), origin });
      if (edits.length % 20 === 0) await nextTurn();
    }
    await this.variables.author(transaction, head, chain, edits);
    this.rewrites.inc(edits.length);
  }

  /** Records a branch's ops as settled. Returns each name's last change if it is new, and the ops that cannot be taken. */
  private async settleNew(
    transaction: DbSession,
    head: Head,
    { peer, chain, envKey }: Delivery,
    branch: Operation[],
  ): Promise<{ fresh: LostChange[]; refused: Operation[] }> {
    // No signature covers a value, and the hub is about to sign these, so only a writer may bring them.
    const mayMerge = this.hubMayWrite(chain, envKey) && mayWrite(chain.members.get(peer.key), envKey.environment);
    const suspects = possiblyBackdated(chain, this.identity.keys.key, branch, head);
    const changes = branch.map((op, index) => {
      const value = op.op === 'set' ? suppliedValue(op) : null;
      const isTaken =
        mayMerge && value !== undefined && takesEffect(chain, { ...op, suspect: suspects[index] ?? false }, envKey);
      return { op, key: op.key, value, isTaken, origin: { hash: hashOf(op), timestamp: op.timestamp } };
    });
    const hashes = changes.map(({ origin }) => origin.hash);
    const known = await this.settled.among(envKey, hashes, transaction);
    const isNew = ({ origin }: LostChange) => !known.has(origin.hash);
    const taken = changes.filter((change) => change.isTaken || !isNew(change));
    // A value is kept only from a writer.
    const kept = taken.map(({ op, isTaken }) => (isTaken ? op : { ...op, value: '' }));
    await this.settled.add(transaction, envKey, kept, peer.publisher().id);
    return {
      fresh: lastOfEachKey(taken).filter(isNew),
      refused: lastOfEachKey(changes).flatMap((change) => (isNew(change) && !change.isTaken ? change.op : [])),
    };
  }
}

/** If the timestamps are equal, the change on the winning chain stays. */
function isAfter(time: bigint, rival: bigint | undefined): boolean {
  return rival === undefined || time > rival;
}
