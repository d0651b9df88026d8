import { Injectable } from '@nestjs/common';
import { BulkInsert, column } from '../database/bulk-insert.js';
import { fieldsOf } from '../database/columns.js';
import { DatabaseService } from '../database/database.service.js';
import { prepared, type Queries } from '../database/queries.js';
import { countInSteps, WRITE_STEP } from '../database/steps.js';
import type { NonceEntity } from './nonce.entity.js';
import { ReplayCountEntity } from './replay-count.entity.js';

export interface PeerNonce {
  /** Whose nonce it is: a peer's identity, or a key's nonce scope. */
  peerId: string;
  nonce: string;
  /** In milliseconds. */
  expiresAt: number;
}

/** For `appendKind`: stores nonces with the events. One that is stored already fails the append, and `findInUse` then says which. */
export const noncesRecord = (protocol: string): BulkInsert<PeerNonce> =>
  new BulkInsert<PeerNonce>('nonces', {
    protocol: column.same(() => protocol),
    peer_id: column.text(({ peerId }) => peerId),
    nonce: column.text(({ nonce }) => nonce),
    expires_at: column.time(({ expiresAt }) => expiresAt),
  });

const CLAIM = prepared(`
  insert into nonces (protocol, peer_id, nonce, expires_at) values ($1, $2, $3, $4)
  on conflict (protocol, peer_id, nonce) do update set expires_at = $4 where nonces.expires_at < $5
  returning 1`);

const IN_USE = `
  with found as (
    select held.* from unnest($3::text[], $4::text[]) given(peer, text),
      lateral (select ctid, * from nonces where (protocol, peer_id, nonce) = ($1, peer, text) offset 0) held
  ), expired as (
    delete from nonces where ctid = any(array(select ctid from found where expires_at < $2))
  )
  select peer_id as "peerId", nonce from found where expires_at >= $2`;

const DELETE_EXPIRED = `
  with deleted as (
    delete from nonces where ctid = any(array(select ctid from nonces where expires_at < $1 limit ${WRITE_STEP})) returning protocol, expires_at
  )
  select protocol, max(expires_at) as "lastExpiry", count(*) from deleted group by protocol`;

const ADD_REPLAYS = `
  insert into replay_counts (protocol, refused) select * from unnest($1::text[], $2::bigint[]) order by 1
  on conflict (protocol) do update set refused = replay_counts.refused + excluded.refused`;

@Injectable()
export class NonceRepository {
  constructor(private readonly database: DatabaseService) {}

  /** False if the nonce is stored, and has not expired by `now`. */
  async claim(
    { protocol, peerId, nonce, expiresAt }: NonceEntity,
    now: Date,
    queries: Queries = this.database,
  ): Promise<boolean> {
    return (await queries.rows(CLAIM, [protocol, peerId, nonce, expiresAt, now])).length > 0;
  }

  /** Those that have expired by `now` are deleted, so that they can be stored again. */
  findInUse(protocol: string, nonces: PeerNonce[], now: Date): Promise<Omit<PeerNonce, 'expiresAt'>[]> {
    return this.database.reservedFor('appends').rows(IN_USE, [protocol, now, ...fieldsOf(nonces, 'peerId', 'nonce')]);
  }

  /** One step of the pruning. */
  deleteExpiredBefore(
    transaction: Queries,
    time: Date,
  ): Promise<{ protocol: string; lastExpiry: Date; count: number }[]> {
    return transaction.rows(DELETE_EXPIRED, [time]);
  }

  count(protocol: string): Promise<number> {
    return countInSteps(this.database, {
      table: 'nonces',
      key: ['peer_id', 'nonce'],
      where: 'protocol = $1',
      values: [protocol],
    });
  }

  async addReplays(counts: ReplayCountEntity[]): Promise<void> {
    await this.database.rows(ADD_REPLAYS, fieldsOf(counts, 'protocol', 'refused'));
  }

  findReplayCounts(): Promise<ReplayCountEntity[]> {
    return this.database.orm((manager) => manager.find(ReplayCountEntity));
  }
}
