import { Injectable } from '@nestjs/common';
import { randomBytes } from 'node:crypto';
import { type Actor, AuditService, HUB_ACTOR } from '../audit/audit.service.js';
import { HubClock } from '../config/hub-clock.js';
import { DatabaseService, type DbSession } from '../database/database.service.js';
import type { Queries } from '../database/queries.js';
import { AdmissionService } from '../enrolments/admission.service.js';
import { VaultService } from '../keys/vault.service.js';
import { CLOCK_WENT_BACK, NoncesService } from '../nonces/nonces.service.js';
import type { Peer } from '../peers/peer.js';
import { PeersService } from '../peers/peers.service.js';
import type { Denial } from '../wire/authority.js';
import { skewInWords } from '../wire/clock.js';
import { sameSecret } from '../wire/secrets.js';
import { ClientRepository, type TrustRecord } from './client.repository.js';
import { PairingRepository } from './pairing.repository.js';
import type { AuthFailure } from './wire/frames.js';
import { fingerprintOf, misreadingIn, readPublicKey, verifyProof } from './wire/proof.js';
import type { Proof } from './wire/requests.js';
import { YONEXUS, YonexusSettings } from './yonexus.settings.js';

export interface FailedProof extends Denial {
  reason: AuthFailure | 'exact_copy';
  /** The client has to pair again. */
  trustEnded?: true;
}

const purposeOf = (peerId: string) => `yonexus secret ${peerId}`;

/** Clients' keys and secrets: giving them, checking proofs against them, and taking them away. */
@Injectable()
export class ClientAuthService {
  constructor(
    private readonly admission: AdmissionService,
    private readonly clients: ClientRepository,
    private readonly pairings: PairingRepository,
    private readonly database: DatabaseService,
    private readonly peers: PeersService,
    private readonly nonces: NoncesService,
    private readonly vault: VaultService,
    private readonly audit: AuditService,
    private readonly settings: YonexusSettings,
    private readonly clock: HubClock,
  ) {}

  /** Undefined for a client that is not paired. */
  of(peerId: string, transaction?: Queries): Promise<TrustRecord | undefined> {
    return this.clients.findPaired(peerId, transaction);
  }

  /** Call it with the peer locked. It ends all of the peer's pending pairings. */
  async grant(transaction: DbSession, peerId: string, publicKey: string, address: string): Promise<string> {
    const secret = randomBytes(32).toString('base64url');
    await this.replace(transaction, peerId, publicKey, this.vault.seal(secret, purposeOf(peerId)));
    await this.audit.record(
      transaction,
      { name: peerId, address },
      { action: 'yonexus.pair', peerId, detail: `Fingerprint ${fingerprintOf(publicKey)}.` },
    );
    return secret;
  }

  /** Adds the peer and pairs it. Until its first proof, the same client gets the same secret again, as its answer may have been lost. */
  enrol(key: string, id: string, publicKey: string, address: string): Promise<string> {
    return this.admission.admit({
      protocol: YONEXUS,
      key,
      id,
      address,
      grant: (transaction) => this.grant(transaction, id, publicKey, address),
      repeat: async (transaction) => {
        const record = await this.of(id, transaction);
        return record?.publicKey === publicKey && !record.proven
          ? this.vault.open(record.sealedSecret, purposeOf(id))
          : undefined;
      },
    });
  }

  /** Like `grant`, for a client that already has its secret from another server. Call it with the peer locked. */
  async adopt(transaction: DbSession, peerId: string, publicKey: string, secret: string): Promise<void> {
    await this.replace(transaction, peerId, publicKey, this.vault.seal(secret, purposeOf(peerId)));
    // No pair_success can have been lost, so its key may not pair again.
    await this.clients.markProven(transaction, peerId);
  }

  isSecret(peerId: string, sealed: Buffer, secret: string): boolean {
    return sameSecret(secret, this.vault.open(sealed, purposeOf(peerId)));
  }

  /** Call it with the peer locked. Once it commits, the client's link closes on whichever replica has it. */
  async end(transaction: DbSession, actor: Actor, peerId: string, why?: Denial): Promise<void> {
    await this.replace(transaction, peerId, null, null);
    await this.audit.record(transaction, actor, { action: 'yonexus.reset', peerId, ...why });
  }

  /** Signature, then time, then nonce: nothing is recorded or counted for a proof that a stranger could have made. */
  async check(proof: Proof, peer: Peer): Promise<TrustRecord | FailedProof> {
    const record = await this.of(proof.identifier);
    if (!record)
      return { reason: 'not_paired', detail: 'The client is not paired, or its pairing has ended. It has to pair.' };
    const failure =
      this.signatureFailure(proof, record) ??
      this.timeFailure(proof) ??
      (await this.replayFailure(proof, peer, record));
    if (!failure?.trustEnded) return failure ?? record;

    await this.peers.change(async (transaction) => {
      await this.peers.lock(transaction, proof.identifier);
      const current = await this.of(proof.identifier, transaction);
      if (current?.sealedSecret.equals(record.sealedSecret))
        await this.end(transaction, HUB_ACTOR, proof.identifier, failure);
    });
    return failure;
  }

