import { Injectable } from '@nestjs/common';
import { setTimeout as delay } from 'node:timers/promises';
import { type Actor, AuditService } from '../audit/audit.service.js';
import { HubClock } from '../config/hub-clock.js';
import { DatabaseService, type DbSession } from '../database/database.service.js';
import { LeaseService } from '../database/lease.service.js';
import { KeyringService } from '../keys/keyring.service.js';
import { VaultService } from '../keys/vault.service.js';
import { LogService } from '../observability/log.service.js';
import { whyBarred } from '../peers/peer.js';
import { PeersService } from '../peers/peers.service.js';
import type { Denial } from '../wire/authority.js';
import { ClientAuthService } from './client-auth.service.js';
import { DiscordService } from './discord.service.js';
import { PairingNotifierService } from './pairing-notifier.service.js';
import type { PairingEntity } from './pairing.entity.js';
import { type PairingKey, PairingRepository } from './pairing.repository.js';
import type { PairFailure } from './wire/frames.js';
import { isSameCode, newPairingCode } from './wire/pairing-code.js';
import { fingerprintOf } from './wire/proof.js';
import { YonexusSettings } from './yonexus.settings.js';

export interface BegunPairing {
  pairing: PairingEntity;
  /** It was pending already, and the admin has its code or is getting it. */
  resumed: boolean;
}

const purposeOf = ({ peerId, publicKey }: PairingKey) => `yonexus code ${peerId} ${publicKey}`;
const keyOf = ({ peerId, publicKey }: PairingKey) => ({ peerId, publicKey });

/** Pairings that wait for their code. Every change is made with the peer locked. */
@Injectable()
export class PairingsService {
  constructor(
    private readonly repository: PairingRepository,
    private readonly database: DatabaseService,
    private readonly peers: PeersService,
    private readonly trust: ClientAuthService,
    private readonly discord: DiscordService,
    private readonly notifier: PairingNotifierService,
    private readonly keyring: KeyringService,
    private readonly vault: VaultService,
    private readonly audit: AuditService,
    private readonly settings: YonexusSettings,
    private readonly clock: HubClock,
    private readonly log: LogService,
    leases: LeaseService,
  ) {
    leases.prune('yonexus_pairings', (transaction) => repository.deleteExpiredBy(transaction, clock.cutoff()));
  }

  begin(key: PairingKey, address: string): Promise<BegunPairing | Denial> {
    const { peerId, publicKey } = key;
    return this.database.transaction(async (transaction) => {
      await this.peers.lock(transaction, peerId);
      const whyProofFails = await this.whyRefused(transaction, key);
      if (whyProofFails) return whyProofFails;

      const pending = await this.findPending({ peerId }, transaction);
      const own = pending.find((pairing) => pairing.publicKey === publicKey);
      if (own && !this.hasFailed(own)) return { pairing: own, resumed: true };
      const others = pending.filter((pairing) => !this.hasFailed(pairing)).map((pairing) => pairing.publicKey);
      if (others.length >= this.settings.maxPendingPairings) {
        return {
          reason: 'too_many_pairings',
          detail: `${others.length} pairings with other keys are pending. To clear them: handfast pairings clear ${peerId}`,
        };
      }
      await this.repository.deleteOfPeer(transaction, peerId, others);
      const pairing: PairingEntity = {
        ...keyOf(key),
        // A DM that timed out may have arrived all the same, so a retry keeps its code.
        sealedCode: own?.sealedCode ?? this.vault.seal(newPairingCode(), purposeOf(key)),
        expiresAt: own?.expiresAt ?? new Date((this.clock.steadySeconds() + this.settings.pairingSeconds) * 1000),
        address,
        notification: this.discord.isConfigured ? 'sending' : 'sent',
        notificationError: null,
        notifiedAt: this.clock.date(),
      };
      await this.repository.insert(transaction, pairing);
      return { pairing, resumed: false };
    });
  }

  /** Gets the code to the admin, or waits for whoever is doing so. Says whether the code can now be used. */
  async notify({ pairing, resumed }: BegunPairing): Promise<boolean> {
    const { peerId, publicKey, address } = pairing;
    if (resumed) return this.awaitNotification(pairing);
    this.log.info(`${peerId} asks to pair. For its code: handfast pairings`, {
      fingerprint: fingerprintOf(publicKey),
      address,
    });
    if (pairing.notification === 'sent') return true;

    const failure = await this.notifier.notify(pairing, this.codeOf(pairing));
    if (failure)
      this.audit.refused({
        action: 'yonexus.notify',
        reason: 'admin_notification_failed',
        detail: failure,
        peerId,
        address,
      });
    const result = { notification: failure ? 'failed' : 'sent', notificationError: failure ?? null } as const;
    await this.repository.recordNotification(pairing, result);
    return !failure;
  }

