import { Injectable, type OnModuleInit } from '@nestjs/common';
import type { DbSession } from '../../database/database.service.js';
import { LeaseService } from '../../database/lease.service.js';
import type { Queries } from '../../database/queries.js';
import { VaultService } from '../../keys/vault.service.js';
import { ChangeLogService, type ChangeSource, type LogChange } from '../change-log.service.js';
import { ChangeNotifierService } from '../change-notifier.service.js';
import type { EnvironmentEntity } from '../entities/environment.entity.js';
import type { OpEntity } from '../entities/op.entity.js';
import { hashOf, type Operation, operation, writeOperation } from '../wire/operation.js';
import { withoutPeer } from './forks.js';
import { type EnvironmentKey, OpsRepository } from './ops.repository.js';
import { SettledOpsRepository } from './settled-ops.repository.js';

const TOPIC = 'envctl-ops';
const PURGE_INTERVAL_MS = 60_000;

export type Head = EnvironmentEntity;

/** The first seq that the hub could discard to resolve a fork: no daemon holds it or has been sent it. */
export const yieldsFromOf = ({ looseFrom, lent }: Head): number =>
  Math.max(looseFrom, ...Object.values(lent).map((seq) => seq + 1));

/** The op that first made a change. It differs from the current op if the hub wrote the change again after a fork. */
export interface Origin {
  hash: string;
  timestamp: bigint;
}

export interface NewOp {
  op: Operation;
  /** Undefined for a delete, and where the sender left it out. */
  value: string | undefined;
  supplier: string;
  suspect: boolean;
  origin?: Origin;
}

export interface OpFacts extends Pick<
  OpEntity,
  'seq' | 'hash' | 'isSet' | 'author' | 'suspect' | 'supplier' | 'valueBytes'
> {
  key: string;
  timestamp: bigint;
  origin: Origin;
}

const purposeOf = ({ team, environment }: EnvironmentKey, hash: string) =>
  `envctl value ${JSON.stringify([team, environment, hash])}`;

/** The ops chains, one for each environment. */
@Injectable()
export class OpsService implements OnModuleInit {
  heads: readonly Head[] = [];
  readonly refresh: () => Promise<void>;

  constructor(
    private readonly repository: OpsRepository,
    private readonly settled: SettledOpsRepository,
    private readonly vault: VaultService,
    private readonly changeLog: ChangeLogService,
    private readonly changes: ChangeNotifierService,
    leases: LeaseService,
  ) {
    leases.everyWhileHeld('purge envctl ops', PURGE_INTERVAL_MS, async ({ ended }) => {
      const teams = new Set([...(await repository.findTeamsWithOps()), ...(await settled.findTeams())]);
      for (const team of teams) await this.purge(team, ended);
    });
    this.refresh = changes.follow(TOPIC, async () => {
      const before = this.heads;
      this.heads = await repository.findHeads();
      return JSON.stringify(before) !== JSON.stringify(this.heads);
    });
  }

  onModuleInit(): Promise<void> {
    return this.refresh();
  }

  headOf({ team, environment }: EnvironmentKey): Head {
    const empty = {
      team,
      environment,
      nextSeq: 0,
      headHash: '',
      looseFrom: 0,
      lent: {},
      forkedWith: [],
      forks: [],
      pendingReset: null,
      silentPeers: [],
      historyThrough: 0,
    };
    return this.heads.find((head) => head.team === team && head.environment === environment) ?? empty;
  }

  /** Locks a chain. What `work` does to `head` is stored with the rest. */
  async change<Result>(
    envKey: EnvironmentKey,
    source: ChangeSource,
    work: (transaction: DbSession, head: Head, note: LogChange) => Promise<Result>,
  ): Promise<Result> {
    const result = await this.changeLog.transaction(source, async (transaction, note) => {
      const head = await this.repository.lockHead(transaction, envKey);
      const outcome = await work(transaction, head, note);
      await this.repository.saveHead(transaction, head);
      return outcome;
    });
    await this.changes.raise(TOPIC);
    return result;
  }

  /** The ops have to continue the chain. */
  append(transaction: DbSession, head: Head, ops: NewOp[]): Promise<void> {
    const { team, environment } = head;
    const rows = ops.map(({ op, value, supplier, suspect, origin }): OpEntity => {
      const hash = hashOf(op);
      head.headHash = hash;
      return {
        team,
        environment,
        seq: head.nextSeq++,
        hash,
        key: JSON.stringify(op.key),
        isSet: op.op === 'set',
        author: op.author,
        ns: String(op.timestamp),
        originHash: origin?.hash ?? null,
        originNs: origin ? String(origin.timestamp) : null,
        suspect,
        wire: writeOperation({ ...op, value: '' }),
        ...(value === undefined
          ? { sealedValue: null, valueBytes: 0, supplier: null }
          : this.storedValue(head, hash, value, supplier)),
      };
    });
    return this.repository.save(transaction, rows);
  }

