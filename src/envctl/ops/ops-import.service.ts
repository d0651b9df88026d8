import { Injectable } from '@nestjs/common';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { DbSession } from '../../database/database.service.js';
import { quote } from '../../wire/text.js';
import type { LogChange } from '../change-log.service.js';
import type { RemotePeer } from '../message-handler.js';
import { EnvctlIdentityService } from '../envctl-identity.service.js';
import { nameOf } from '../team/summary.js';
import { continues, hashOf, type Operation, whyInvalid } from '../wire/operation.js';
import { unseal } from '../wire/sealing.js';
import { mayWrite, possiblyBackdated, takesEffect } from './access.js';
import type { Delivery, Imported } from './delivery.js';
import { ForkMergeService, type LostChange } from './fork-merge.service.js';
import { forkOf, isResetTo, withoutPeer } from './forks.js';
import { type Head, type OpFacts, OpsService, yieldsFromOf } from './ops.service.js';
import { suppliedValue } from './values.js';
import { keysIn } from './variables.service.js';

interface LockedChain {
  transaction: DbSession;
  head: Head;
  note: LogChange;
}

/** A daemon that holds a conflicting op has ignored the ops that it was sent. */
function forgetLent(head: Head, peer: RemotePeer): void {
  head.lent = Object.fromEntries(Object.entries(head.lent).filter(([key]) => key !== peer.key));
}

const parted = (at: number) => `The chains differ at or before op ${at}.`;

/** Imports the ops that a member delivers. Each batch is atomic. */
@Injectable()
export class OpsImportService {
  constructor(
    private readonly opsService: OpsService,
    private readonly merger: ForkMergeService,
    private readonly identity: EnvctlIdentityService,
  ) {}

  async take(delivery: Delivery): Promise<Imported> {
    const { peer, type, envKey, ops } = delivery;
    const source = { peer: peer.publisher(), type };
    const hashes: string[] = [];
    for (const [index, op] of ops.entries()) {
      const before = ops[index - 1];
      const fault =
        whyInvalid(op) ?? (before && !continues(op, Number(before.seq) + 1, hashes.at(-1) ?? '') ? 'link' : undefined);
      if (fault) return { outcome: 'invalid', message: `Op ${String(op.seq)} has a bad ${fault}.` };
      hashes.push(hashOf(op));
      if (hashes.length % 100 === 0) await nextTurn();
    }
    if (ops.length === 0) return { outcome: 'taken', received: 0 };
    return this.opsService.change(envKey, source, (transaction, head, note) =>
      this.place({ transaction, head, note }, delivery, hashes),
    );
  }

  /** Finds where the ops belong: in the hub's chain, after it, or on a branch. */
  private async place(change: LockedChain, delivery: Delivery, hashes: string[]): Promise<Imported> {
    const { transaction, head } = change;
    const { peer, envKey, ops } = delivery;
    const from = Number(ops[0]?.seq);
    const fork = isResetTo(head, peer.peerId) ? undefined : forkOf(head, peer.peerId);
    if (fork && [hashes[0], ops[0]?.prev_hash].includes(fork.hash)) return this.merge(change, delivery, fork.at, ops);
    if (from > head.nextSeq) return { outcome: 'gap', message: `The next op has to be ${head.nextSeq}.` };

    const around = await this.opsService.facts(envKey, { from: from - 1, through: from + ops.length - 1 }, transaction);
    if (from > 0 && around[0]?.hash !== ops[0]?.prev_hash)
      return { outcome: 'unlinked', at: from - 1, message: parted(from - 1) };
    const held = around.filter(({ seq }) => seq >= from);
    const conflict = held.find(({ hash }, index) => hash !== hashes[index]);
    const shared = held.slice(0, (conflict?.seq ?? Infinity) - from);
    await this.improveValues(transaction, delivery, shared);
    const fresh = ops.slice(shared.length);
    if (conflict) return this.settleFork(change, delivery, conflict, fresh);
    if (fresh.length === 0) return { outcome: 'taken', received: 0 };
    if (head.nextSeq === 0)
      head.historyThrough = Math.min(Number.MAX_SAFE_INTEGER, Math.max(delivery.announced, ops.length - 1));
    return this.extend(change, delivery, fresh, []);
  }

  private async settleFork(
    change: LockedChain,
    delivery: Delivery,
    ours: OpFacts,
    theirs: Operation[],
  ): Promise<Imported> {
    const { transaction, head } = change;
    const { peer, chain, envKey, yieldsFrom = Infinity } = delivery;
    const at = ours.seq;
    forgetLent(head, peer);
    const isReset = isResetTo(head, peer.peerId);
    if (!isReset && !this.yields(head, ours, theirs[0], delivery)) {
      if (at >= yieldsFrom) return { outcome: 'peer_yields', at, message: parted(at) };
      return this.merge(change, delivery, at, theirs);
    }

    const keepFrom = Math.max(at, isReset ? (head.pendingReset?.dropBefore ?? 0) : 0);
    const suspects = possiblyBackdated(chain, this.identity.keys.key, theirs, head);
    const applied = theirs.filter((op, index) =>
      takesEffect(chain, { ...op, suspect: suspects[index] ?? false }, envKey),
    );
    const kept = await this.merger.newerOwnChanges(transaction, delivery, keepFrom, applied);
    // A hub with read-only access cannot write the displaced changes again, and leaves that to their authors. A reset
    // must not drop changes unless the operator asked for that, so in that case the hub keeps its own chain.
    const mayKeep = this.merger.hubMayWrite(chain, envKey);
    if (isReset && !mayKeep && kept.length > 0) return this.merge(change, delivery, at, theirs);
    if (isReset || mayKeep) await this.merger.settleOurs(transaction, delivery, at);
    if (isReset) Object.assign(head, { lent: {}, pendingReset: null });
    this.opsService.cutBack(head, at, theirs[0]?.prev_hash ?? '');
    return this.extend(change, delivery, theirs, mayKeep ? kept : []);
  }

