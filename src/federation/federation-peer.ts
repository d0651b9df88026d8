import { httpUrl, line, listOf, Optional, wholeNumber } from '../http/fields.js';
import type { KeyKind } from '../keys/keyring.js';
import { randomHexKey } from '../keys/vault.js';
import type { Peer } from '../peers/peer.js';

/** The peer that `FEDERATION_KEY` keeps. Many nodes may stand behind it. */
export const SHARED_PEER = 'shared';

export class FederationPeerSettings {
  @Optional(httpUrl, "The peer's full sync URL.") url?: string;
  @Optional(listOf(line(), 1000), 'The origins whose items it may deliver: its own id by default, "*" for any.')
  origins?: string[];
  @Optional(wholeNumber(1), 'Batches a minute.') requestsPerMinute?: number;
  @Optional(wholeNumber(1), 'Items a minute.') itemsPerMinute?: number;
  @Optional(wholeNumber(0, 1e13), 'The clock skew past which its requests are refused.') maxSkewMs?: number;
}

export type FederationPeer = Peer<FederationPeerSettings>;

export const FEDERATION_KEY_KIND: KeyKind = {
  expected: '64 hex digits',
  generate: randomHexKey,
  decode: (secret) => (/^[0-9a-f]{64}$/i.test(secret) ? Buffer.from(secret, 'hex') : undefined),
};
