import { Injectable } from '@nestjs/common';
import { MoreThan } from 'typeorm';
import { DatabaseService, type DbSession } from '../../database/database.service.js';
import { lock } from '../../database/locks.js';
import { firstOrThrow, type Queries } from '../../database/queries.js';
import { chunksOf, collect, deleteSome, distinctValues, rangesOf, SCAN_STEP } from '../../database/steps.js';
import { EnvironmentEntity } from '../entities/environment.entity.js';
import { OpEntity } from '../entities/op.entity.js';

export interface EnvironmentKey {
  team: string;
  environment: string;
}

export type OpSummary = Omit<OpEntity, 'team' | 'environment' | 'wire' | 'sealedValue'>;

const HEAD = `team, name as environment, next_seq as "nextSeq", head_hash as "headHash", loose_from as "looseFrom",
  history_through as "historyThrough", lent, forked_with as "forkedWith", forks, pending_reset as "pendingReset",
  silent_peers as "silentPeers"`;

// Ops from next_seq on were cut off, or are of a team that was forgotten. They only wait to be purged.
const NEXT_SEQ = 'coalesce((select next_seq from envctl_environments where (team, name) = ($1, $2)), 0)';
const IN_CHAIN = `(team, environment) = ($1, $2) and seq < ${NEXT_SEQ}`;
const INSERT_BATCH = 1000;

@Injectable()
export class OpsRepository {
  constructor(private readonly database: DatabaseService) {}

  findHeads(): Promise<EnvironmentEntity[]> {
    return this.database.orm((manager) =>
      manager.find(EnvironmentEntity, { where: { nextSeq: MoreThan(0) }, order: { team: 'ASC', environment: 'ASC' } }),
    );
  }

  /** Locks a chain until the commit, making an empty one if need be. */
  async lockHead(transaction: Queries, { team, environment }: EnvironmentKey): Promise<EnvironmentEntity> {
    await lock(transaction, 'envctlOps', team);
    return firstOrThrow(
      await transaction.rows<EnvironmentEntity>(
        `insert into envctl_environments (team, name) values ($1, $2) on conflict (team, name) do update set name = $2 returning ${HEAD}`,
        [team, environment],
      ),
    );
  }

  async saveHead({ manager }: DbSession, { team, environment, ...head }: EnvironmentEntity): Promise<void> {
    await manager.update(EnvironmentEntity, { team, environment }, head);
  }

  /** Changes a head under its lock, unless the chain lacks `requiredOp`. Says whether it did. */
  updateHead(
    { team, environment }: EnvironmentKey,
    decide: (head: EnvironmentEntity) => Partial<EnvironmentEntity>,
    requiredOp?: Pick<OpEntity, 'seq' | 'hash'>,
  ): Promise<boolean> {
    return this.database.transaction(async ({ manager }) => {
      // The lock comes first, so that the check sees what an import has just committed.
      const head = await manager.findOne(EnvironmentEntity, {
        where: { team, environment },
        lock: { mode: 'pessimistic_write' },
      });
      if (!head) return false;
      if (
        requiredOp &&
        !(requiredOp.seq < head.nextSeq && (await manager.existsBy(OpEntity, { team, environment, ...requiredOp })))
      )
        return false;
      await manager.update(EnvironmentEntity, { team, environment }, decide(head));
      return true;
    });
  }

  /** Overwrites truncated ops of the same seq that have not been purged yet. */
  async save({ manager }: DbSession, ops: OpEntity[]): Promise<void> {
    for (const chunk of chunksOf(ops, INSERT_BATCH))
      await manager.upsert(OpEntity, chunk, ['team', 'environment', 'seq']);
  }

  async setValue(
    { manager }: DbSession,
    { team, environment }: EnvironmentKey,
    seq: number,
    value: Pick<OpEntity, 'sealedValue' | 'valueBytes' | 'supplier'>,
  ): Promise<void> {
    await manager.update(OpEntity, { team, environment, seq }, value);
  }

  async findSummaries(
    { team, environment }: EnvironmentKey,
    from: number,
    through: number,
    queries: Queries = this.database,
  ): Promise<OpSummary[]> {
    const statement = `
      select seq, hash, key, is_set as "isSet", author, ns, suspect, supplier, value_bytes as "valueBytes",
        origin_hash as "originHash", origin_ns as "originNs"
      from envctl_ops where ${IN_CHAIN} and seq between $3 and $4 order by seq`;
    const ops: OpSummary[] = [];
    for (const range of rangesOf({ after: Math.max(0, from) - 1, through })) {
      const step = await queries.rows<OpSummary>(statement, [team, environment, range.after + 1, range.through]);
      ops.push(...step);
      if (step.length < SCAN_STEP) break;
    }
    return ops;
  }

  findValues(
    { team, environment }: EnvironmentKey,
    seqs: number[],
    queries: Queries = this.database,
  ): Promise<{ hash: string; sealedValue: Buffer }[]> {
    const statement = `select hash, sealed_value as "sealedValue" from envctl_ops where ${IN_CHAIN} and seq = any($3) and sealed_value is not null`;
    return collect(chunksOf(seqs), Infinity, (chunk) => queries.rows(statement, [team, environment, chunk]));
  }

  /** Ops from `from` on, up to and including the one that brings their total size to `bytes` or more. */
  findPage(
    { team, environment }: EnvironmentKey,
    from: number,
    limit: number,
    bytes: number,
    queries: Queries = this.database,
  ): Promise<Pick<OpEntity, 'hash' | 'wire' | 'sealedValue'>[]> {
    return queries.rows(
      `select hash, wire, sealed_value as "sealedValue" from (
        select *, sum(octet_length(wire) + value_bytes) over (order by seq rows between unbounded preceding and 1 preceding) as before
        from envctl_ops where ${IN_CHAIN} and seq >= $3 order by seq limit $4
      ) page where coalesce(before, 0) < $5 order by seq`,
      [team, environment, from, limit, bytes],
    );
  }

  async findTeamsWithOps(): Promise<string[]> {
    return (await this.database.rows<{ value: string }>(distinctValues('envctl_ops', 'team'))).map(
      ({ value }) => value,
    );
  }

  /** Deletes some of a team's ops that are in no chain, and says whether there may be more. */
  purge(team: string): Promise<boolean> {
    return this.database.transaction(async (transaction) => {
      await lock(transaction, 'envctlOps', team);
      for (const { value } of await transaction.rows<{ value: string }>(
        distinctValues('envctl_ops', 'environment', 'team = $1'),
        [team],
      ))
        if (
          await deleteSome(transaction, 'envctl_ops', `(team, environment) = ($1, $2) and seq >= ${NEXT_SEQ}`, [
            team,
            value,
          ])
        )
          return true;
      return false;
    });
  }
}
