import { Injectable } from '@nestjs/common';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { HubClock } from '../../config/hub-clock.js';
import type { DbSession } from '../../database/database.service.js';
import type { Queries } from '../../database/queries.js';
import type { Caller } from '../../http/access.decorators.js';
import { Problem } from '../../http/problem.js';
import { quote } from '../../wire/text.js';
import { EnvctlIdentityService } from '../envctl-identity.service.js';
import type { Chain } from '../team/chain.js';
import { nameOf } from '../team/summary.js';
import { TeamsService } from '../team/teams.service.js';
import { EnvctlAuthService } from '../transport/envctl-auth.service.js';
import type { VariablesDocument } from '../wire/api.js';
import { hashOf, type Operation, signOperation } from '../wire/operation.js';
import { sealTo } from '../wire/sealing.js';
import { nanoseconds } from '../wire/time.js';
import { hadWriteAccess, mayRead, mayWrite } from './access.js';
import { bytesOf, lastOfEachKey, maxBytesIn, stateOf } from './environment-state.js';
import { strandedWarning, valueWarnings } from './environment-warnings.js';
import { type Head, OpsService, type Origin } from './ops.service.js';
import type { EnvironmentKey } from './ops.repository.js';

export type Edit = Pick<Operation, 'op' | 'key' | 'value' | 'encrypted_value'> & { origin?: Origin };

const NAMES_IN_A_NOTE = 100;
const IGNORED_OPS_SHOWN = 20;

export const keysIn = (ops: { key: string }[]): string[] =>
  [...new Set(ops.map(({ key }) => key))].slice(0, NAMES_IN_A_NOTE);

/** An environment as variables: what its ops add up to, and the hub's own changes to it. */
@Injectable()
export class VariablesService {
  constructor(
    private readonly ops: OpsService,
    private readonly teams: TeamsService,
    private readonly identity: EnvctlIdentityService,
    private readonly auth: EnvctlAuthService,
    private readonly clock: HubClock,
  ) {}

  /** The team's chain, if the hub has that kind of access. */
  async require({ team, environment }: EnvironmentKey, access: 'read' | 'write'): Promise<Chain> {
    const { chain } = await this.teams.require(team);
    const { key } = this.identity.keys;
    if (mayRead(chain, key, environment) && (access === 'read' || mayWrite(chain.members.get(key), environment)))
      return chain;
    if (!chain.policy.environments.includes(environment))
      throw Problem.notFound(`environment ${quote(environment)}`, `envctl/teams/${team}`);
    const cause = chain.dissolved
      ? 'The team is dissolved.'
      : `See its role and environments with: handfast envctl members ${team}`;
    throw new Problem(403, 'no_access', `The hub may not ${access} ${environment} in ${team}. ${cause}`);
  }

  async read(envKey: EnvironmentKey, chain: Chain): Promise<VariablesDocument> {
    const state = stateOf(await this.ops.facts(envKey), chain, envKey);
    const values = await this.ops.values(envKey, state.current);
    await this.ops.refresh();
    const head = this.ops.headOf(envKey);
    const warnings = [
      ...state.ignored
        .slice(-IGNORED_OPS_SHOWN)
        .map(
          ({ seq, key, author }) =>
            `Op ${seq} on ${quote(key)} is not applied: ${nameOf(chain, author)} had no right to write, or was removed.`,
        ),
      ...valueWarnings(envKey, state, chain),
      ...this.auth.readersAmong(head.forkedWith, chain, head).map((peerId) => strandedWarning(head, peerId)),
    ];
    const entries = state.current.flatMap(({ key, hash }): [string, string][] =>
      values.has(hash) ? [[key, values.get(hash) ?? '']] : [],
    );
    return { variables: Object.fromEntries(entries.sort(([a], [b]) => (a < b ? -1 : 1))), warnings };
  }

  /** A null deletes. */
  async write(envKey: EnvironmentKey, values: [string, string | null][], actor: Caller): Promise<void> {
    const chain = await this.require(envKey, 'write');
    const edits: Edit[] = [];
    for (const [key, value] of values) {
      edits.push(this.editOf(key, value));
      if (edits.length % 20 === 0) await nextTurn();
    }
    await this.ops.change(
      envKey,
      { actor, action: 'envctl.variables.write', type: 'ops_push' },
      async (transaction, head, note) => {
        await this.requireRoom(transaction, head, chain, edits);
        await this.author(transaction, head, chain, edits);
        const keys = keysIn(edits);
        note(
          { ...envKey, ops: edits.length, headSeq: head.nextSeq - 1, keys },
          `In ${envKey.team}/${envKey.environment}: ${keys.join(', ')}.`,
        );
      },
    );
  }

  /** An environment that is already too large may still shrink. */
  private async requireRoom(transaction: Queries, head: Head, chain: Chain, edits: Edit[]): Promise<void> {
    const maxBytes = maxBytesIn(chain);
    if (maxBytes === Infinity) return;
    const { current } = stateOf(await this.ops.facts(head, {}, transaction), chain, head);
    const changes = edits.map(({ op, key, value }) => ({
      key,
      isSet: op === 'set',
      valueBytes: Buffer.byteLength(value),
    }));
    const bytes = bytesOf(lastOfEachKey([...current, ...changes]).filter(({ isSet }) => isSet));
    if (bytes > maxBytes && bytes > bytesOf(current))
      throw new Problem(
        409,
        'environment_full',
        `${head.team}/${head.environment} would have ${bytes} bytes, and the team's max_env_size is ${maxBytes}. Delete variables, or raise it: handfast envctl propose ${head.team} update_policy --set maxEnvSize=BYTES`,
      );
  }

  editOf(key: string, value: string | null): Edit {
    const encrypted_value = value === null ? Buffer.alloc(0) : sealTo(this.identity.keys.kem.publicKey, value);
    return { op: value === null ? 'delete' : 'set', key, value: value ?? '', encrypted_value };
  }

  /**
   * An edit that is written again after a fork keeps its timestamp where it can, so that the newer of two edits wins.
   */
  async author(transaction: DbSession, head: Head, chain: Chain, edits: Edit[]): Promise<void> {
    const { keys } = this.identity;
    const now = chain.timeAfterHead(nanoseconds(this.clock.steadyNow()));
    const timeOf = ({ origin }: Edit) => {
      const timestamp = origin?.timestamp ?? now;
      return hadWriteAccess(chain, { author: keys.key, timestamp }, head.environment) ? timestamp : now;
    };
    let previous = head.headHash;
    const ops = edits.map((edit, index) => {
      const op = signOperation(keys, {
        ...edit,
        seq: BigInt(head.nextSeq + index),
        timestamp: timeOf(edit),
        prev_hash: previous,
      });
      previous = hashOf(op);
      const value = op.op === 'set' ? op.value : undefined;
      return { op, value, supplier: keys.key, suspect: false, origin: edit.origin };
    });

    await this.ops.append(transaction, head, ops);
  }
}
