import type { Chain } from '../team/chain.js';
import { takesEffect } from './access.js';
import type { EnvironmentKey } from './ops.repository.js';
import type { OpFacts } from './ops.service.js';

/** What an environment's ops add up to. */
export interface EnvironmentState {
  /** The op that gave each variable its value. */
  current: OpFacts[];
  /** The ops that the hub does not apply. */
  ignored: OpFacts[];
  /**
   * The ignored ops that are the last op for their variable. Daemons apply every op, so their values differ from the
   * hub's.
   */
  misapplied: OpFacts[];
}

export const lastOfEachKey = <Op extends { key: string }>(ops: Op[]): Op[] => [
  ...new Map(ops.map((op) => [op.key, op])).values(),
];

export const lacksValue = ({ isSet, supplier }: OpFacts): boolean => isSet && supplier === null;
export const hasEmptyValue = (op: OpFacts): boolean => op.isSet && !lacksValue(op) && op.valueBytes === 0;

/** The size of variables as NAME=value lines, which is what a policy's `max_env_size` limits. */
export const bytesOf = (variables: { key: string; valueBytes: number }[]): number =>
  variables.reduce((sum, { key, valueBytes }) => sum + Buffer.byteLength(key) + valueBytes + 2, 0);

/** A policy without a limit has 0. */
export const maxBytesIn = ({ policy }: Chain): number =>
  policy.max_env_size > 0n ? Number(policy.max_env_size) : Infinity;

/** Write access is checked on every read, since an op may arrive before the block that allows it. */
export function stateOf(ops: OpFacts[], chain: Chain, envKey: EnvironmentKey): EnvironmentState {
  const ignored = new Set(ops.filter((op) => !takesEffect(chain, op, envKey)));
  return {
    current: lastOfEachKey(ops.filter((op) => !ignored.has(op))).filter(({ isSet }) => isSet),
    ignored: [...ignored],
    misapplied: lastOfEachKey(ops).filter((op) => ignored.has(op)),
  };
}