  /** A wrong code changes nothing. Otherwise a stranger could cancel pairings. */
  async confirm(
    key: PairingKey,
    typedCode: string,
    address: string,
  ): Promise<{ secret: string } | { failure: PairFailure }> {
    const judge = async (transaction?: DbSession): Promise<PairFailure | undefined> => {
      const [pairing] = await this.findPending(keyOf(key), transaction);
      if (!pairing) return 'expired';
      if (pairing.notification !== 'sent') return 'admin_notification_failed';
      return isSameCode(typedCode, this.codeOf(pairing)) ? undefined : 'invalid_code';
    };
    const miss = await judge();
    if (miss) return { failure: miss };
    return this.peers.change(async (transaction) => {
      const { id, enabled, revokedAt } = await this.peers.lock(transaction, key.peerId);
      const isBarred =
        whyBarred({ id, enabled, revoked: revokedAt !== null }) ?? (await this.whyRefused(transaction, key));
      const failure = (await judge(transaction)) ?? (isBarred && 'identifier_not_allowed');
      return failure ? { failure } : { secret: await this.trust.grant(transaction, id, key.publicKey, address) };
    });
  }

  pending(peerId?: string): Promise<PairingEntity[]> {
    return this.findPending({ peerId });
  }

  codeOf(pairing: PairingEntity): string {
    return this.vault.open(pairing.sealedCode, purposeOf(pairing));
  }

  /** Ends a client's pending pairings and lifts its cap on DMs. With `unpair`, its key and secret go too. */
  async clear(actor: Actor, peerId: string, { unpair }: { unpair: boolean }): Promise<void> {
    await this.peers.change(async (transaction) => {
      await this.peers.lock(transaction, peerId);
      if (unpair) return this.trust.end(transaction, actor, peerId);
      await this.repository.deleteOfPeer(transaction, peerId);
      await this.audit.record(transaction, actor, { action: 'yonexus.pairings.clear', peerId });
    });
    await this.notifier.liftCap(peerId);
  }

  /** Ignores a pairing that expires much later than a new one would, as a clock that was ahead set its expiry. */
  private findPending(where: Partial<PairingKey>, transaction?: DbSession): Promise<PairingEntity[]> {
    const latest = this.clock.date((this.settings.pairingSeconds + 60) * 1000);
    return this.repository.findPending(where, this.clock.date(), latest, transaction);
  }

  private async whyRefused(transaction: DbSession, { peerId, publicKey }: PairingKey): Promise<Denial | undefined> {
    if (await this.keyring.isRevoked(this.keyring.fingerprintOf(Buffer.from(publicKey, 'hex')), transaction)) {
      return {
        reason: 'key_revoked',
        detail: "The client's key was revoked. It needs a new one: delete its state file.",
      };
    }
    const record = await this.trust.of(peerId, transaction);
    // Until a proof shows that the secret arrived, the same key may pair again.
    return record && (record.proven || record.publicKey !== publicKey) ? alreadyPaired(peerId) : undefined;
  }

  /** A notification that is still marked as sending after its time limit was cut off by a crash. */
  private hasFailed({ notification, notifiedAt }: PairingEntity): boolean {
    return notification === 'failed' || (notification === 'sending' && notifiedAt < this.clock.date(-this.patienceMs));
  }

  private get patienceMs(): number {
    return (this.settings.dmTimeoutSeconds + 1) * 1000;
  }

  private async awaitNotification(pairing: PairingEntity): Promise<boolean> {
    const giveUpAt = performance.now() + this.patienceMs;
    let current: PairingEntity | null = pairing;
    while (current?.notification === 'sending' && performance.now() < giveUpAt) {
      await delay(250);
      current = await this.repository.findOne(pairing);
    }
    return current?.notification === 'sent';
  }
}

export const alreadyPaired = (peerId: string): Denial => ({
  reason: 'already_paired',
  detail: `${peerId} is paired, and this client has no secret. If it has lost its state: handfast peers reset ${peerId}`,
});
