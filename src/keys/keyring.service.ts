import { Injectable } from '@nestjs/common';
import { type Actor, AuditService } from '../audit/audit.service.js';
import { HubClock } from '../config/hub-clock.js';
import { HubSettings } from '../config/hub.settings.js';
import { DatabaseService, type DbSession } from '../database/database.service.js';
import { lock } from '../database/locks.js';
import type { Queries } from '../database/queries.js';
import { SignalService } from '../database/signal.service.js';
import { Problem } from '../http/problem.js';
import type { KeyDocument, KeySecret } from '../wire/api.js';
import { DAY_MS } from '../wire/clock.js';
import { quote } from '../wire/text.js';
import { KeyEntity } from './key.entity.js';
import { KeyRepository } from './key.repository.js';
import { VaultService } from './vault.service.js';

/** The kind of secret that a protocol shares with its peers. */
export interface KeyKind {
  /** Completes "must be …". */
  expected: string;
  generate(): string;
  /** The secret's bytes, or undefined for text that is no such secret. Two spellings of the same bytes are one key. */
  decode(secret: string): Buffer | undefined;
  /** What to do about a secret that another peer holds. */
  whenShared?(holderId: string): string;
}

interface KeyOwner {
  id: string;
  identity: string;
}

export interface SharedKey extends KeySecret {
  serial: number;
  fingerprint: string;
  createdAt: Date;
  expiresAt: Date | null;
  /** It had ended by the time that a newer key was made, so no clock that goes back can revive it. */
  isSuperseded: boolean;
  /** The name under which the nonces of its proofs are kept. */
  nonceScope: string;
}

export type StoredKey = KeyEntity & Pick<SharedKey, 'isSuperseded'>;

export const isUsable = (key: Pick<SharedKey, 'expiresAt' | 'isSuperseded'>, now: number): boolean =>
  !key.isSuperseded && (key.expiresAt === null || key.expiresAt.getTime() > now);

export const isRevokedKey = ({ expiresAt }: Pick<SharedKey, 'expiresAt'>): boolean => expiresAt?.getTime() === 0;

const purposeOf = (fingerprint: string) => `key ${fingerprint}`;
const nonceScopeOf = ({ nonceScope, issuedTo }: KeyEntity) => nonceScope ?? issuedTo;

/** The secrets shared with peers, and the list of revoked keys, which nothing ever leaves. */
@Injectable()
export class KeyringService {
  constructor(
    private readonly database: DatabaseService,
    private readonly signals: SignalService,
    private readonly audit: AuditService,
    private readonly repository: KeyRepository,
    private readonly vault: VaultService,
    private readonly clock: HubClock,
    private readonly settings: HubSettings,
  ) {}

  fingerprintOf(keyBytes: Buffer): string {
    return this.vault.fingerprint(keyBytes.toString('hex'));
  }

  /** Gives a peer a new key. Its earlier keys work for the overlap at most. `fieldPrefix` places errors in the request. */
  async issue(
    transaction: DbSession,
    peer: KeyOwner,
    kind: KeyKind,
    wanted: Partial<KeySecret> & { overlapSeconds?: number },
    fieldPrefix = '',
  ): Promise<KeySecret> {
    const { secret = kind.generate(), overlapSeconds = this.settings.keyOverlapSeconds } = wanted;
    const key = await this.prepare(transaction, peer, kind, { id: wanted.id, secret }, fieldPrefix);
    await this.retire(transaction, peer.id, overlapSeconds);
    await this.repository.insert(transaction, {
      ...key,
      createdAt: this.clock.date(),
      expiresAt: null,
      verifyOnly: false,
    });
    return { id: key.id, secret };
  }

