import type { SharedKey } from '../keys/keyring.service.js';
import type { Trust } from '../wire/api.js';
import type { Denial } from '../wire/authority.js';
import type { JsonObject } from '../wire/json-text.js';

/** A peer as the protocols see it. A change makes a new object. */
export interface Peer<Settings extends object = JsonObject> {
  readonly id: string;
  readonly generation: number;
  /** The id with the generation. Whatever a later peer of this id must not inherit is stored under it. */
  readonly identity: string;
  /** The log's last event when the peer was added. */
  readonly logStart: number;
  readonly protocol: string;
  readonly trust: Trust;
  readonly enabled: boolean;
  readonly revoked: boolean;
  /** Its stored secrets do not open, so it is refused. */
  readonly unreadable?: boolean;
  readonly notes: string | null;
  readonly tags: readonly string[];
  readonly announcePresence: boolean;
  readonly enrolmentId: number | null;
  /** Secret ones included. */
  readonly settings: Settings;
  readonly publicKey: string | null;
  /** Newest first, retired ones included. */
  readonly keys: readonly SharedKey[];
  readonly createdAt: Date;
}

/** No id contains a "#". The first generation has no suffix, as rows from the first release name it by its id alone. */
export const identityOf = (id: string, generation: number): string => (generation === 1 ? id : `${id}#${generation}`);

export const idOfIdentity = (identity: string): string => identity.split('#', 1)[0] ?? identity;

export const generationOf = (identity: string): number => Number(identity.split('#')[1] ?? 1);

export const REMOVED: Denial = { reason: 'peer_removed', detail: 'The peer was removed.' };

/** Why this peer may not connect at all, if there is a reason. */
export function whyBarred({
  id,
  enabled,
  revoked,
  unreadable,
}: Pick<Peer, 'id' | 'enabled' | 'revoked' | 'unreadable'>): Denial | undefined {
  if (revoked)
    return {
      reason: 'peer_revoked',
      detail: `The peer ${id} is revoked. To admit it again, remove it and add it with a new key.`,
    };
  if (unreadable)
    return {
      reason: 'peer_unreadable',
      detail: `The stored keys or settings of ${id} are damaged. Restore a backup, or remove the peer and add it again.`,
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
