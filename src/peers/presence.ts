import { Injectable } from '@nestjs/common';
import { Background } from '../database/background.js';
import { columns } from '../database/columns.js';
import { Database } from '../database/database.js';
import { WriteBehind } from '../database/write-behind.js';
import type { PeerStatus } from '../wire/api.js';
import { Clock } from '../wire/clock.js';
import { Drivers } from './drivers.js';
import { type Peer, whyBarred } from './peer.js';

export interface PeerPresence {
  status: PeerStatus;
  lastSeenAt: Date | null;
}

// Rows are locked in one order, so that two replicas' batches cannot deadlock.
const RECORD_SIGHTINGS = `
  update peers set last_seen_at = greatest(last_seen_at, seen.at)
  from unnest($1::text[], $2::timestamptz[]) seen(id, at)
  where peers.id = seen.id and peers.id = any(array(select id from peers where id = any($1) order by id for no key update))`;

/** When each peer last proved itself, and whether it counts as online. */
@Injectable()
export class Presence {
  private readonly sightings: WriteBehind<{ id: string; at: number }>;
  private linkStatuses?: (peerIds: string[]) => Promise<Map<string, PeerStatus>>;

  constructor(
    private readonly database: Database,
    private readonly drivers: Drivers,
    private readonly clock: Clock,
    background: Background,
  ) {
    this.sightings = new WriteBehind(
      background,
      'Recording when peers were seen',
      (_, later) => later,
      (seen) =>
        database.rows(
          RECORD_SIGHTINGS,
          columns(
            seen,
            ({ id }) => id,
            ({ at }) => new Date(at),
          ),
        ),
    );
  }

  followLinks(statusesOf: (peerIds: string[]) => Promise<Map<string, PeerStatus>>): void {
    this.linkStatuses = statusesOf;
  }

  seen(id: string): void {
    this.sightings.add(id, { id, at: this.clock.now() });
  }

  async of(peers: Peer[]): Promise<(Peer & PeerPresence)[]> {
    await this.sightings.flush();
    const rows = await this.database.rows<{ id: string; last_seen_at: Date | null }>(
      'select id, last_seen_at from peers where id = any($1)',
      [peers.map(({ id }) => id)],
    );
    const linked = await this.linkStatuses?.(peers.map(({ id }) => id));
    const byId = new Map(rows.map((row) => [row.id, row]));
    return peers.map((peer) => {
      const lastSeenAt = byId.get(peer.id)?.last_seen_at ?? null;
      const status = whyBarred(peer)
        ? undefined
        : (linked?.get(peer.id) ?? this.drivers.find(peer.protocol)?.statusOf?.(peer, lastSeenAt));
      return { ...peer, lastSeenAt, status: status ?? 'offline' };
    });
  }
}
