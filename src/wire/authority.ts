import { type EventAuthority, SCOPES, TRUST_LEVELS } from './api.js';

/** Why somebody may not do something. `reason` is a word from the code, and `detail` gives the cause and the remedy. */
export interface Denial {
  reason: string;
  detail: string;
}

/** The right to publish was lost between a request's arrival and its commit. Nothing of it was stored. */
export class AccessLost extends Error {
  constructor(readonly denial: Denial) {
    super(denial.detail);
  }
}

/** Whoever publishes an event. It is asked again just before the commit. */
export interface Publisher {
  /** The authority to store with an event of this type, as `writeAuthority` gives it. It throws `AccessLost` if there is none. */
  authorize(type: string): string;
}

/** The stored form is short, as every event has one: `full 1`, `send 12` or `hub`. */
export function writeAuthority(authority: EventAuthority): string {
  if (authority.kind === 'hub') return 'hub';
  return authority.kind === 'peer'
    ? `${authority.trust} ${authority.generation}`
    : `${authority.scope} ${authority.tokenId}`;
}

/** Undefined for an event that was stored without one. */
export function readAuthority(text: string | null): EventAuthority | undefined {
  if (text === null) return undefined;
  const [level, number = ''] = text.split(' ');
  const trust = TRUST_LEVELS.find((each) => each === level);
  if (trust) return { kind: 'peer', trust, generation: Number(number) };
  const scope = SCOPES.find((each) => each === level);
  return scope ? { kind: 'token', scope, tokenId: number } : { kind: 'hub' };
}

/** Throws `AccessLost` if the publisher may no longer publish anything, whatever the type. */
export function assertMayPublish(publisher: Publisher): void {
  publisher.authorize('');
}
