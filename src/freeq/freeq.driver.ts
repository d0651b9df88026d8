import { Injectable } from '@nestjs/common';
import { HubSettings } from '../config/hub.settings.js';
import type { DbSession } from '../database/database.service.js';
import { Problem } from '../http/problem.js';
import { KeyringService } from '../keys/keyring.service.js';
import {
  ProtocolDriversService,
  type Messaging,
  type PeerDraft,
  type ProtocolDriver,
} from '../peers/protocol-drivers.service.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import { MAX_JSON_DEPTH, measured } from '../wire/json-text.js';
import { splitHostPort } from '../wire/networks.js';
import { type FreeqPeer, FreeqPeerSettings } from './freeq-peer.js';
import { FREEQ, FreeqSettings } from './freeq.settings.js';
import { FreeqIdentityService } from './freeq-identity.service.js';
import { hasRelay, whyUnreachable } from './reachability.js';
import { RotationRepository } from './rotation.repository.js';
import { Dropped, isControl } from './wire/messages.js';
import { toEvent } from './wire/outgoing.js';

const didBytes = (did: string) => Buffer.from(did.toLowerCase());

@Injectable()
export class FreeqDriver implements ProtocolDriver {
  readonly protocol = FREEQ;
  readonly settings = FreeqPeerSettings;
  readonly publicKey = 'optional';
  readonly messaging: Messaging = {
    needsObject: true,
    isControl,
    check: (_, { type, payload }) => this.check(type, payload),
  };

  constructor(
    private readonly rotations: RotationRepository,
    private readonly identity: FreeqIdentityService,
    private readonly keyring: KeyringService,
    private readonly registry: PeerRegistryService,
    private readonly freeq: FreeqSettings,
    private readonly hubSettings: HubSettings,
    drivers: ProtocolDriversService,
  ) {
    drivers.register(this);
  }

  describeNode(): { endpointId: string } | null {
    const { endpointId } = this.identity;
    return endpointId ? { endpointId } : null;
  }

  warningsFor({ id, settings }: FreeqPeer): string[] {
    if (this.freeq.port === 'off') return [`${id} cannot link, as Freeq is off. Set HANDFAST_FREEQ_PORT.`];
    if (hasRelay(this.freeq)) return [];
    const target = splitHostPort(settings.address ?? '');
    const obstacle = target && whyUnreachable(this.freeq.host ?? this.hubSettings.host, target.host);
    if (obstacle) return [`${id} cannot be dialled on another machine: ${obstacle}.`];
    return settings.discover && !target
      ? [`${id} is not dialled: discovery needs HANDFAST_FREEQ_RELAYS or HANDFAST_FREEQ_RELAY_URL.`]
      : [];
  }

  async validatePeer(transaction: DbSession, { id, publicKey, settings }: PeerDraft): Promise<void> {
    const { did } = settings as FreeqPeerSettings;
    if (!publicKey && !did)
      throw Problem.invalid({
        field: 'publicKey',
        message: "is required, as the peer's endpoint id, unless settings.did is given",
      });
    if (publicKey === this.identity.endpointId)
      throw Problem.invalid({ field: 'publicKey', message: "is this hub's own endpoint id" });
    if (!did) return;
    await this.keyring.refuseIfRevoked(transaction, this.keyring.fingerprintOf(didBytes(did)), 'settings.did');
    const holder = this.registry
      .allOf<FreeqPeerSettings>(FREEQ)
      .find((peer) => peer.id !== id && peer.settings.did === did);
    if (holder) throw Problem.conflict('did_in_use', 'settings.did', `is the DID of the peer ${holder.id}`);
  }

  /** A key that the peer announced earlier may be a thief's, and must not replace the key that the admin has set. */
  publicKeyReplaced(transaction: DbSession, peerId: string): Promise<unknown> {
    return this.rotations.delete(peerId, transaction);
  }

  /** A revocation also covers the key that the peer has announced, and its DID. */
  async otherKeysToRevoke(transaction: DbSession, { id, settings }: PeerDraft): Promise<Buffer[]> {
    const { did } = settings as FreeqPeerSettings;
    const rotation = await this.rotations.findOne({ peerId: id }, transaction);
    await this.rotations.delete(id, transaction);
    const ids = [rotation?.pendingId, ...(rotation?.retiredIds ?? [])].flatMap((each) =>
      each ? Buffer.from(each, 'hex') : [],
    );
    return did ? [...ids, didBytes(did)] : ids;
  }

  private check(type: string, payload: string): void {
    try {
      if (measured(payload).depth > MAX_JSON_DEPTH) throw new Dropped('malformed', 'It is nested too deeply.');
      // The envelope's base64 adds a third.
      if (Buffer.byteLength(toEvent(type, payload).text) > this.freeq.maxLineBytes * 0.7)
        throw new Dropped('malformed', 'It is too large for a line.');
    } catch (error) {
      if (!(error instanceof Dropped)) throw error;
      throw Problem.invalid({
        field: error.reason === 'unknown_type' ? 'type' : 'payload',
        message: `is not a valid Freeq event. ${error.message.replace(/\.$/, '')}`,
      });
    }
  }
}
