import { Injectable } from '@nestjs/common';
import { randomBytes } from 'node:crypto';
import { DatabaseService, type DbSession } from '../database/database.service.js';
import { type EntityManager, type FindManyOptions, In, IsNull, Not } from 'typeorm';
import { HubStateEntity, JUST_RESTORED } from '../database/hub-state.entity.js';
import type { Queries } from '../database/queries.js';
import { collect, rangesOf, within } from '../database/steps.js';
import { TokenEntity } from './token.entity.js';

export type NewTokenRow = Omit<TokenEntity, 'id' | 'withdrawnAt'>;

/** Prefixes the stored hash of a token with tags or an expiry. A replica of the first release, which would ignore those limits, then does not know it. */
export const LIMITED = Buffer.of(1);

/** Oldest first. It goes by ranges, as a start needs it before the index of tokens in force has been built. */
async function inForce(manager: EntityManager, lock?: FindManyOptions['lock']): Promise<TokenEntity[]> {
  const through = (await manager.maximum(TokenEntity, 'id')) ?? 0;
  return collect(rangesOf({ after: 0, through }), Infinity, (range) =>
    manager.find(TokenEntity, { where: { withdrawnAt: IsNull(), id: within(range) }, order: { id: 'ASC' }, lock }),
  );
}

@Injectable()
export class TokenRepository {
  constructor(private readonly database: DatabaseService) {}

  findInForce(): Promise<TokenEntity[]> {
    return this.database.orm((manager) => inForce(manager));
  }

  lockInForce({ manager }: DbSession): Promise<TokenEntity[]> {
    return inForce(manager, { mode: 'pessimistic_write' });
  }

  /** Undefined where a token with this hash is stored already, be it withdrawn or not. */
  async insertIfNew(
    transaction: Queries,
    { name, scope, hash, source, createdAt, place, tags, expiresAt }: NewTokenRow,
  ): Promise<number | undefined> {
    const [row] = await transaction.rows<{ id: number }>(
      `insert into tokens (name, scope, hash, source, created_at, place, tags, expires_at) select $1, $2, $3, $4, $5, $6, $7, $8 where not exists (select from tokens where hash in ($3, $9::bytea || $3)) on conflict do nothing returning id`,
      [name, scope, hash, source, createdAt, place, tags, expiresAt, LIMITED],
    );
    return row?.id;
  }

  /** Deletes the initial admin tokens that this one replaces, and says whether there were any. */
  async deleteReplacedBy({ manager }: DbSession, { hash, place, source }: NewTokenRow): Promise<boolean> {
    const replaced = (await inForce(manager)).filter(
      (token) =>
        !token.hash.equals(hash) &&
        (token.place === place || (token.source === 'environment' && source === 'environment')),
    );
    if (replaced.length === 0) return false;
    return (await manager.delete(TokenEntity, { id: In(replaced.map(({ id }) => id)) })).affected !== 0;
  }

  /** Records where the token's file is now, so that a new file in that place replaces this token. */
  async notePlace({ manager }: DbSession, { hash, place }: NewTokenRow): Promise<void> {
    await manager.update(TokenEntity, { hash, source: 'file', place: Not(place ?? '') }, { place });
  }

  /**
   * At the first start after a restore, ends the backup's other initial admin tokens, and says whether there were any.
   * They expire, so what they published still counts. Their hashes go, so a replica that still has one can bring it back.
   */
  async endRestored({ manager }: DbSession, { hash, createdAt: now }: NewTokenRow): Promise<boolean> {
    if ((await manager.delete(HubStateEntity, { name: JUST_RESTORED })).affected === 0) return false;
    const old = (await inForce(manager)).filter((token) => token.source !== 'api' && !token.hash.equals(hash));
    for (const { id } of old)
      await manager.update(TokenEntity, { id }, { expiresAt: now, withdrawnAt: now, hash: randomBytes(32) });
    return old.length > 0;
  }

  async markExpired({ manager }: DbSession, ids: number[]): Promise<void> {
    await manager.update(TokenEntity, { id: In(ids), withdrawnAt: IsNull() }, { withdrawnAt: () => 'expires_at' });
  }

  findById(id: number): Promise<TokenEntity | null> {
    return this.database.orm((manager) => manager.findOneBy(TokenEntity, { id }));
  }

  async withdraw({ manager }: DbSession, id: number, withdrawnAt: Date): Promise<void> {
    await manager.update(TokenEntity, { id }, { withdrawnAt });
  }
}
