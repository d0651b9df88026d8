import type { Operation } from '../wire/operation.js';
import type { EnvironmentKey } from './ops.repository.js';

/** What one connection knows of the peer's copy of one chain. */
export interface Progress {
  readonly envKey: EnvironmentKey;
  /** The seq that the peer needs next. Undefined until the peer has reported it. */
  next?: number;
  announced: number;
  announcedHash?: string;
  /** How far back the hub last looked for a fork. */
  stepBack?: number;
  toldHash?: string;
  notifiedHash?: string;
  /** The push that the peer has yet to acknowledge. */
  push?: { id: string; last: Operation };
  /** Set where pushing again would fail again. */
  isStuck?: boolean;
  /** The last request, so that a peer that cannot answer it is not asked in a loop. */
  asked?: string;
  poll?: { id: string; from: number };
  /** The polls since the hub last read all that the peer holds. */
  fruitlessPolls: number;
  /** The peer's head and the hub's at the last comparison. While neither changes, a poll's answer needs no work. */
  compared?: string;
  /** The values of the ops before this seq have passed over this connection. */
  valuesBefore: number;
  /** The hash of the last op outside the hub's chain whose value the peer was sent. */
  offChainThrough?: string;
  /** The heads of the lost branches at that time. */
  offChainBranches?: string;
  /** The push of values that the peer has yet to acknowledge. */
  refillId?: string;
}

export const wireOf = ({ team, environment }: EnvironmentKey): { project: string; environment: string } => ({
  project: team,
  environment,
});

export const keyOf = ({ team, environment }: EnvironmentKey): string => JSON.stringify([team, environment]);

export function resumeAfter(progress: Progress, seq: number | bigint): void {
  Object.assign(progress, { next: Number(seq) + 1, push: undefined, isStuck: false });
}

/** Notes that consecutive ops have passed with their values, in either direction. */
export function coverValues(progress: Progress, from: number, through: number): void {
  if (from <= progress.valuesBefore) progress.valuesBefore = Math.max(progress.valuesBefore, through + 1);
}

/** A daemon does not answer a request for ops if it lacks one of their values. */
export const isSilent = ({ fruitlessPolls }: Progress): boolean => fruitlessPolls > 1;

/** Makes the hub send all values again. */
export function forgetValues(progress: Progress): void {
  progress.valuesBefore = 0;
  progress.offChainThrough = undefined;
}

/** Forgets what the peer was told and asked, as either side may have dropped it. */
export function forgetExchanges(progress: Progress): void {
  Object.assign(progress, {
    stepBack: undefined,
    toldHash: undefined,
    push: undefined,
    isStuck: false,
    asked: undefined,
    compared: undefined,
    refillId: undefined,
  } satisfies Partial<Progress>);
}
