import { isName, quote } from '../../wire/text.js';
import { RequestRefused } from '../message-handler.js';
import type { Member } from '../team/actions.js';
import type { Chain } from '../team/chain.js';
import type { Operation } from '../wire/operation.js';
import type { Head } from './ops.service.js';
import type { EnvironmentKey } from './ops.repository.js';

type Authored = Pick<Operation, 'author' | 'timestamp'>;

export const mayRead = (chain: Chain, key: string, environment: string): boolean =>
  !chain.dissolved && isName(environment) && (chain.members.get(key)?.environments.includes(environment) ?? false);

/** Nothing of an environment passes between two keys unless both may read it. */
export function requireReaders(chain: Chain, keys: string[], environment: string): void {
  if (!keys.every((key) => mayRead(chain, key, environment)))
    throw new RequestRefused('no_access', `One of us has no access to the environment ${quote(environment)}.`);
}

export const mayWrite = (member: Member | undefined, environment: string): boolean =>
  (member?.role === 'admin' || member?.role === 'member') && member.environments.includes(environment);

/** If an op and a block have the same timestamp, write access either before or after the block is enough. */
export function hadWriteAccess(chain: Chain, { author, timestamp }: Authored, environment: string): boolean {
  const history = chain.historyOf(author);
  return [timestamp, timestamp - 1n].some((time) =>
    mayWrite(history.findLast(({ block }) => block.ns <= time)?.member, environment),
  );
}

/** Whether an op takes effect. */
export const takesEffect = (
  chain: Chain,
  op: Authored & { suspect: boolean },
  { environment }: EnvironmentKey,
): boolean => !op.suspect && hadWriteAccess(chain, op, environment);

/**
 * For each new op, whether a removed member may have back-dated it. An op is not suspect if a current writer's op,
 * dated before the removal, builds on it. Nor is it if the hub joined after the removal and fetched it as history.
 */
export function possiblyBackdated(
  chain: Chain,
  hubKey: string,
  ops: Operation[],
  { environment, historyThrough }: Head,
): boolean[] {
  const joinedAt = chain.historyOf(hubKey)[0]?.block.index ?? 0;
  let vouchedAt: bigint | undefined;
  return ops
    .toReversed()
    .map(({ author, timestamp, seq }) => {
      const removal = chain.removalOf(author);
      if (mayWrite(chain.members.get(author), environment) && (vouchedAt === undefined || timestamp < vouchedAt))
        vouchedAt = timestamp;
      if (!removal || (vouchedAt !== undefined && vouchedAt < removal.ns)) return false;
      return removal.index > joinedAt || seq > historyThrough;
    })
    .reverse();
}
