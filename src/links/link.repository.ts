import { Injectable } from '@nestjs/common';
import { Any } from 'typeorm';
import { fieldsOf } from '../database/columns.js';
import { DatabaseService } from '../database/database.service.js';
import { LIVE_REPLICAS } from '../database/lease.repository.js';
import { prepared, type Queries } from '../database/queries.js';
import { deleteSome } from '../database/steps.js';
import type { PeerStatus } from '../wire/api.js';
import { LinkEvictionEntity } from './link-eviction.entity.js';
import type { LinkEntity } from './link.entity.js';

export interface LinkChange {
  peerId: string;
  id: number;
  status: PeerStatus;
}

export interface LinkClaim {
  peerId: string;
  replica: string;
  accessVersion: string;
  provedAt: number | undefined;
  hasHungUp: boolean;
  /** In seconds. */
  now: number;
}

export interface ClaimedLink {
  accessVersion: string;
  /** Null if the access version has changed, or if a live link on another replica outranks the claim. */
  id: number | null;
  hasEvicted: boolean;
}

// The id of a replacing link is drawn under the row's lock, so the later connection always has the higher one.
// A link on another live replica is kept if this connection has hung up, or if that link's proof is newer and not in the future.
const CLAIM = prepared(`
  with opened as (
    insert into links (peer_id, id, replica, status, proved_at)
    select $1, nextval('link_ids'), $2, 'online', $4::bigint from log_head where access_version = $3
    on conflict (peer_id) do update
    set id = nextval('link_ids'), replica = $2, status = 'online', proved_at = $4, replaced_id = links.id, replaced_replica = links.replica
    where case when links.replica <> $2 and ($5 or links.proved_at between $4 + 1 and $6) then links.replica not in (${LIVE_REPLICAS}) else true end
    returning *
  ), evicted as (
    insert into link_evictions (replica, id, peer_id) select replaced_replica, replaced_id, peer_id from opened where replaced_replica <> $2
    returning 1
  )
  select access_version as "accessVersion", (select id from opened), exists (table evicted) as "hasEvicted" from log_head`);

const APPLY_CHANGES = `
  with changes as (
    select * from unnest($1::text[], $2::bigint[], $3::text[]) given(peer_id, id, status)
  ), closed as (
    delete from links using changes where (links.peer_id, links.id, 'offline') = (changes.peer_id, changes.id, changes.status)
  )
  update links set status = changes.status from changes
  where (links.peer_id, links.id) = (changes.peer_id, changes.id) and changes.status <> 'offline'`;

@Injectable()
export class LinkRepository {
  constructor(private readonly database: DatabaseService) {}

  claim({ peerId, replica, accessVersion, provedAt, hasHungUp, now }: LinkClaim): Promise<ClaimedLink> {
    return this.database.row<ClaimedLink>(CLAIM, [peerId, replica, accessVersion, provedAt, hasHungUp, now]);
  }

  async applyChanges(changes: LinkChange[]): Promise<void> {
    await this.database.rows(APPLY_CHANGES, fieldsOf(changes, 'peerId', 'id', 'status'));
  }

  /** Links count only while their replica is alive. */
  async findStatuses(peerIds: string[], ownReplica: string): Promise<Map<string, PeerStatus>> {
    const rows = await this.database.rows<Pick<LinkEntity, 'peerId' | 'status'>>(
      `select peer_id as "peerId", status from links where peer_id = any($1) and (replica = $2 or replica = any(array(${LIVE_REPLICAS})))`,
      [peerIds, ownReplica],
    );
    return new Map(rows.map(({ peerId, status }) => [peerId, status]));
  }

  findEvictions(replica: string): Promise<LinkEvictionEntity[]> {
    return this.database.orm((manager) => manager.findBy(LinkEvictionEntity, { replica }));
  }

  async deleteEvictions(replica: string, ids: number[]): Promise<void> {
    await this.database.orm((manager) => manager.delete(LinkEvictionEntity, { replica, id: Any(ids) }));
  }

  deleteEvictionsOfDeadReplicas(transaction: Queries): Promise<boolean> {
    return deleteSome(transaction, 'link_evictions', 'replica not in (select name from leases)');
  }
}
