import { Injectable } from '@nestjs/common';
import { Background } from '../database/background.js';
import { fieldsOf } from '../database/columns.js';
import { Connection } from '../database/connection.js';
import { Database, prepared } from '../database/database.js';
import { Leases } from '../database/leases.js';
import { Signals } from '../database/signals.js';
import { WriteBehind } from '../database/write-behind.js';
import type { PeerStatus } from '../wire/api.js';

type Change = { peerId: string; id: number; status: PeerStatus };

// The id of a replacing link is drawn under the row's lock, so the later connection always has the higher one.
const OPEN = prepared(`
  with opened as (
    insert into links values ($1, nextval('link_ids'), $2, 'online')
    on conflict (peer_id) do update set id = nextval('link_ids'), replica = $2, status = 'online',
      replaced_id = links.id, replaced_replica = links.replica
    returning *
  ), evicted as (
    insert into link_evictions select replaced_replica, replaced_id, peer_id from opened where replaced_replica <> $2 returning 1
  )
  select id, exists (table evicted) as evicted from opened`);

const APPLY_CHANGES = `
  with changes as (
    select * from unnest($1::text[], $2::bigint[], $3::text[]) given(peer_id, id, status)
  ), closed as (
    delete from links using changes where (links.peer_id, links.id, 'offline') = (changes.peer_id, changes.id, changes.status)
  )
  update links set status = changes.status from changes
  where (links.peer_id, links.id) = (changes.peer_id, changes.id) and changes.status <> 'offline'`;

const LIVE_REPLICAS = `
  select holder from leases where name = holder and expires_at > now() and holder in (select application_name from pg_stat_activity)`;

/** Which replica each peer is connected to. */
@Injectable()
export class LinkStore {
  private readonly changes: WriteBehind<Change>;

  constructor(
    private readonly database: Database,
    private readonly connection: Connection,
    private readonly signals: Signals,
    private readonly background: Background,
    leases: Leases,
  ) {
    this.changes = new WriteBehind<Change>(
      background,
      'Recording links',
      (_, later) => later,
      (changes) => database.rows(APPLY_CHANGES, fieldsOf(changes, 'peerId', 'id', 'status')),
    );
    // A replica shows that it is alive by holding a lease in its own name.
    leases.want(connection.replicaId);
    leases.prune('leases', `name = holder and expires_at < now() - interval '1 day'`, () => []);
    leases.prune('link_evictions', 'replica not in (select name from leases)', () => []);
  }

  async open(peerId: string): Promise<number> {
    const { id, evicted } = await this.database.row<{ id: number; evicted: boolean }>(OPEN, [
      peerId,
      this.connection.replicaId,
    ]);
    if (evicted) void this.signals.raise('links');
    return id;
  }

  change(change: Change): void {
    this.changes.add(String(change.id), change);
    void this.background.run('Recording links', this.changes.flush);
  }

  /** Calls back for each of this replica's links that a newer one elsewhere has replaced. */
  onEviction(evict: (peerId: string, id: number) => void): void {
    this.signals.watch('links', async () => {
      const { replicaId } = this.connection;
      const rows = await this.database.rows<{ id: number; peer_id: string }>(
        'select * from link_evictions where replica = $1',
        [replicaId],
      );
      if (rows.length === 0) return;
      for (const row of rows) evict(row.peer_id, row.id);
      await this.database.rows('delete from link_evictions where replica = $1 and id = any($2)', [
        replicaId,
        rows.map(({ id }) => id),
      ]);
    });
  }

  async statusesOf(peerIds: string[]): Promise<Map<string, PeerStatus>> {
    await this.changes.flush();
    const rows = await this.database.rows<{ peer_id: string; status: PeerStatus }>(
      `select peer_id, status from links where peer_id = any($1) and (replica = $2 or replica = any(array(${LIVE_REPLICAS})))`,
      [peerIds, this.connection.replicaId],
    );
    return new Map(rows.map((row) => [row.peer_id, row.status]));
  }
}
