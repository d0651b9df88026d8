import { Injectable } from '@nestjs/common';
import { Drivers, type ProtocolDriver } from '../peers/drivers.js';
import type { Peer } from '../peers/peer.js';
import type { PeerStatus } from '../wire/api.js';
import { Clock } from '../wire/clock.js';
import { publicKeyHex } from '../wire/ed25519.js';
import { FEDERATION_KEY_KIND, FederationPeerSettings } from './federation-peer.js';
import { FEDERATION, FederationSettings } from './federation-settings.js';
import { LedgerReader } from './ledger-reader.js';
import { NodeKey } from './node-key.js';

@Injectable()
export class FederationDriver implements ProtocolDriver {
  readonly protocol = FEDERATION;
  readonly settings = FederationPeerSettings;
  readonly sharedKey = FEDERATION_KEY_KIND;

  constructor(
    private readonly nodeKey: NodeKey,
    private readonly ledger: LedgerReader,
    private readonly federation: FederationSettings,
    private readonly clock: Clock,
    drivers: Drivers,
  ) {
    drivers.register(this);
  }

  statusOf(_: Peer, lastSeenAt: Date | null): PeerStatus {
    return lastSeenAt && lastSeenAt > this.clock.date(-this.federation.onlineSeconds * 1000) ? 'online' : 'offline';
  }

  describeNode(): { publicKey: string } {
    return { publicKey: publicKeyHex(this.nodeKey.publicKey) };
  }

  countOwnNonces(): Promise<number> {
    return this.ledger.size();
  }
}
