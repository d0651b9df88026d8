import { Injectable } from '@nestjs/common';
import { In } from 'typeorm';
import { HubSettings } from '../config/hub-settings.js';
import { onlyRow, type Queries, type Session } from '../database/database.js';
import { lock } from '../database/locks.js';
import { Problem } from '../http/problem.js';
import type { KeyDocument, KeySecret } from '../wire/api.js';
import { Clock, DAY_MS } from '../wire/clock.js';
import { KeyEntity } from './key.entity.js';
import { Vault } from './vault.js';

/** The kind of secret that a protocol shares with its peers. */
export interface KeyKind {
  /** Completes "must be …". */
  expected: string;
  generate(): string;
  /** The secret's bytes, or undefined for text that is no such secret. Two spellings of the same bytes are one key. */
  decode(secret: string): Buffer | undefined;
}

export interface SharedKey extends KeySecret {
  serial: number;
  fingerprint: string;
  createdAt: Date;
  expiresAt: Date | null;
}

export const isUsable = (key: Pick<SharedKey, 'expiresAt'>, now: number): boolean =>
  key.expiresAt === null || key.expiresAt.getTime() > now;

const purposeOf = (fingerprint: string) => `key ${fingerprint}`;

/** The secrets shared with peers, and the list of revoked keys, which nothing ever leaves. */
@Injectable()
export class Keyring {
  constructor(
    private readonly vault: Vault,
    private readonly clock: Clock,
    private readonly settings: HubSettings,
  ) {}

  fingerprintOf(keyBytes: Buffer): string {
    return this.vault.fingerprint(keyBytes.toString('hex'));
  }

  /** Gives a peer a new key. Its earlier keys work for the overlap at most. `fieldPrefix` places errors in the request. */
  async issue(
    transaction: Queries,
    peerId: string,
    kind: KeyKind,
    wanted: Partial<KeySecret> & { overlapSeconds?: number },
    fieldPrefix = '',
  ): Promise<KeySecret> {
    const { secret = kind.generate(), overlapSeconds = this.settings.keyOverlapSeconds } = wanted;
    const bytes = kind.decode(secret);
    if (!bytes) throw Problem.invalid({ field: `${fieldPrefix}secret`, message: `must be ${kind.expected}` });
    const fingerprint = this.fingerprintOf(bytes);

    await this.lock(transaction);
    await this.refuseIfRevoked(transaction, fingerprint, `${fieldPrefix}secret`);
    await this.refuseIfAnothersKey(transaction, fingerprint, peerId, `${fieldPrefix}secret`);
    if (wanted.id !== undefined && (await this.isIdTaken(transaction, wanted.id))) {
      throw Problem.conflict(
        'key_id_taken',
        `${fieldPrefix}id`,
        'is the id of another key; choose another, or leave it out',
      );
    }
    const id = wanted.id ?? (await this.nextFreeId(transaction));
    await this.retire(transaction, peerId, overlapSeconds);
    await transaction.rows(
      'insert into keys (id, peer_id, sealed, fingerprint, created_at, issued_to) values ($1, $2, $3, $4, $5, $2)',
      [id, peerId, this.vault.seal(secret, purposeOf(fingerprint)), fingerprint, this.clock.date()],
    );
    return { id, secret };
  }

  async retire(transaction: Queries, peerId: string, overlapSeconds = 0): Promise<void> {
    await transaction.rows(
      'update keys set expires_at = $2 where peer_id = $1 and (expires_at is null or expires_at > $2)',
      [peerId, this.clock.date(overlapSeconds * 1000)],
    );
  }

  /** Ends the use of these keys for good, whoever holds them now or is given them later. */
  async revoke(transaction: Queries, fingerprints: string[]): Promise<void> {
    await this.lock(transaction);
    await transaction.rows('insert into revoked_keys select unnest($1::text[]), $2 on conflict do nothing', [
      fingerprints,
      this.clock.date(),
    ]);
    // The epoch, so that no replica's slow clock can keep the key alive.
    await transaction.rows(`update keys set expires_at = 'epoch' where fingerprint = any($1)`, [fingerprints]);
  }

