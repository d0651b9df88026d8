import assert from 'node:assert';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { Database, type Queries } from '../../database/database.js';
import { Vault } from '../../keys/vault.js';
import { Changes } from '../changes.js';
import { EnvironmentEntity, OpEntity } from '../envctl.entities.js';
import { Journal, type Note, type Source } from '../journal.js';
import { hashOf, type Operation, operation, writeOperation } from '../wire/operation.js';

const TOPIC = 'envctl-ops';
const INSERT_BATCH = 1000;
const ENVIRONMENT = `team, name as environment, next_seq as "nextSeq", head_hash as "headHash", loose_from as "looseFrom", history_through as "historyThrough", lent, forked_with as "forkedWith"`;
const HOLDS_OP = 'exists (select from envctl_ops where (team, environment, seq, hash) = ($1, $2, $3::bigint, $4))';

export interface Place {
  team: string;
  environment: string;
}

export type Head = EnvironmentEntity;

/** The first op that the hub could give up. */
export const yieldsFromOf = ({ looseFrom, lent }: Head): number =>
  Math.max(looseFrom, ...Object.values(lent).map((seq) => seq + 1));

export interface NewOp {
  op: Operation;
  /** Undefined for a delete, and where the sender left it out. */
  value: string | undefined;
  supplier: string;
  suspect: boolean;
}

export interface OpFacts extends Pick<OpEntity, 'seq' | 'hash' | 'isSet' | 'author' | 'suspect' | 'supplier'> {
  key: string;
  timestamp: bigint;
  isEmpty: boolean;
}

const purposeOf = ({ team, environment }: Place, hash: string) =>
  `envctl value ${JSON.stringify([team, environment, hash])}`;