  setValue(
    transaction: DbSession,
    envKey: EnvironmentKey,
    { seq, hash }: OpFacts,
    value: string,
    supplier: string,
  ): Promise<void> {
    return this.repository.setValue(transaction, envKey, seq, this.storedValue(envKey, hash, value, supplier));
  }

  /** Deletes a team's ops that are in no chain any more. */
  async purge(team: string, stop?: AbortSignal): Promise<void> {
    let hasMore = true;
    while (hasMore && !stop?.aborted) hasMore = (await this.repository.purge(team)) || (await this.settled.purge(team));
  }

  /** The ops from `toSeq` on are left for `purge`. */
  cutBack(head: Head, toSeq: number, headHash: string): void {
    Object.assign(head, { nextSeq: toSeq, headHash, looseFrom: Math.min(toSeq, head.looseFrom) });
    // These peers may diverge from the new chain at another seq, or not at all.
    head.forks = head.forks.filter(({ at }) => at < toSeq);
    if (head.pendingReset) head.pendingReset.dropBefore = Math.min(toSeq, head.pendingReset.dropBefore);
  }

  /** A daemon holds this op, so it and those before it have to stay. */
  async markFirm(envKey: EnvironmentKey, seq: number, hash: string): Promise<void> {
    if (seq >= this.headOf(envKey).looseFrom)
      await this.updateHead(envKey, ({ looseFrom }) => ({ looseFrom: Math.max(looseFrom, seq + 1) }), { seq, hash });
  }

  /**
   * Records that ops up to `seq` go to a daemon. Call it before sending, as the daemon's ack may be lost.
   * Returns whether the op is still in the chain.
   */
  async markLent(envKey: EnvironmentKey, key: string, seq: number, hash: string): Promise<boolean> {
    if (seq < this.headOf(envKey).looseFrom) return true;
    return this.updateHead(envKey, ({ lent }) => ({ lent: { ...lent, [key]: Math.max(lent[key] ?? seq, seq) } }), {
      seq,
      hash,
    });
  }

  /** The peer's chain is the hub's, or the start of it. */
  async markInStep(envKey: EnvironmentKey, peerId: string): Promise<void> {
    if (this.headOf(envKey).forkedWith.includes(peerId))
      await this.updateHead(envKey, (head) => withoutPeer(head, peerId));
  }

  async markSilent(envKey: EnvironmentKey, peerId: string, isSilent: boolean): Promise<void> {
    if (this.headOf(envKey).silentPeers.includes(peerId) !== isSilent)
      await this.updateHead(envKey, ({ silentPeers }) => ({
        silentPeers: [...silentPeers.filter((id) => id !== peerId), ...(isSilent ? [peerId] : [])],
      }));
  }

  private async updateHead(...change: Parameters<OpsRepository['updateHead']>): Promise<boolean> {
    const changed = await this.repository.updateHead(...change);
    await this.changes.raise(TOPIC);
    return changed;
  }

  private storedValue(envKey: EnvironmentKey, hash: string, value: string, supplier: string) {
    return {
      sealedValue: this.vault.seal(value, purposeOf(envKey, hash)),
      valueBytes: Buffer.byteLength(value),
      supplier,
    };
  }

  async facts(
    envKey: EnvironmentKey,
    { from = 0, through = Number.MAX_SAFE_INTEGER } = {},
    transaction?: Queries,
  ): Promise<OpFacts[]> {
    const rows = await this.repository.findSummaries(envKey, from, through, transaction);
    return rows.map(({ ns, key, originHash, originNs, ...row }) => ({
      ...row,
      key: JSON.parse(key) as string,
      timestamp: BigInt(ns),
      origin: { hash: originHash ?? row.hash, timestamp: BigInt(originNs ?? ns) },
    }));
  }

  async hashAt(envKey: EnvironmentKey, seq: number): Promise<string | undefined> {
    return (await this.facts(envKey, { from: seq, through: seq }))[0]?.hash;
  }

  /** The known values of these ops, by hash. */
  async values(envKey: EnvironmentKey, ops: OpFacts[], transaction?: Queries): Promise<Map<string, string>> {
    const rows = await this.repository.findValues(
      envKey,
      ops.map(({ seq }) => seq),
      transaction,
    );
    return new Map(
      rows.map(({ hash, sealedValue: sealed }) => [hash, this.vault.open(sealed, purposeOf(envKey, hash))]),
    );
  }

  /** Whole ops from `from` on, up to and including the one that brings their total size to `bytes` or more. */
  async read(
    envKey: EnvironmentKey,
    from: number,
    limit: number,
    bytes: number,
    transaction?: Queries,
  ): Promise<Operation[]> {
    const rows = await this.repository.findPage(envKey, from, limit, bytes, transaction);
    return rows.map(({ hash, wire, sealedValue: sealed }) => ({
      ...operation(wire),
      value: sealed ? this.vault.open(sealed, purposeOf(envKey, hash)) : '',
    }));
  }
}