  private async merge(
    { transaction, head, note }: LockedChain,
    delivery: Delivery,
    at: number,
    branch: Operation[],
  ): Promise<Imported> {
    forgetLent(head, delivery.peer);
    await this.merger.mergeTheirs(transaction, head, delivery, { at, branch }, note);
    return { outcome: 'merged', at, message: parted(at) };
  }

  /** Appends the peer's ops, and then the changes of the hub's that they displaced. */
  private async extend(
    { transaction, head, note }: LockedChain,
    delivery: Delivery,
    ops: Operation[],
    displaced: LostChange[],
  ): Promise<Imported> {
    const applied = await this.append(transaction, head, delivery, ops);
    head.looseFrom = Math.max(head.looseFrom, Math.min(head.nextSeq, delivery.yieldsFrom ?? Infinity));
    Object.assign(head, withoutPeer(head, delivery.peer.peerId ?? ''));
    await this.merger.writeAgain(transaction, head, delivery.chain, displaced);
    const counts = { ops: ops.length, notApplied: ops.length - applied.length, headSeq: head.nextSeq - 1 };
    note({ ...delivery.envKey, ...counts, keys: keysIn(applied) }, '');
    return { outcome: 'taken', received: ops.length };
  }

  /**
   * Whether the hub discards its side of a fork. Daemons never resolve forks, so the hub does if no daemon holds its
   * branch, and then writes that branch's changes again. If both sides could discard theirs, the lower hash wins.
   */
  private yields(
    head: Head,
    ours: OpFacts,
    theirs: Operation | undefined,
    { yieldsFrom = Infinity, chain }: Delivery,
  ): boolean {
    if (!theirs || ours.seq < yieldsFromOf(head) || !mayWrite(chain.members.get(theirs.author), head.environment))
      return false;
    return ours.seq < yieldsFrom || hashOf(theirs) < ours.hash;
  }

  /** Returns the ops that take effect. */
  private async append(
    transaction: DbSession,
    head: Head,
    { peer, chain, envKey }: Delivery,
    ops: Operation[],
  ): Promise<Operation[]> {
    const suspects = possiblyBackdated(chain, this.identity.keys.key, ops, head);
    const entries = ops.map((op, index) => ({ op, suspect: suspects[index] ?? false, ...this.valueOf(op, peer) }));
    await this.opsService.append(transaction, head, entries);
    const applies = ({ op, suspect }: (typeof entries)[number]) => takesEffect(chain, { ...op, suspect }, envKey);
    const ignored = entries.find((entry) => !applies(entry))?.op;
    if (ignored) {
      const detail = `In ${envKey.team}/${envKey.environment}, op ${String(ignored.seq)} on ${quote(ignored.key)} is kept but not applied: ${nameOf(chain, ignored.author)} had no right to write, or was removed.`;
      peer.warn('op_not_applied', detail);
    }
    return entries.filter(applies).map(({ op }) => op);
  }

  private valueOf(op: Operation, peer: RemotePeer): { value: string | undefined; supplier: string } {
    const { key, kem } = this.identity.keys;
    if (op.op !== 'set') return { value: undefined, supplier: peer.key };
    if (op.author === key) return { value: unseal(kem.secretKey, op.encrypted_value), supplier: key };
    return { value: suppliedValue(op), supplier: peer.key };
  }

  /** No signature covers a value, so a value sent by the op's author replaces one that another member relayed. */
  private async improveValues(transaction: DbSession, { peer, envKey, ops }: Delivery, held: OpFacts[]): Promise<void> {
    const open = held.flatMap((facts, index) => {
      const op = ops[index];
      const value = op && suppliedValue(op);
      const isBetter = facts.supplier === null || (facts.author === peer.key && facts.supplier !== peer.key);
      return facts.isSet && value && isBetter ? [{ facts, value }] : [];
    });
    const before = await this.opsService.values(
      envKey,
      open.map(({ facts }) => facts),
      transaction,
    );
    for (const { facts, value } of open) {
      if ((before.get(facts.hash) ?? value) !== value)
        peer.warn(
          'value_corrected',
          `In ${envKey.team}/${envKey.environment}, the author's value of ${quote(facts.key)} replaces another that ${facts.supplier ?? ''} had passed on.`,
        );
      await this.opsService.setValue(transaction, envKey, facts, value, peer.key);
    }
  }
}