  /** Stores a key that is retired from the start: it checks old signatures, and admits nobody. */
  async addRetired(transaction: DbSession, peer: KeyOwner, kind: KeyKind, secret: string): Promise<KeyDocument> {
    const prepared = await this.prepare(transaction, peer, kind, { secret }, '');
    const held = await this.repository.findOfPeers([peer.id], transaction);
    // The same bytes in another case are another HMAC key.
    const same = held.find(({ sealed, fingerprint }) => this.vault.open(sealed, purposeOf(fingerprint)) === secret);
    if (same) throw Problem.conflict('key_known', 'secret', `is already the key ${same.id} of this peer`);
    const now = this.clock.date();
    const key = { ...prepared, createdAt: now, expiresAt: now, verifyOnly: true };
    await this.repository.insert(transaction, key);
    return this.describe(peer.id, { ...key, isSuperseded: true });
  }

  retire(transaction: DbSession, peerId: string, overlapSeconds = 0): Promise<void> {
    return this.repository.expireBy(transaction, peerId, this.clock.date(overlapSeconds * 1000));
  }

  /** Ends the use of these keys for good, whoever holds them now or is given them later. */
  async revoke(transaction: DbSession, fingerprints: string[]): Promise<void> {
    await this.lock(transaction);
    await this.repository.revoke(transaction, fingerprints, this.clock.date());
  }

  /** Revokes a peer's keys, except a retired one that has since passed to another peer. */
  async revokeAllOf(transaction: DbSession, peerId: string): Promise<void> {
    const fingerprints: string[] = [];
    for (const { fingerprint, serial } of await this.repository.findOfPeers([peerId], transaction)) {
      const uses = await this.repository.findByFingerprint(transaction, fingerprint);
      const hasPassedOn = uses.some(
        (use) => !use.verifyOnly && use.serial > serial && use.peerId !== null && use.peerId !== peerId,
      );
      if (!hasPassedOn) fingerprints.push(fingerprint);
    }
    await this.revoke(transaction, fingerprints);
  }

  async revokeById(actor: Actor, id: string): Promise<void> {
    await this.database.transaction(async (transaction) => {
      const key = await this.repository.findById(transaction, id);
      if (!key) throw Problem.notFound(`key ${quote(id)}`, 'keys');
      await this.revoke(transaction, [key.fingerprint]);
      await this.audit.record(transaction, actor, { action: 'key.revoke', peerId: key.issuedTo, detail: `Key ${id}.` });
    });
    await this.signals.raise('peers');
  }

  /** The fingerprint of the last key that a peer of this id was given, even if it has been removed since. */
  async latestIssuedTo(transaction: DbSession, peerId: string): Promise<string | undefined> {
    return (await this.repository.findLatestIssuedTo(transaction, peerId))?.fingerprint;
  }

  isRevoked(fingerprint: string, transaction?: DbSession): Promise<boolean> {
    return this.repository.isRevoked(fingerprint, transaction);
  }

  async refuseIfRevoked(transaction: DbSession, fingerprint: string, field: string): Promise<void> {
    if (await this.isRevoked(fingerprint, transaction)) {
      throw Problem.conflict('key_revoked', field, 'was revoked and can never be used again; make a new key');
    }
  }

  /** Each peer's keys, newest first, retired ones included. They stay sealed until `unseal`. */
  async storedKeysOf(peerIds: string[]): Promise<Map<string, StoredKey[]>> {
    const keys = new Map<string, StoredKey[]>(peerIds.map((id) => [id, []]));
    for (const row of await this.repository.findOfPeers(peerIds)) {
      const newer = keys.get(row.issuedTo) ?? [];
      const { expiresAt } = row;
      const wasReplaced =
        expiresAt !== null && newer.some(({ createdAt, verifyOnly }) => !verifyOnly && createdAt >= expiresAt);
      newer.push({ ...row, isSuperseded: row.verifyOnly || wasReplaced });
    }
    return keys;
  }

  /** The keys of peers that exist, oldest first. */
  async list(peerId: string | undefined, afterSerial: number, limit: number): Promise<StoredKey[]> {
    const rows = await this.repository.list(peerId, afterSerial, limit);
    const keys = await this.storedKeysOf(rows.map(({ issuedTo }) => issuedTo));
    return rows.flatMap(({ issuedTo, serial }) => keys.get(issuedTo)?.find((key) => key.serial === serial) ?? []);
  }

