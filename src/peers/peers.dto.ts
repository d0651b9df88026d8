import {
  anyObject,
  boolean,
  choice,
  line,
  nested,
  Optional,
  orNull,
  peerId,
  prose,
  Required,
  type Rule,
  publicKey,
  wholeNumber,
} from '../http/fields.js';
import { PageQuery } from '../http/paging.js';
import {
  type KeyRotation,
  type NewPeer,
  PEER_STATUSES,
  type PeerChanges,
  type PeerStatus,
  type Trust,
  TRUST_LEVELS,
} from '../wire/api.js';
import { isName } from '../wire/text.js';

/** URLs resolve "." and ".." away, so nothing of that name could be addressed. */
const addressable = (rule: Rule): Rule => ({
  ...rule,
  expected: `${rule.expected}, other than "." and ".."`,
  accepts: (value) => rule.accepts(value) && value !== '.' && value !== '..',
});

const keyId = addressable({
  ...line(128),
  expected: 'text of 1 to 128 characters without "|"',
  accepts: (value) => isName(value, 128) && !value.includes('|'),
});

class GivenKey {
  @Optional(keyId, "The key's id, unique in the hub. By default a number is chosen.") id?: string;
  @Optional(line(512), 'A secret to adopt. By default one is made.') secret?: string;
}

class PeerDetails {
  @Optional(publicKey, 'For protocols that know a peer by its public key.') publicKey?: string;
  @Optional(choice(TRUST_LEVELS), 'What the peer may do; `full` for a new peer by default.') trust?: Trust;
  @Optional(orNull(prose(4000)), 'Free text for operators.') notes?: string | null;
  @Optional(anyObject, "The protocol's settings. They merge with those stored, and null removes one.")
  settings?: Record<string, unknown>;
}

export class NewPeerDto extends PeerDetails implements NewPeer {
  @Required(addressable(peerId), "The peer's name.") id!: string;
  @Required(line(64), 'The protocol that the peer speaks.') protocol!: string;
  @Optional(nested(GivenKey), 'For protocols with a shared key.') key?: GivenKey;
}

export class PeerChangesDto extends PeerDetails implements PeerChanges {
  @Optional(boolean, 'A disabled peer is refused, and keeps its keys.') enabled?: boolean;
}

export class KeyRotationDto extends GivenKey implements KeyRotation {
  @Optional(wholeNumber(0), 'How long the old key still works: 24 hours by default, and 0 ends it now.')
  overlapSeconds?: number;
}

export class PeersQuery extends PageQuery {
  @Optional(line(64), 'Only peers of this protocol.') protocol?: string;
  @Optional(choice(PEER_STATUSES), 'Only peers with this status.') status?: PeerStatus;
  @Optional(line(128), 'Only peers whose id holds this text, in any case.') search?: string;
}
