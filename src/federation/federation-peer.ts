import { boolean, httpUrl, line, listOf, Optional, type Rule, wholeNumber } from '../http/fields.js';
import type { KeyKind } from '../keys/keyring.js';
import type { Peer } from '../peers/peer.js';
import { randomHexKey } from '../wire/secrets.js';

/** The peer that `FEDERATION_KEY` keeps. Many nodes may stand behind it. */
export const SHARED_PEER = 'shared';

const headerValue: Rule = {
  ...line(1024),
  expected: 'up to 1024 ASCII characters',
  accepts: (value) => typeof value === 'string' && /^[\x20-\x7e]{1,1024}$/.test(value),
};

export class FederationPeerSettings {
  @Optional(httpUrl, "The peer's full sync URL.") url?: string;
  @Optional(listOf(line(), 1000), 'The origins whose items it may deliver: its own id by default, "*" for any.')
  origins?: string[];
  @Optional(wholeNumber(1), 'Batches a minute.') requestsPerMinute?: number;
  @Optional(wholeNumber(1), 'Items a minute.') itemsPerMinute?: number;
  @Optional(wholeNumber(0, 1e13), 'The clock skew past which its requests are refused.') maxSkewMs?: number;
  @Optional(boolean, 'Push the ledger to it.') push?: boolean;
  @Optional(boolean, 'Pull its ledger.') pull?: boolean;
  @Optional(wholeNumber(1), 'The pause between pulls.') pullIntervalSeconds?: number;
  @Optional(boolean, 'Also push each cold-start page that it asks for.') pushColdStart?: boolean;
  @Optional(listOf(line(), 1000), 'The only origins whose items it gets.') pullOrigins?: string[];
  @Optional(listOf(line(), 1000), 'The only types that it gets.') pullTypes?: string[];
  @Optional(headerValue, "An original's second secret, sent as X-Atlas-Key.") atlasKey?: string;
}

export type FederationPeer = Peer<FederationPeerSettings>;

export const FEDERATION_KEY_KIND: KeyKind = {
  expected: '64 hex digits',
  generate: randomHexKey,
  decode: (secret) => (/^[0-9a-f]{64}$/i.test(secret) ? Buffer.from(secret, 'hex') : undefined),
};
