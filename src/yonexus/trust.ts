import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { type Actor, Audit, THE_HUB } from '../audit/audit.js';
import { Database, prepared, type Queries, type Session } from '../database/database.js';
import { Vault } from '../keys/vault.js';
import { Nonces } from '../nonces/nonces.js';
import type { Denial } from '../peers/peer.js';
import { PeersService } from '../peers/peers.service.js';
import { Clock, skewInWords } from '../wire/clock.js';
import type { AuthFailure } from './wire/frames.js';
import { fingerprintOf, readPublicKey, verifyProof } from './wire/proof.js';
import type { Proof } from './wire/requests.js';
import { YONEXUS, YonexusSettings } from './yonexus-settings.js';
import { type ClientEntity, PairingEntity } from './yonexus.entities.js';

export interface TrustRecord extends Pick<ClientEntity, 'sealedPreviousSecret' | 'proven'> {
  sealedSecret: Buffer;
  publicKey: string;
  pairedAt: Date;
}

export interface FailedProof extends Denial {
  reason: AuthFailure | 'exact_copy';
  /** The client has to pair again. */
  trustEnded?: true;
}

const FIND = prepared(`
  select sealed_secret as "sealedSecret", sealed_previous_secret as "sealedPreviousSecret", proven, paired_at as "pairedAt",
    public_key as "publicKey"
  from yonexus_clients join peers on id = peer_id where peer_id = $1 and sealed_secret is not null`);

const COUNT_ATTEMPT = prepared(`
  update yonexus_clients set attempts = array(select at from unnest(attempts) at where at > $3::bigint - $4::bigint) || $3::bigint
  where peer_id = $1 and sealed_secret = $2 returning cardinality(attempts) as attempts`);

const purposeOf = (peerId: string) => `yonexus secret ${peerId}`;

/** Clients' keys and secrets: giving them, checking proofs against them, and taking them away. */
@Injectable()
export class Trust {
  constructor(
    private readonly database: Database,
    private readonly peers: PeersService,
    private readonly nonces: Nonces,
    private readonly vault: Vault,
    private readonly audit: Audit,
    private readonly settings: YonexusSettings,
    private readonly clock: Clock,
  ) {}

  /** Undefined for a client that is not paired. */
  async of(peerId: string, queries: Queries = this.database): Promise<TrustRecord | undefined> {
    return (await queries.rows<TrustRecord>(FIND, [peerId]))[0];
  }

  /** Call it with the peer locked. It ends all of the peer's pending pairings. */
  async grant(transaction: Session, peerId: string, publicKey: string, address: string): Promise<string> {
    const secret = randomBytes(32).toString('base64url');
    await this.replace(transaction, peerId, publicKey, this.vault.seal(secret, purposeOf(peerId)));
    await this.audit.record(
      transaction,
      { name: peerId, address },
      { action: 'yonexus.pair', peerId, detail: `Fingerprint ${fingerprintOf(publicKey)}.` },
    );
    return secret;
  }

  /** Call it with the peer locked. Once it commits, the client's link closes on whichever replica has it. */
  async end(transaction: Session, actor: Actor, peerId: string, why?: Denial): Promise<void> {
    await this.replace(transaction, peerId, null, null);
    await this.audit.record(transaction, actor, { action: 'yonexus.reset', peerId, ...why });
  }

  /** Signature, then time, then nonce: nothing is recorded or counted for a proof that a stranger could have made. */
  async check(proof: Proof): Promise<TrustRecord | FailedProof> {
    const record = await this.of(proof.identifier);
    if (!record) return { reason: 'not_paired', detail: 'The client is not paired, or no longer. It has to pair.' };
    const failure =
      this.signatureFailure(proof, record) ?? this.timeFailure(proof) ?? (await this.replayFailure(proof, record));
    if (!failure?.trustEnded) return failure ?? record;

    await this.peers.change(async (transaction) => {
      await this.peers.lock(transaction, proof.identifier);
      const current = await this.of(proof.identifier, transaction);
      if (current?.sealedSecret.equals(record.sealedSecret))
        await this.end(transaction, THE_HUB, proof.identifier, failure);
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
    const remedy = `If the client has lost its state: handfast peers reset ${identifier}`;
    return isSameKey && signedWith(sealedPreviousSecret)
      ? { reason: 'invalid_secret', detail: `The proof holds the secret of an earlier pairing. ${remedy}` }
      : { reason: 'invalid_signature', detail: `The proof was not made with the paired key and secret. ${remedy}` };
  }

  private timeFailure({ timestamp }: Proof): FailedProof | undefined {
    const ahead = timestamp - this.clock.seconds();
    const { maxDriftSeconds } = this.settings;
    if (Math.abs(ahead) < maxDriftSeconds) return undefined;
    const detail = `The client's clock is ${skewInWords(ahead)}, and must be off by less than ${maxDriftSeconds} s. Set it by NTP.`;
    return { reason: ahead > 0 ? 'future_timestamp' : 'stale_timestamp', detail };
  }

  private replayFailure(
    { identifier: peerId, nonce, timestamp }: Proof,
    record: TrustRecord,
  ): Promise<FailedProof | undefined> {
    const { nonceSeconds, maxDriftSeconds, maxAttempts, attemptWindowSeconds, spareExactCopies } = this.settings;
    const expiresAt = this.clock.date(Math.max(nonceSeconds, 2 * maxDriftSeconds) * 1000);
    return this.database.transaction(async (transaction): Promise<FailedProof | undefined> => {
      const claim = (text: string) =>
        this.nonces.claim({ protocol: YONEXUS, peerId, nonce: text, expiresAt }, transaction);
      if (spareExactCopies && !(await claim(`${nonce} ${timestamp}`))) {
        return {
          reason: 'exact_copy',
          detail: 'This very proof was used before, so somebody may be reading the traffic. Use wss://.',
        };
      }
      if (!(await claim(nonce))) {
        return {
          reason: 'nonce_collision',
          trustEnded: true,
          detail: 'A valid proof repeated a nonce, as a captured one would. The client has to pair again.',
        };
      }
      const values = [peerId, record.sealedSecret, this.clock.seconds(), attemptWindowSeconds];
      const [counted] = await transaction.rows<{ attempts: number }>(COUNT_ATTEMPT, values);
      if (!counted)
        return { reason: 're_pair_required', detail: 'The pairing ended while the proof was being checked.' };
      if (counted.attempts > maxAttempts) {
        const detail = `More than ${maxAttempts} valid proofs came within ${attemptWindowSeconds} s. Run one client for each identifier, and pair it again.`;
        return { reason: 'rate_limited', trustEnded: true, detail };
      }
      if (!record.proven) {
        await transaction.rows('update yonexus_clients set proven = true where peer_id = $1', [peerId]);
        await transaction.manager.delete(PairingEntity, { peerId });
      }
      return undefined;
    });
  }

  private async replace(
    transaction: Session,
    peerId: string,
    publicKey: string | null,
    sealedSecret: Buffer | null,
  ): Promise<void> {
    await this.peers.setPublicKey(transaction, peerId, publicKey);
    await transaction.rows(
      `insert into yonexus_clients as old values ($1, $2, null, $3, false, '{}') on conflict (peer_id) do update set sealed_secret = $2,
         sealed_previous_secret = coalesce(old.sealed_secret, old.sealed_previous_secret), paired_at = $3, proven = false, attempts = '{}'`,
      [peerId, sealedSecret, sealedSecret && this.clock.date()],
    );
    await transaction.manager.delete(PairingEntity, { peerId });
  }
}