  async secretOf(serial: number): Promise<string | undefined> {
    const row = await this.repository.findBySerial(serial);
    return row ? this.vault.open(row.sealed, purposeOf(row.fingerprint)) : undefined;
  }

  describe(peerId: string, key: Pick<SharedKey, 'id' | 'createdAt' | 'expiresAt' | 'isSuperseded'>): KeyDocument {
    const { id, createdAt, expiresAt } = key;
    const ageMs = this.clock.now() - createdAt.getTime();
    const ageDays = Math.max(0, Math.floor(ageMs / DAY_MS));
    const revoked = isRevokedKey(key);
    const state = !expiresAt
      ? 'active'
      : revoked
        ? 'revoked'
        : isUsable(key, this.clock.latest())
          ? 'overlap'
          : 'retired';
    const isOld = state === 'active' && ageMs > this.settings.keyWarningDays * DAY_MS;
    return {
      id,
      peerId,
      state,
      createdAt: createdAt.toISOString(),
      expiresAt: revoked ? null : (expiresAt?.toISOString() ?? null),
      ageDays,
      warning: isOld ? `The key of ${peerId} is ${ageDays} days old. Rotate it: handfast keys rotate ${peerId}` : null,
    };
  }

  unseal(key: StoredKey): SharedKey {
    const { serial, id, sealed, fingerprint, createdAt, expiresAt, isSuperseded } = key;
    const secret = this.vault.open(sealed, purposeOf(fingerprint));
    return { serial, id, fingerprint, createdAt, expiresAt, isSuperseded, nonceScope: nonceScopeOf(key), secret };
  }

  /** The checks on a new key span rows that may not exist yet, so changes to the keyring take turns. */
  async lock(transaction: Queries): Promise<void> {
    await lock(transaction, 'keyring');
  }

  /** Checks that the peer may have this secret, and gives its row. */
  private async prepare(
    transaction: DbSession,
    peer: KeyOwner,
    kind: KeyKind,
    { id, secret }: { id?: string; secret: string },
    fieldPrefix: string,
  ): Promise<Omit<KeyEntity, 'serial' | 'createdAt' | 'expiresAt' | 'verifyOnly'>> {
    const field = `${fieldPrefix}secret`;
    const bytes = kind.decode(secret);
    if (!bytes) throw Problem.invalid({ field, message: `must be ${kind.expected}` });
    const fingerprint = this.fingerprintOf(bytes);
    await this.lock(transaction);
    await this.refuseIfRevoked(transaction, fingerprint, field);

    const earlier = await this.repository.findByFingerprint(transaction, fingerprint);
    const now = this.clock.date();
    const holder = earlier.find(
      (key) =>
        key.peerId !== null &&
        key.peerId !== peer.id &&
        !key.verifyOnly &&
        (key.expiresAt === null || key.expiresAt > now),
    );
    if (holder) {
      const remedy = kind.whenShared?.(holder.issuedTo) ?? 'each peer needs its own';
      throw Problem.conflict('key_in_use', field, `is the key of the peer ${holder.issuedTo}; ${remedy}`);
    }
    if (id !== undefined && (await this.repository.findById(transaction, id))) {
      throw Problem.conflict(
        'key_id_taken',
        `${fieldPrefix}id`,
        'is the id of another key; choose another, or leave it out',
      );
    }
    return {
      id: id ?? (await this.nextFreeId(transaction)),
      peerId: peer.id,
      issuedTo: peer.id,
      fingerprint,
      sealed: this.vault.seal(secret, purposeOf(fingerprint)),
      nonceScope: earlier[0] ? nonceScopeOf(earlier[0]) : peer.identity,
    };
  }

  private async nextFreeId(transaction: DbSession): Promise<string> {
    for (;;) {
      const id = await this.repository.nextId(transaction);
      if (!(await this.repository.findById(transaction, id))) return id;
    }
  }
}
