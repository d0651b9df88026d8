import { Injectable } from '@nestjs/common';
import { Audit } from '../../audit/audit.js';
import { HubSettings } from '../../config/hub-settings.js';
import { columns } from '../../database/columns.js';
import { Database, type Queries } from '../../database/database.js';
import { Leases } from '../../database/leases.js';
import { Clock, DAY_MS } from '../../wire/clock.js';
import { sha256 } from '../../wire/secrets.js';
import { printable } from '../../wire/text.js';
import type { ItemProblemEntity } from '../federation.entities.js';
import type { Direction } from '../wire/api.js';

export interface ItemProblem {
  reason: string;
  message: string;
  eventIds: string[];
  /** The whole text of a pulled item that was refused. */
  item?: string;
}

export type ListedProblem = Omit<ItemProblemEntity, 'item' | 'digest'> & { retryable: boolean };

/** Items that could not be pushed, and pulled ones that were set aside. None is dropped in silence. */
@Injectable()
export class Problems {
  constructor(
    private readonly database: Database,
    private readonly audit: Audit,
    private readonly clock: Clock,
    leases: Leases,
    settings: HubSettings,
  ) {
    // What was set aside is the only copy here, so it stays until it is retried or cleared.
    leases.prune('federation_problems', 'item is null and at < $1', () => [
      clock.date(-settings.auditRetentionDays * DAY_MS),
    ]);
  }

  /** A problem that is met again, as each pass over an original's ledger does, is kept once. */
  async record(transaction: Queries, peerId: string, direction: Direction, problems: ItemProblem[]): Promise<void> {
    if (problems.length === 0) return;
    const given = columns(
      problems,
      ({ item, reason, eventIds, message }) =>
        sha256(item ?? `${reason} ${eventIds.join() || message}`).toString('base64'),
      ({ reason }) => printable(reason, 100),
      ({ message }) => printable(message, 500),
      ({ eventIds }) => JSON.stringify(eventIds),
      ({ item }) => item,
    );
    const added = await transaction.rows<{ reason: string; message: string; event_ids: string }>(
      `insert into federation_problems (digest, reason, message, event_ids, item, peer_id, direction, at)
       select *, $6, $7, $8 from unnest($1::text[], $2::text[], $3::text[], $4::text[], $5::text[])
       on conflict do nothing returning reason, message, event_ids`,
      [...given, peerId, direction, this.clock.date()],
    );
    for (const { reason, message, event_ids } of added) {
      const [first, ...others] = JSON.parse(event_ids) as string[];
      const detail = `${first ?? 'The ledger'}${others.length > 0 ? ` and ${others.length} more` : ''}: ${reason}. ${message} See: handfast federation problems`;
      const kind = direction === 'push' ? 'item_undeliverable' : first ? 'item_set_aside' : 'possible_gap';
      this.audit.refused({ action: `federation.${direction}`, reason: kind, detail, peerId }, others.length + 1);
    }
  }

  /** Newest first. */
  list(peerId: string | undefined, beforeId: number | undefined, limit: number): Promise<ListedProblem[]> {
    return this.database.rows<ListedProblem>(
      `select id, peer_id as "peerId", direction, reason, message, event_ids as "eventIds", item is not null as retryable, at
       from federation_problems where ($1::text is null or peer_id = $1) and ($2::bigint is null or id < $2) order by id desc limit $3`,
      [peerId, beforeId, limit],
    );
  }

  counts(): Promise<{ peerId: string; direction: Direction; count: number }[]> {
    return this.database.rows('select peer_id as "peerId", direction, count(*) from federation_problems group by 1, 2');
  }

  async setAsideBytes(peerId: string): Promise<number> {
    const statement =
      'select coalesce(sum(octet_length(item) + 500), 0) as bytes from federation_problems where peer_id = $1';
    return (await this.database.row<{ bytes: number }>(statement, [peerId])).bytes;
  }

  setAside(peerId: string, afterId: number): Promise<{ id: number; item: string }[]> {
    return this.database.rows(
      'select id, item from federation_problems where peer_id = $1 and item is not null and id > $2 order by id limit 20',
      [peerId, afterId],
    );
  }

  async restate(transaction: Queries, id: number, { reason, message }: ItemProblem): Promise<void> {
    await transaction.rows('update federation_problems set reason = $2, message = $3 where id = $1', [
      id,
      printable(reason, 100),
      printable(message, 500),
    ]);
  }

  async remove(transaction: Queries, peerId: string, ids?: number[]): Promise<void> {
    await transaction.rows(
      'delete from federation_problems where peer_id = $1 and ($2::bigint[] is null or id = any($2))',
      [peerId, ids],
    );
  }
}