/** The ops chains, one for each environment. */
@Injectable()
export class OpsStore implements OnModuleInit {
  heads: readonly Head[] = [];
  readonly refresh: () => Promise<void>;

  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
    private readonly journal: Journal,
    private readonly changes: Changes,
  ) {
    this.refresh = changes.follow(TOPIC, async () => {
      const before = this.heads;
      this.heads = await database.rows<Head>(
        `select ${ENVIRONMENT} from envctl_environments where next_seq > 0 order by 1, 2`,
      );
      return JSON.stringify(before) !== JSON.stringify(this.heads);
    });
  }

  onModuleInit(): Promise<void> {
    return this.refresh();
  }

  headOf({ team, environment }: Place): Head {
    const empty = {
      team,
      environment,
      nextSeq: 0,
      headHash: '',
      looseFrom: 0,
      lent: {},
      forkedWith: [],
      historyThrough: 0,
    };
    return this.heads.find((head) => head.team === team && head.environment === environment) ?? empty;
  }

  /** Locks a chain. What `work` does to `head` is stored with the rest. */
  async change<Result>(
    { team, environment }: Place,
    source: Source,
    work: (transaction: Queries, head: Head, note: Note) => Promise<Result>,
  ): Promise<Result> {
    const result = await this.journal.transaction(source, async (transaction, note) => {
      const [head] = await transaction.rows<Head>(
        `insert into envctl_environments (team, name) values ($1, $2) on conflict (team, name) do update set name = $2 returning ${ENVIRONMENT}`,
        [team, environment],
      );
      assert(head);
      const outcome = await work(transaction, head, note);
      await transaction.rows(
        'update envctl_environments set next_seq = $3, head_hash = $4, loose_from = $5, history_through = $6, lent = $7, forked_with = $8 where (team, name) = ($1, $2)',
        [
          team,
          environment,
          head.nextSeq,
          head.headHash,
          head.looseFrom,
          head.historyThrough,
          head.lent,
          head.forkedWith,
        ],
      );
      return outcome;
    });
    await this.changes.raise(TOPIC);
    return result;
  }

  /** The ops have to continue the chain. */
  async append(transaction: Queries, head: Head, ops: NewOp[]): Promise<void> {
    for (let from = 0; from < ops.length; from += INSERT_BATCH) {
      const rows = ops.slice(from, from + INSERT_BATCH).map(({ op, value, supplier, suspect }) => {
        head.headHash = hashOf(op);
        return {
          seq: head.nextSeq++,
          hash: head.headHash,
          key: JSON.stringify(op.key),
          is_set: op.op === 'set',
          author: op.author,
          ns: String(op.timestamp),
          suspect,
          wire: writeOperation({ ...op, value: '' }),
          value_bytes: value === undefined ? 0 : Buffer.byteLength(value),
          supplier: value === undefined ? null : supplier,
          sealed_value:
            value === undefined ? null : `\\x${this.vault.seal(value, purposeOf(head, head.headHash)).toString('hex')}`,
          team: head.team,
          environment: head.environment,
        };
      });
      await transaction.rows('insert into envctl_ops select * from json_populate_recordset(null::envctl_ops, $1)', [
        JSON.stringify(rows),
      ]);
    }
  }

  async setValue(
    transaction: Queries,
    place: Place,
    { seq, hash }: OpFacts,
    value: string,
    supplier: string,
  ): Promise<void> {
    await transaction.rows(
      'update envctl_ops set sealed_value = $4, value_bytes = $5, supplier = $6 where (team, environment, seq) = ($1, $2, $3)',
      [
        place.team,
        place.environment,
        seq,
        this.vault.seal(value, purposeOf(place, hash)),
        Buffer.byteLength(value),
        supplier,
      ],
    );
  }

  async cutBack(transaction: Queries, head: Head, toSeq: number, headHash: string): Promise<void> {
    await transaction.rows('delete from envctl_ops where (team, environment) = ($1, $2) and seq >= $3', [
      head.team,
      head.environment,
      toSeq,
    ]);
    Object.assign(head, { nextSeq: toSeq, headHash, looseFrom: Math.min(toSeq, head.looseFrom) });
  }

  /** A daemon holds this op, so it and those before it have to stay. */
  async markFirm(place: Place, seq: number, hash: string): Promise<void> {
    if (seq >= this.headOf(place).looseFrom)
      await this.update(place, `loose_from = greatest(loose_from, $3::bigint + 1)`, [seq, hash], HOLDS_OP);
  }

  /** Says whether the op is still in the chain. It is noted before sending, as the daemon's ack may be lost. */
  async markLent(place: Place, key: string, seq: number, hash: string): Promise<boolean> {
    if (seq < this.headOf(place).looseFrom) return true;
    return this.update(
      place,
      'lent = lent || jsonb_build_object($5::text, greatest((lent ->> $5)::bigint, $3::bigint))',
      [seq, hash, key],
      HOLDS_OP,
    );
  }

  async markForked(place: Place, peerId: string, isForked: boolean): Promise<void> {
    if (this.headOf(place).forkedWith.includes(peerId) !== isForked)
      await this.update(place, `forked_with = array_remove(forked_with, $3) || $4::text[]`, [
        peerId,
        isForked ? [peerId] : [],
      ]);
  }

  private async update(
    { team, environment }: Place,
    change: string,
    values: unknown[],
    condition = 'true',
  ): Promise<boolean> {
    const changed = await this.database.transaction(async (transaction) => {
      // The lock comes first, so that the condition sees what an import has just committed.
      await transaction.rows('select from envctl_environments where (team, name) = ($1, $2) for update', [
        team,
        environment,
      ]);
      return transaction.rows(
        `update envctl_environments set ${change} where (team, name) = ($1, $2) and ${condition} returning 1`,
        [team, environment, ...values],
      );
    });
    await this.changes.raise(TOPIC);
    return changed.length > 0;
  }

  async facts(
    queries: Queries,
    { team, environment }: Place,
    from = 0,
    through = Number.MAX_SAFE_INTEGER,
  ): Promise<OpFacts[]> {
    const rows = await queries.rows<Omit<OpFacts, 'timestamp'> & { ns: string }>(
      `select seq, hash, key, is_set as "isSet", author, ns, suspect, supplier, value_bytes = 0 as "isEmpty" from envctl_ops
       where (team, environment) = ($1, $2) and seq between $3 and $4 order by seq`,
      [team, environment, from, through],
    );
    return rows.map(({ ns, key, ...row }) => ({ ...row, key: JSON.parse(key) as string, timestamp: BigInt(ns) }));
  }

  async hashAt(place: Place, seq: number): Promise<string | undefined> {
    return (await this.facts(this.database, place, seq, seq))[0]?.hash;
  }

  /** The known values of these ops, by hash. */
  async values(queries: Queries, place: Place, ops: OpFacts[]): Promise<Map<string, string>> {
    if (ops.length === 0) return new Map();
    const rows = await queries.rows<{ hash: string; sealed_value: Buffer }>(
      'select hash, sealed_value from envctl_ops where (team, environment) = ($1, $2) and seq = any($3) and sealed_value is not null',
      [place.team, place.environment, ops.map(({ seq }) => seq)],
    );
    return new Map(
      rows.map(({ hash, sealed_value: sealed }) => [hash, this.vault.open(sealed, purposeOf(place, hash))]),
    );
  }

  /** Whole ops from `from` on, until they pass `bytes`. */
  async read(queries: Queries, place: Place, from: number, limit: number, bytes: number): Promise<Operation[]> {
    const rows = await queries.rows<{ hash: string; wire: string; sealed_value: Buffer | null }>(
      `select hash, wire, sealed_value from (
         select *, sum(octet_length(wire) + value_bytes) over (order by seq rows between unbounded preceding and 1 preceding) as before
         from envctl_ops where (team, environment) = ($1, $2) and seq >= $3 order by seq limit $4
       ) page where coalesce(before, 0) < $5 order by seq`,
      [place.team, place.environment, from, limit, bytes],
    );
    return rows.map(({ hash, wire, sealed_value: sealed }) => ({
      ...operation(wire),
      value: sealed ? this.vault.open(sealed, purposeOf(place, hash)) : '',
    }));
  }
}
