// "Why can't this peer connect?", as both the CLI and the console answer it.
import type { AuditDocument, PeerDocument } from '../wire/api.js';
import type { HubClient } from './hub-client.js';

const SHOWN = 5;
const SEARCHED = 200;

/** `peers show --json` prints these fields, so their names are public. */
export interface Diagnosis {
  refusals: AuditDocument[];
  /** Refusals in its protocol that name no peer, as those of a wrong key or name do. */
  strangers: AuditDocument[];
  isPairing: boolean;
}

export const NOT_REFUSED = 'The hub has refused nothing from this peer.';
export const UNIDENTIFIED_HEADING =
  'These callers could not be identified. One of them may be this peer, using a wrong key or name:';

export async function diagnose(hub: HubClient, { id, protocol, status, lastSeenAt }: PeerDocument): Promise<Diagnosis> {
  const [own, allRefusals, pairing] = await Promise.all([
    hub.audit({ peer: id, outcome: 'refused', limit: SHOWN }),
    status === 'online' ? undefined : hub.audit({ outcome: 'refused', limit: SEARCHED }),
    protocol === 'yonexus' ? hub.peers.pairing(id) : undefined,
  ]);
  const strangers = (allRefusals?.items ?? []).filter(
    ({ peerId, action, lastAt }) => peerId === null && action.startsWith(`${protocol}.`) && lastAt > (lastSeenAt ?? ''),
  );
  return {
    refusals: own.items,
    strangers: strangers.slice(0, SHOWN),
    isPairing: pairing?.state === 'pending',
  };
}
