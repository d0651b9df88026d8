import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { Problem } from '../http/problem.js';
import { type Peer, whyUntrusted } from '../peers/peer.js';
import {
  type Messaging,
  type PeerDraft,
  type ProtocolDriver,
  ProtocolDriversService,
} from '../peers/protocol-drivers.service.js';
import type { PeerStatus } from '../wire/api.js';
import { publicKeyHex } from '../wire/ed25519.js';
import { FEDERATION_KEY_KIND, FederationPeerSettings, urlsOf } from './federation-peer.js';
import { FEDERATION, FederationSettings } from './federation.settings.js';
import { AckPublisherService } from './ledger/ack-publisher.service.js';
import { LedgerReaderService } from './ledger/ledger-reader.service.js';
import { NodeKey } from './node-key.js';
import { SyncLinkService } from './sync/sync-link.service.js';

@Injectable()
export class FederationDriver implements ProtocolDriver {
  readonly protocol = FEDERATION;
  readonly settings = FederationPeerSettings;
  readonly sharedKey = FEDERATION_KEY_KIND;
  readonly secretSettings = ['atlasKey'];

  readonly messaging: Messaging = {
    needsObject: true,
    check: (_, { payload }) => this.ackPublisher.check(payload),
    canBeDialled: (peer) => urlsOf(peer).length > 0,
  };

  constructor(
    private readonly nodeKey: NodeKey,
    private readonly ledger: LedgerReaderService,
    private readonly ackPublisher: AckPublisherService,
    private readonly states: SyncLinkService,
    private readonly federation: FederationSettings,
    private readonly clock: HubClock,
    drivers: ProtocolDriversService,
  ) {
    drivers.register(this);
  }

  validatePeer(_: unknown, { settings }: PeerDraft): void {
    const needsUrl = ['push', 'pull', 'pushColdStart'].find((name) => settings[name]);
    if (needsUrl && urlsOf({ settings }).length === 0)
      throw Problem.invalid({ field: 'settings.url', message: `is required when ${needsUrl} is true` });
  }

  statusOf(peer: Peer, lastSeenAt: Date | null): PeerStatus {
    // A `lastSeenAt` that is `onlineSeconds` or more in the future came from a wrong clock.
    if (!lastSeenAt || Math.abs(this.clock.steadyNow() - lastSeenAt.getTime()) >= this.federation.onlineSeconds * 1000)
      return 'offline';
    return this.states.failingOf(peer).length > 0 ? 'unstable' : 'online';
  }

  warningsFor(peer: Peer): string[] {
    const failing = this.states
      .failingOf(peer)
      .map(
        ({ direction, url, error }) =>
          `The ${direction} of ${peer.id}${urlsOf(peer).length > 1 ? ` at ${url}` : ''} is failing: ${error ?? ''}`,
      );
    const untrusted = peer.settings.pull ? whyUntrusted(peer) : undefined;
    return untrusted ? [...failing, `Nothing is pulled. ${untrusted.detail}`] : failing;
  }

  describeNode(): { publicKey: string } {
    return { publicKey: publicKeyHex(this.nodeKey.publicKey) };
  }

  countOwnNonces(): Promise<number> {
    return this.ledger.storedSize();
  }
}
