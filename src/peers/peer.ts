import type { SharedKey } from '../keys/keyring.js';
import type { Trust } from '../wire/api.js';
import type { JsonObject } from '../wire/json-text.js';

/** A peer as the protocols see it. A change makes a new object. */
export interface Peer<Settings extends object = JsonObject> {
  readonly id: string;
  readonly protocol: string;
  readonly trust: Trust;
  readonly enabled: boolean;
  readonly revoked: boolean;
  readonly notes: string | null;
  /** Secret ones included. */
  readonly settings: Settings;
  readonly publicKey: string | null;
  /** Newest first, retired ones included. */
  readonly keys: readonly SharedKey[];
  readonly createdAt: Date;
}

export interface Denial {
  reason: string;
  detail: string;
}

/** Why this peer may not connect at all, if there is a reason. */
export function whyBarred({ id, enabled, revoked }: Pick<Peer, 'id' | 'enabled' | 'revoked'>): Denial | undefined {
  if (revoked)
    return {
      reason: 'peer_revoked',
      detail: `The peer ${id} is revoked. To admit it again, remove it and add it with a new key.`,
    };
  if (!enabled)
    return {
      reason: 'peer_disabled',
      detail: `The peer ${id} is disabled. To enable it: handfast peers update ${id} --enable`,
    };
  return undefined;
}

/** Why this peer's trust does not allow it to publish, or to publish a control operation. */
export function whyUntrusted({ id, trust }: Pick<Peer, 'id' | 'trust'>, isControl = false): Denial | undefined {
  if (trust === 'full' || (trust === 'relay' && !isControl)) return undefined;
  const [operation, needed] = isControl ? ['send control operations', 'full'] : ['publish', 'relay'];
  return {
    reason: 'forbidden',
    detail: `The peer ${id} has ${trust} trust and may not ${operation}. To allow it: handfast peers update ${id} --trust ${needed}`,
  };
}
