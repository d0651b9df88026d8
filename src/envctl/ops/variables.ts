import { setImmediate as nextTurn } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import type { Actor } from '../../audit/audit.js';
import { Database, type Queries } from '../../database/database.js';
import { Problem } from '../../http/problem.js';
import { Clock } from '../../wire/clock.js';
import { quote } from '../../wire/text.js';
import { Identity } from '../identity.js';
import type { Chain } from '../team/chain.js';
import { nameOf } from '../team/summary.js';
import { Teams } from '../team/teams.js';
import type { VariablesDocument } from '../wire/api.js';
import { hashOf, type Operation, signOperation } from '../wire/operation.js';
import { sealTo } from '../wire/sealing.js';
import { nanoseconds } from '../wire/time.js';
import { hadWriteAccess, mayRead, mayWrite } from './access.js';
import { type Head, type OpFacts, OpsStore, type Place } from './ops-store.js';

export type Edit = Pick<Operation, 'op' | 'key' | 'value' | 'encrypted_value'>;

const NAMES_IN_A_NOTE = 100;

export const keysIn = (ops: { key: string }[]): string[] =>
  [...new Set(ops.map(({ key }) => key))].slice(0, NAMES_IN_A_NOTE);

/** An environment as variables: what its ops add up to, and the hub's own changes to it. */
@Injectable()
export class Variables {
  constructor(
    private readonly store: OpsStore,
    private readonly teams: Teams,
    private readonly identity: Identity,
    private readonly database: Database,
    private readonly clock: Clock,
  ) {}

  /** The team's chain, if the hub has that kind of access. */
  async require({ team, environment }: Place, access: 'read' | 'write'): Promise<Chain> {
    const { chain } = await this.teams.require(team);
    const { key } = this.identity.keys;
    if (mayRead(chain, key, environment) && (access === 'read' || mayWrite(chain.members.get(key), environment)))
      return chain;
    if (!chain.policy.environments.includes(environment))
      throw Problem.notFound(`environment ${quote(environment)}`, `envctl members ${team}`);
    const cause = chain.dissolved
      ? 'The team is dissolved.'
      : `See its role and environments with: handfast envctl members ${team}`;
    throw new Problem(403, 'no_access', `The hub may not ${access} ${environment} in ${team}. ${cause}`);
  }

  /** Rights are judged at each reading, since an op may arrive before the block that allows it. */
  async read(place: Place, chain: Chain): Promise<VariablesDocument> {
    const ops = await this.store.facts(this.database, place);
    const stands = (op: OpFacts) => !op.suspect && hadWriteAccess(chain, op, place.environment);
    const current = [...new Map(ops.filter(stands).map((op) => [op.key, op])).values()].filter(({ isSet }) => isSet);
    const values = await this.store.values(this.database, place, current);
    const [ignored, blocking] = [ops.filter((op) => !stands(op)), ops.find(({ isSet, isEmpty }) => isSet && isEmpty)];
    const warnings = [
      ...current
        .filter(({ hash }) => !values.has(hash))
        .map(({ key }) => `No peer has supplied the value of ${quote(key)}.`),
      ...ignored.map(
        ({ seq, key, author }) =>
          `Op ${seq} on ${quote(key)} is not applied: ${nameOf(chain, author)} had no right to write, or was removed.`,
      ),
    ].slice(-20);
    if (blocking)
      warnings.push(
        `Op ${blocking.seq} gives ${quote(blocking.key)} no value, so it and later ops are withheld from daemons that lack it.`,
      );
    const entries = current.flatMap(({ key, hash }): [string, string][] =>
      values.has(hash) ? [[key, values.get(hash) ?? '']] : [],
    );
    return { variables: Object.fromEntries(entries.sort(([a], [b]) => (a < b ? -1 : 1))), warnings };
  }

  /** A null deletes. */
  async write(place: Place, values: [string, string | null][], actor: Actor): Promise<void> {
    const chain = await this.require(place, 'write');
    const edits: Edit[] = [];
    for (const [key, value] of values) {
      const encrypted_value = value === null ? Buffer.alloc(0) : sealTo(this.identity.keys.kem.publicKey, value);
      if (edits.push({ op: value === null ? 'delete' : 'set', key, value: value ?? '', encrypted_value }) % 20 === 0)
        await nextTurn();
    }
    await this.store.change(
      place,
      { actor, action: 'envctl.variables.write', type: 'ops_push' },
      async (transaction, head, note) => {
        await this.author(transaction, head, chain, edits);
        const keys = keysIn(edits);
        note(
          { ...place, ops: edits.length, headSeq: head.nextSeq - 1, keys },
          `In ${place.team}/${place.environment}: ${keys.join(', ')}.`,
        );
      },
    );
  }

  async author(transaction: Queries, head: Head, chain: Chain, edits: Edit[]): Promise<void> {
    const { keys } = this.identity;
    const timestamp = chain.timeAfterHead(nanoseconds(this.clock.now()));
    let previous = head.headHash;
    const ops = edits.map((edit, index) => {
      const op = signOperation(keys, { ...edit, seq: BigInt(head.nextSeq + index), timestamp, prev_hash: previous });
      previous = hashOf(op);
      return { op, value: op.op === 'set' ? op.value : undefined, supplier: keys.key, suspect: false };
    });
    if (ops.length > 0) head.unsharedFrom ??= head.nextSeq;
    await this.store.append(transaction, head, ops);
  }
}
