import { hostAndPort, Optional } from '../http/fields.js';
import type { Peer } from '../peers/peer.js';

export class EnvctlPeerSettings {
  @Optional(hostAndPort, 'Where the hub dials it.') address?: string;
  @Optional(hostAndPort, 'Where mDNS last found it. The hub keeps this up to date.') discoveredAddress?: string;
}

export type EnvctlPeer = Peer<EnvctlPeerSettings>;
