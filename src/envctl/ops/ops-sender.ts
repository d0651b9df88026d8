import { randomUUID } from 'node:crypto';
import { RawJson } from '../../wire/json-text.js';
import { quote } from '../../wire/text.js';
import type { EnvctlSessionContext } from '../envctl-session.context.js';
import type { RemotePeer } from '../message-handler.js';
import { maxBytesOf } from '../transport/limits.js';
import { encode, fromHex } from '../wire/go-json.js';
import { hashOf, type Operation, writeOperation } from '../wire/operation.js';
import { timeText } from '../wire/time.js';
import { mayRead } from './access.js';
import { isStranded } from './forks.js';
import { coverValues, isSilent, keyOf, type Progress, resumeAfter, wireOf } from './ops-progress.js';
import type { EnvironmentKey } from './ops.repository.js';
import { yieldsFromOf } from './ops.service.js';
import { isEmptySet, PLACEHOLDER } from './values.js';

// The rest is room for the envelope.
const PAGE_BYTES = maxBytesOf('ops_push') - 16_384;
const PAGE_OPS = 1000;
const OFF_CHAIN_OPS = 100;

/**
 * A dummy op that leads each batch that is sent only for its values. A daemon stops importing at the first op that is
 * not at its next seq, and no chain reaches this seq. Without the dummy, the daemon might import an op of a lost
 * branch, or refuse that op and all the values.
 */
const STOP_IMPORT = new RawJson(encode({ seq: Number.MAX_SAFE_INTEGER }));

interface PageEntry {
  op: Operation;
  json: RawJson;
}

/** Sends the hub's ops to one peer. */
export class OpsSender {
  constructor(
    private readonly peer: RemotePeer,
    private readonly context: EnvctlSessionContext,
  ) {}

  isAllowed({ team, environment }: EnvironmentKey): boolean {
    const chain = this.context.teams.find(team)?.chain;
    return !!chain && [this.peer.key, this.context.identity.keys.key].every((key) => mayRead(chain, key, environment));
  }

  announce(progress: Progress): void {
    const { identity, governance, ops } = this.context;
    const head = ops.headOf(progress.envKey);
    const key = keyOf(head);
    progress.toldHash = head.headHash;
    if (head.nextSeq === 0 || this.isStrandedDaemon(progress)) return;
    this.peer.send('ops_head', { ...wireOf(head), seq: head.nextSeq - 1, hash: fromHex(head.headHash) }, key);
    if (head.looseFrom === head.nextSeq || progress.notifiedHash === head.headHash) return;
    progress.notifiedHash = head.headHash;
    const update = { updated_by: fromHex(identity.keys.key), timestamp: timeText(governance.now) };
    this.peer.send('env_updated', { team: head.team, env: head.environment, ...update }, key);
  }

  /**
   * A daemon imports only a page that starts at exactly its next seq. While that is unknown, the hub pushes op 0 alone:
   * a duplicate is harmless, and the ack reports the seq.
   */
  async pushOn(progress: Progress): Promise<void> {
    await this.refill(progress);
    await this.refillOffChain(progress);
    const { envKey, next } = progress;
    if (progress.push || progress.isStuck || (next ?? 0) >= this.context.ops.headOf(envKey).nextSeq) return;
    if (next !== undefined && this.isStrandedDaemon(progress)) return;
    const id = randomUUID();
    const last = await this.sendPage('ops_push', id, progress, next ?? 0, next === undefined ? 1 : PAGE_OPS);
    if (last) progress.push = { id, last };
    else progress.isStuck = true;
  }

  async serve(progress: Progress, id: string, from: number): Promise<void> {
    // A daemon without ops asks from 1, and can use only what starts at 0.
    if (from === 1 && !this.peer.isHub && this.context.ops.headOf(progress.envKey).nextSeq > 0)
      await this.sendPage('ops_push', randomUUID(), progress, 0, 1);
    const last = await this.sendPage('ops_ops', id, progress, Math.min(from, Number.MAX_SAFE_INTEGER), PAGE_OPS);
    progress.compared = undefined;
    // A daemon never asks for a second page, so the rest is pushed. Another hub does ask.
    if (!last || this.peer.isHub || this.isStrandedDaemon(progress)) return;
    // A daemon silently refuses a page that does not link to its chain, so only an ack shows whether it took the page.
    if (!progress.push) resumeAfter(progress, from - 1);
    await this.pushOn(progress);
  }

  private isStrandedDaemon({ envKey }: Progress): boolean {
    return !this.peer.isHub && isStranded(this.context.ops.headOf(envKey), this.peer.peerId);
  }

