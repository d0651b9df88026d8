import { Injectable } from '@nestjs/common';
import { Background } from '../database/background.js';
import { BulkInsert, column } from '../database/bulk-insert.js';
import { fieldsOf } from '../database/columns.js';
import { Database, prepared, type Queries } from '../database/database.js';
import { Leases } from '../database/leases.js';
import { WriteBehind } from '../database/write-behind.js';
import { Metrics } from '../observability/metrics.js';
import { Drivers } from '../peers/drivers.js';
import type { NonceStats } from '../wire/api.js';
import { Clock } from '../wire/clock.js';
import { type NonceEntity, ReplayCountEntity } from './nonce.entity.js';

// The replica that prunes may have a faster clock than the one that judges a proof's age.
const PRUNE_GRACE_MS = 60_000;

const CLAIM = prepared(`
  insert into nonces values ($1, $2, $3, $4)
  on conflict (protocol, peer_id, nonce) do update set expires_at = $4 where nonces.expires_at < $5 returning 1`);

const COUNT_REPLAYS = `
  insert into replay_counts select * from unnest($1::text[], $2::bigint[]) order by 1
  on conflict (protocol) do update set refused = replay_counts.refused + excluded.refused`;

export interface PeerNonce {
  peerId: string;
  nonce: string;
  /** In milliseconds. */
  expiresAt: number;
}

/** For `appendKind`: stores nonces with the events. One that is stored already fails the append, and `inUse` then says which. */
export const noncesRecord = (protocol: string): BulkInsert<PeerNonce> =>
  new BulkInsert<PeerNonce>('nonces', {
    protocol: column.same(() => protocol),
    peer_id: column.text(({ peerId }) => peerId),
    nonce: column.text(({ nonce }) => nonce),
    expires_at: column.time(({ expiresAt }) => expiresAt),
  });

const IN_USE = `
  with found as (
    select held.* from unnest($3::text[], $4::text[]) given(peer, text),
      lateral (select ctid, * from nonces where (protocol, peer_id, nonce) = ($1, peer, text) offset 0) held
  ), expired as (
    delete from nonces where ctid = any(array(select ctid from found where expires_at < $2))
  )
  select peer_id as "peerId", nonce from found where expires_at >= $2`;

/** The replay guard. */
@Injectable()
export class Nonces {
  private readonly replays: WriteBehind<ReplayCountEntity>;
  private readonly replayMetric;

  constructor(
    private readonly database: Database,
    private readonly drivers: Drivers,
    private readonly clock: Clock,
    background: Background,
    leases: Leases,
    metrics: Metrics,
  ) {
    this.replayMetric = metrics.counter('replays_refused', 'Proofs and items refused as replays.', ['protocol']);
    this.replays = new WriteBehind<ReplayCountEntity>(
      background,
      'Counting replays',
      (earlier, later) => ({ protocol: later.protocol, refused: earlier.refused + later.refused }),
      (counts) => database.rows(COUNT_REPLAYS, fieldsOf(counts, 'protocol', 'refused')),
    );
    leases.prune('nonces', 'expires_at < $1', () => [clock.date(-PRUNE_GRACE_MS)]);
  }

  /**
   * Stores a nonce, or says false for a replay. Call it only once the proof has verified, and with an expiry
   * counted from the proof's own time: one counted from arrival would let a proof dated ahead be replayed.
   */
  async claim({ protocol, peerId, nonce, expiresAt }: NonceEntity, queries: Queries = this.database): Promise<boolean> {
    const isNew = (await queries.rows(CLAIM, [protocol, peerId, nonce, expiresAt, this.clock.date()])).length > 0;
    if (!isNew) this.countReplays(protocol);
    return isNew;
  }

  /** Those of these nonces that would be replays. Expired ones are removed, so that they can be stored again. */
  inUse(protocol: string, nonces: PeerNonce[]): Promise<Omit<PeerNonce, 'expiresAt'>[]> {
    return this.database.rows(IN_USE, [protocol, this.clock.date(), ...fieldsOf(nonces, 'peerId', 'nonce')]);
  }

  countReplays(protocol: string, refused = 1): void {
    this.replayMetric.inc({ protocol }, refused);
    this.replays.add(protocol, { protocol, refused });
  }

  async stats(): Promise<NonceStats[]> {
    await this.replays.flush();
    const replays = await this.database.session(({ manager }) => manager.find(ReplayCountEntity));
    const stored = await this.database.rows<{ protocol: string; count: number }>(
      'select protocol, count(*) from nonces group by 1',
    );
    return Promise.all(
      this.drivers.all().map(async (driver) => {
        const { protocol } = driver;
        return {
          protocol,
          stored:
            (stored.find((row) => row.protocol === protocol)?.count ?? 0) + ((await driver.countOwnNonces?.()) ?? 0),
          replaysRefused: replays.find((row) => row.protocol === protocol)?.refused ?? 0,
        };
      }),
    );
  }
}