  /** Revokes a peer's keys, but for a retired one that has since passed to another peer. */
  async revokeAllOf(transaction: Queries, peerId: string): Promise<void> {
    const keys = await transaction.rows<KeyEntity>(
      `select fingerprint from keys mine where peer_id = $1 and not exists (
         select from keys where fingerprint = mine.fingerprint and peer_id <> $1 and serial > mine.serial)`,
      [peerId],
    );
    await this.revoke(
      transaction,
      keys.map((key) => key.fingerprint),
    );
  }

  /** The fingerprint of the last key that a peer of this id was given, even if it has been removed since. */
  async latestIssuedTo({ manager }: Session, peerId: string): Promise<string | undefined> {
    return (await manager.findOne(KeyEntity, { where: { issuedTo: peerId }, order: { serial: 'DESC' } }))?.fingerprint;
  }

  async isRevoked(queries: Queries, fingerprint: string): Promise<boolean> {
    return (await queries.rows('select from revoked_keys where fingerprint = $1', [fingerprint])).length > 0;
  }

  async refuseIfRevoked(queries: Queries, fingerprint: string, field: string): Promise<void> {
    if (await this.isRevoked(queries, fingerprint)) {
      throw Problem.conflict('key_revoked', field, 'was revoked and can never be used again; make a new key');
    }
  }

  /** Each peer's keys, newest first, retired ones included. */
  async keysOf({ manager }: Session, peerIds: string[]): Promise<Map<string, SharedKey[]>> {
    const keys = new Map<string, SharedKey[]>(peerIds.map((id) => [id, []]));
    for (const row of await manager.find(KeyEntity, { where: { peerId: In(peerIds) }, order: { serial: 'DESC' } })) {
      keys.get(row.peerId ?? '')?.push(this.unseal(row));
    }
    return keys;
  }

  async bySerial({ manager }: Session, serial: number): Promise<SharedKey | undefined> {
    const row = await manager.findOneBy(KeyEntity, { serial });
    return row ? this.unseal(row) : undefined;
  }

  describe(peerId: string, key: Pick<SharedKey, 'id' | 'createdAt' | 'expiresAt'>): KeyDocument {
    const { id, createdAt, expiresAt } = key;
    const ageMs = this.clock.now() - createdAt.getTime();
    const ageDays = Math.max(0, Math.floor(ageMs / DAY_MS));
    const revoked = expiresAt?.getTime() === 0;
    const state = !expiresAt ? 'active' : revoked ? 'revoked' : isUsable(key, this.clock.now()) ? 'overlap' : 'retired';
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

  private unseal({ serial, id, sealed, fingerprint, createdAt, expiresAt }: KeyEntity): SharedKey {
    return { serial, id, fingerprint, createdAt, expiresAt, secret: this.vault.open(sealed, purposeOf(fingerprint)) };
  }

  /** The checks on a new key span rows that may not exist yet, so changes to the keyring take turns. */
  async lock(transaction: Queries): Promise<void> {
    await lock(transaction, 'keyring');
  }

  private async refuseIfAnothersKey(
    queries: Queries,
    fingerprint: string,
    peerId: string,
    field: string,
  ): Promise<void> {
    const [holder] = await queries.rows<{ peer_id: string }>(
      'select peer_id from keys where fingerprint = $1 and peer_id <> $2 and (expires_at is null or expires_at > $3)',
      [fingerprint, peerId, this.clock.date()],
    );
    if (holder)
      throw Problem.conflict('key_in_use', field, `is the key of the peer ${holder.peer_id}; each peer needs its own`);
  }

  private async isIdTaken(queries: Queries, id: string): Promise<boolean> {
    return (await queries.rows('select from keys where id = $1 and peer_id is not null', [id])).length > 0;
  }

  private async nextFreeId(queries: Queries): Promise<string> {
    for (;;) {
      const { id } = onlyRow(await queries.rows<{ id: string }>(`select nextval('key_ids')::text as id`));
      if (!(await this.isIdTaken(queries, id))) return id;
    }
  }
}