  /**
   * Sends a daemon the values of the ops that it holds, once on each connection. A daemon can lack values: it keeps
   * other authors' values in a temporary folder, and an op that sets an empty value reaches it from another daemon with
   * no value at all. Until the daemon has all the values, it can read none.
   */
  private async refill(progress: Progress): Promise<void> {
    const { envKey } = progress;
    const end = Math.min(progress.next ?? 0, this.context.ops.headOf(envKey).nextSeq);
    while (!this.peer.isHub && !progress.refillId && progress.valuesBefore < end) {
      const page = await this.readPage(envKey, progress.valuesBefore, Math.min(PAGE_OPS, end - progress.valuesBefore));
      if (!page?.length) return;
      progress.valuesBefore += page.length;
      this.sendValues(progress, page);
    }
  }

  /** A daemon that stays silent may lack the value of an op on a branch that lost a fork. */
  private async refillOffChain(progress: Progress): Promise<void> {
    const { envKey, next = 0 } = progress;
    const branches = this.context.ops
      .headOf(envKey)
      .forks.map(({ hash }) => hash)
      .join();
    // The ops of a branch that was merged since may sort before those that were sent.
    if (progress.offChainBranches !== branches) progress.offChainThrough = undefined;
    progress.offChainBranches = branches;
    while (isSilent(progress) && next > 0 && !progress.refillId) {
      const ops = await this.context.settledOps.after(envKey, progress.offChainThrough ?? '', OFF_CHAIN_OPS);
      const page = await this.toPage(
        envKey,
        ops.map((op) => ({ ...op, value: isEmptySet(op) ? PLACEHOLDER : op.value })),
      );
      const last = page?.at(-1);
      if (!page || !last) return;
      progress.offChainThrough = hashOf(last.op);
      this.sendValues(progress, page);
    }
  }

  /** A daemon stores the value of each op that it is sent, also of one that it does not import. */
  private sendValues(progress: Progress, page: PageEntry[]): void {
    const needed = page.filter(({ op }) => op.value !== '' && op.author !== this.peer.key);
    if (needed.length === 0) return;
    progress.refillId = randomUUID();
    const operations = [STOP_IMPORT, ...needed.map(({ json }) => json)];
    this.peer.send('ops_push', { request_id: progress.refillId, ...wireOf(progress.envKey), operations });
  }

  /** Returns the last op that was sent. */
  private async sendPage(
    type: 'ops_ops' | 'ops_push',
    id: string,
    progress: Progress,
    from: number,
    limit: number,
  ): Promise<Operation | undefined> {
    const { ops } = this.context;
    const { envKey } = progress;
    const page = await this.readPage(envKey, from, limit);
    if (!page) return undefined;
    const last = page.at(-1)?.op;
    if (last && !this.peer.isHub && !(await ops.markLent(envKey, this.peer.key, Number(last.seq), hashOf(last))))
      return undefined;
    const yields_from = this.peer.isHub ? yieldsFromOf(ops.headOf(envKey)) : undefined;
    const operations = page.map(({ json }) => json);
    if (type === 'ops_ops' || last)
      this.peer.send(type, { request_id: id, ...wireOf(envKey), operations, yields_from });
    if (last) coverValues(progress, from, Number(last.seq));
    return last;
  }

  private async readPage(envKey: EnvironmentKey, from: number, limit: number): Promise<PageEntry[] | undefined> {
    const ops: Operation[] = [];
    for (const op of await this.context.ops.read(envKey, from, limit, PAGE_BYTES)) {
      const needsPlaceholder = op.op === 'set' && op.value === '' && !this.peer.isHub;
      if (needsPlaceholder && (await this.mustWithhold(envKey, op))) break;
      ops.push(needsPlaceholder ? { ...op, value: PLACEHOLDER } : op);
    }
    return this.toPage(envKey, ops);
  }

  /** As many of the ops as fit into one message, or undefined if the peer may no longer have them. */
  private async toPage(envKey: EnvironmentKey, ops: Operation[]): Promise<PageEntry[] | undefined> {
    const { teams, access } = this.context;
    const page: PageEntry[] = [];
    let bytes = 0;
    for (const op of ops) {
      const text = writeOperation(op);
      bytes += Buffer.byteLength(text) + 1;
      if (bytes > PAGE_BYTES && page.length > 0) break;
      page.push({ op, json: new RawJson(text) });
    }
    // Access is refreshed after reading the ops, so that no op written after a removal on another replica is sent.
    await Promise.all([teams.refresh(), access.confirm()]);
    return this.isAllowed(envKey) ? page : undefined;
  }

  /** A daemon keeps the first value that it gets, so a placeholder must not stand in for a current one that may still come. */
  private async mustWithhold(envKey: EnvironmentKey, op: Operation): Promise<boolean> {
    if (isEmptySet(op)) return false;
    const later = await this.context.ops.facts(envKey, { from: Number(op.seq) + 1 });
    if (later.some(({ key }) => key === op.key)) return false;
    this.peer.warn(
      'op_withheld',
      `In ${envKey.team}/${envKey.environment}, no peer has supplied the value of ${quote(op.key)}. Op ${String(op.seq)} and later ones are withheld until one does, or the name is set again.`,
    );
    return true;
  }
}