  private signatureFailure(
    proof: Proof,
    { publicKey, sealedSecret, sealedPreviousSecret }: TrustRecord,
  ): FailedProof | undefined {
    const { identifier } = proof;
    const signedWith = (sealed: Buffer | null) =>
      sealed && verifyProof(this.vault.open(sealed, purposeOf(identifier)), proof, publicKey);
    const isSameKey = !proof.publicKey || readPublicKey(proof.publicKey) === publicKey;
    if (isSameKey && signedWith(sealedSecret)) return undefined;
    const misreading = misreadingIn(this.vault.open(sealedSecret, purposeOf(identifier)), proof, publicKey);
    if (misreading) {
      const detail = `The key and the secret are right, but the client signed ${misreading}. It has to sign {"secret":…,"nonce":…,"timestamp":…}.`;
      return { reason: 'invalid_signature', detail };
    }
    const remedy = `If the client has lost its state: handfast peers reset ${identifier}`;
    return isSameKey && signedWith(sealedPreviousSecret)
      ? { reason: 'invalid_secret', detail: `The proof holds the secret of an earlier pairing. ${remedy}` }
      : { reason: 'invalid_signature', detail: `The proof was not made with the paired key and secret. ${remedy}` };
  }

  private timeFailure({ timestamp }: Proof): FailedProof | undefined {
    const ahead = timestamp - this.clock.seconds();
    const { maxDriftSeconds } = this.settings;
    if (Math.abs(ahead) < maxDriftSeconds) {
      const earliestExpiry = (timestamp - maxDriftSeconds) * 1000 + this.nonceLifeMs;
      return this.nonces.mayBePruned(YONEXUS, earliestExpiry)
        ? { reason: 'stale_timestamp', detail: CLOCK_WENT_BACK }
        : undefined;
    }
    const detail = `The client's clock is ${skewInWords(ahead)}, and must be off by less than ${maxDriftSeconds} s. Set it by NTP.`;
    return { reason: ahead > 0 ? 'future_timestamp' : 'stale_timestamp', detail };
  }

  private get nonceLifeMs(): number {
    return Math.max(this.settings.nonceSeconds, 2 * this.settings.maxDriftSeconds) * 1000;
  }

  private replayFailure(
    { nonce, timestamp }: Proof,
    { id: peerId, identity }: Peer,
    record: TrustRecord,
  ): Promise<FailedProof | undefined> {
    const { maxAttempts, attemptWindowSeconds, spareExactCopies } = this.settings;
    const expiresAt = new Date(this.clock.latest() + this.nonceLifeMs);
    return this.database.transaction(async (transaction): Promise<FailedProof | undefined> => {
      const claim = (text: string) =>
        this.nonces.claim({ protocol: YONEXUS, peerId: identity, nonce: text, expiresAt }, transaction);
      if (spareExactCopies && !(await claim(`${nonce} ${timestamp}`))) {
        return {
          reason: 'exact_copy',
          detail: 'An identical proof was used before, so somebody may be reading the traffic. Use wss://.',
        };
      }
      if (!(await claim(nonce))) {
        return {
          reason: 'nonce_collision',
          trustEnded: true,
          detail: 'A valid proof repeated a nonce, as a captured one would. The client has to pair again.',
        };
      }
      const attempts = await this.clients.countAttempt(
        transaction,
        peerId,
        record.sealedSecret,
        this.clock.steadySeconds(),
        attemptWindowSeconds,
      );
      if (attempts === undefined)
        return { reason: 're_pair_required', detail: 'The pairing ended while the proof was being checked.' };
      if (attempts > maxAttempts) {
        const detail = `More than ${maxAttempts} valid proofs came within ${attemptWindowSeconds} s. Run one client for each identifier, and pair it again.`;
        return { reason: 'rate_limited', trustEnded: true, detail };
      }
      if (!record.proven) {
        await this.clients.markProven(transaction, peerId);
        await this.pairings.deleteOfPeer(transaction, peerId);
      }
      return undefined;
    });
  }

  private async replace(
    transaction: DbSession,
    peerId: string,
    publicKey: string | null,
    sealedSecret: Buffer | null,
  ): Promise<void> {
    await this.peers.setPublicKey(transaction, peerId, publicKey);
    await this.clients.replaceSecret(transaction, peerId, sealedSecret, this.clock.date());
    await this.pairings.deleteOfPeer(transaction, peerId);
  }
}
