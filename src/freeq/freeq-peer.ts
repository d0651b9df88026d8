import { boolean, hostAndPort, Optional, type Rule } from '../http/fields.js';
import type { Peer } from '../peers/peer.js';
import { DID_PATTERN, documentUrl } from './wire/did.js';

const did: Rule = {
  expected: 'a did:web or did:plc',
  accepts: (value) =>
    typeof value === 'string' && DID_PATTERN.test(value) && URL.canParse(documentUrl(value, 'https://localhost')),
  schema: { type: String },
};

export class FreeqPeerSettings {
  @Optional(hostAndPort, 'Where the hub dials it. Without one the hub only listens.') address?: string;
  @Optional(did, 'Its DID, whose document then decides its key.') did?: string;
  @Optional(boolean, 'Dial it by its id alone, which needs HANDFAST_FREEQ_RELAYS.') discover?: boolean;
}

export type FreeqPeer = Peer<FreeqPeerSettings>;
