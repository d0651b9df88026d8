import { Injectable } from '@nestjs/common';
import type { Queries } from '../../database/queries.js';
import type { Caller } from '../../http/access.decorators.js';
import { Problem } from '../../http/problem.js';
import type { Chain } from '../team/chain.js';
import type { ResetOptions, ResetPlanDocument } from '../wire/api.js';
import { namesOf } from './environment-warnings.js';
import { ForkMergeService } from './fork-merge.service.js';
import { forkOf } from './forks.js';
import type { EnvironmentKey } from './ops.repository.js';
import { type Head, OpsService } from './ops.service.js';
import { VariablesService } from './variables.service.js';

/** Lets an operator choose a stranded peer's side of a fork. The hub keeps its own chain until that peer's arrives. */
@Injectable()
export class ResetService {
  constructor(
    private readonly ops: OpsService,
    private readonly variables: VariablesService,
    private readonly merger: ForkMergeService,
  ) {}

  async plan(envKey: EnvironmentKey, peerId: string | undefined): Promise<ResetPlanDocument> {
    const chain = await this.variables.require(envKey, 'read');
    await this.ops.refresh();
    return this.planFor(this.ops.headOf(envKey), chain, peerId);
  }

  async reset(envKey: EnvironmentKey, { peerId, dropNewer = false }: ResetOptions, actor: Caller): Promise<void> {
    const chain = await this.variables.require(envKey, 'read');
    const source = { actor, action: 'envctl.variables.reset', type: 'ops_push' } as const;
    await this.ops.change(envKey, source, async (transaction, head, note) => {
      const { peerIds, newer } = await this.planFor(head, chain, peerId, transaction);
      const names = namesOf(newer.map((key) => ({ key }))) || 'nothing';
      if (newer.length > 0 && !dropNewer && !this.merger.hubMayWrite(chain, envKey))
        throw new Problem(
          409,
          'would_drop_newer',
          `The hub may not write here, so a reset would drop its newer changes to ${names}. To accept that, set dropNewer (--drop-newer).`,
        );
      head.pendingReset = { peerIds, dropBefore: dropNewer ? head.nextSeq : 0 };
      note(
        { ...envKey, reset: true, dropNewer },
        `${envKey.team}/${envKey.environment} takes the chain of ${peerIds.join(' or ')}, and ${dropNewer ? 'drops' : 'keeps'} ${names}.`,
      );
    });
  }

  private async planFor(
    head: Head,
    chain: Chain,
    wanted: string | undefined,
    transaction?: Queries,
  ): Promise<ResetPlanDocument> {
    if (head.forkedWith.length === 0)
      throw new Problem(409, 'not_forked', "No peer's chain has forked from the hub's, so there is nothing to reset.");
    if (wanted !== undefined && !head.forkedWith.includes(wanted))
      throw Problem.conflict('not_forked', 'peerId', `is not stranded; these are: ${head.forkedWith.join(', ')}`);
    const peerIds = wanted === undefined ? head.forkedWith : [wanted];
    const newer = new Set<string>();
    let ops = 0;
    for (const peerId of peerIds) {
      const at = forkOf(head, peerId)?.at ?? 0;
      const ours = await this.merger.latestFrom(head, chain, at, transaction);
      for (const { key } of await this.merger.notFrom(peerId, head, ours, transaction)) newer.add(key);
      ops = Math.max(ops, head.nextSeq - at);
    }
    return { peerIds, ops, newer: [...newer].sort() };
  }
}
