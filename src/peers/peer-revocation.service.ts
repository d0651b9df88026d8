import { Injectable } from '@nestjs/common';
import { type Actor, AuditService } from '../audit/audit.service.js';
import { HubClock } from '../config/hub-clock.js';
import type { DbSession } from '../database/database.service.js';
import { chunksOf } from '../database/steps.js';
import { KeyringService } from '../keys/keyring.service.js';
import type { Peer } from './peer.js';
import { PeerRepository } from './peer.repository.js';
import { PeersService } from './peers.service.js';
import { ProtocolDriversService } from './protocol-drivers.service.js';

const PEERS_IN_STEP = 25;

/** Cuts a peer off, and refuses for good every key that it is known by. */
@Injectable()
export class PeerRevocationService {
  constructor(
    private readonly repository: PeerRepository,
    private readonly peers: PeersService,
    private readonly drivers: ProtocolDriversService,
    private readonly keyring: KeyringService,
    private readonly audit: AuditService,
    private readonly clock: HubClock,
  ) {}

  /** Resolves once the revocation holds, and the peer's link on this replica is closing. */
  revoke(actor: Actor, id: string): Promise<void> {
    return this.peers.change((transaction) => this.revokeWithin(transaction, actor, id));
  }

  /** In steps, each of which holds once it has committed. A peer that is gone by its turn is passed over. */
  async revokeAll(actor: Actor, peers: Peer[]): Promise<void> {
    for (const step of chunksOf(peers, PEERS_IN_STEP)) {
      await this.peers.change(async (transaction) => {
        for (const { id, generation } of step) {
          const row = await this.peers.lockIfThere(transaction, id);
          if (row?.generation === generation) await this.revokeWithin(transaction, actor, id);
        }
      });
    }
  }

  private async revokeWithin(transaction: DbSession, actor: Actor, id: string): Promise<void> {
    const { revokedAt, publicKey, protocol } = await this.peers.lock(transaction, id);
    if (revokedAt) return;
    await this.repository.update(transaction, id, { revokedAt: this.clock.date() });
    await this.keyring.revokeAllOf(transaction, id);
    const others =
      (await this.drivers
        .find(protocol)
        ?.otherKeysToRevoke?.(transaction, await this.peers.draftOf(transaction, id))) ?? [];
    const keyBytes = publicKey ? [Buffer.from(publicKey, 'hex'), ...others] : others;
    await this.keyring.revoke(
      transaction,
      keyBytes.map((bytes) => this.keyring.fingerprintOf(bytes)),
    );
    await this.audit.record(transaction, actor, { action: 'peer.revoke', peerId: id });
  }
}
