import { Injectable } from '@nestjs/common';
import { DatabaseService } from '../database/database.service.js';
import { firstOrThrow, type Queries } from '../database/queries.js';
import { distinctValues, withinStepBytes, WRITE_STEP } from '../database/steps.js';
import { hasIdentity } from '../peers/peer.repository.js';

export const MAY_HAVE_ARRIVED = 'It may have reached the peer before that.';

const peerIs = (condition: string, identity = 'messages.peer_id') =>
  `exists (select from peers where ${hasIdentity(identity)} and ${condition})`;

const fail = (which: string) => `
  update messages set status = 'failed', open = false, error = case
    when not ${peerIs('true')} then 'The peer was removed.' || case when dispatched then ' ${MAY_HAVE_ARRIVED}' else '' end
    when expires_at > $1 then 'The peer was revoked.' || case when dispatched then ' ${MAY_HAVE_ARRIVED}' else '' end
    when status = 'sent' then 'It was sent, and expired before the peer answered.'
    when dispatched then 'It expired, and will not be sent again. ${MAY_HAVE_ARRIVED}'
    else 'It expired before it could be sent.' end
  where seq = any(array(select seq from messages where open and ${which} limit ${WRITE_STEP} for update skip locked))
  returning 1`;

const ORPHANED_QUEUES = `
  select value from (${distinctValues('messages', 'peer_id', 'open')}) waiting where not ${peerIs('revoked_at is null', 'value')}`;

const MESSAGE_BYTES = 'pg_column_size(payload) + coalesce(pg_column_size(reply), 0)';

const PRUNE_HISTORY = `
  with oldest as (
    select seq, created_at, expires_at, ${MESSAGE_BYTES} as size from messages where not open and created_at >= $1 and created_at < $2 order by created_at limit ${WRITE_STEP}
  ), deleted as (
    delete from messages where seq = any(array(select seq from (${withinStepBytes('seq from oldest where expires_at < $3', 'size')}) step)) returning 1
  )
  select count(*) as seen, (select count(*) from deleted) as deleted, max(created_at) as "lastCreatedAt" from oldest`;

const withPayload = (which: string) =>
  `seq from messages where not open and payload <> '' and ${which} limit ${WRITE_STEP} for update skip locked`;

const clearPayloads = (which: string) => `
  update messages set payload = '', reply = case when event_seq is null then reply end,
    payload_digest = case when idempotency_key is not null then sha256(convert_to(payload, 'UTF8')) end
  where seq = any(array(select seq from (${withinStepBytes(withPayload(which), MESSAGE_BYTES)}) step))
  returning 1`;

/** Ends messages that can no longer be delivered, and removes what is kept of old ones. Most methods do one step, and say whether there is more. */
@Injectable()
export class MessageExpiryRepository {
  constructor(private readonly database: DatabaseService) {}

  /** Fails messages that have expired, or whose peer is removed or revoked. */
  async failUndeliverable(now: Date, queries: Queries = this.database): Promise<boolean> {
    const isFull = async (which: string, ...values: unknown[]) =>
      (await queries.rows(fail(which), [now, ...values])).length === WRITE_STEP;
    if (
      (await isFull('expires_at <= $1 order by expires_at')) ||
      (await isFull('peer_id is null order by peer_id, seq'))
    )
      return true;
    const orphaned = await queries.rows<{ value: string }>(`${ORPHANED_QUEUES} limit 100`);
    let failed = 0;
    for (const { value } of orphaned) {
      failed += (await queries.rows(fail('peer_id = $2'), [now, value])).length;
      if (failed >= WRITE_STEP) break;
    }
    return failed >= WRITE_STEP || (failed > 0 && orphaned.length === 100);
  }

  /** The same, for these messages alone. It says whether it failed any. */
  async failUndeliverableAmong(ids: string[], now: Date): Promise<boolean> {
    const which = `id = any($2) and (expires_at <= $1 or not ${peerIs('revoked_at is null')})`;
    return (await this.database.rows(fail(which), [now, ids])).length > 0;
  }

  /** Deletes ended messages that were made in this span and have expired. It returns where the next step begins, if there is one. */
  async pruneHistory(transaction: Queries, from: Date, before: Date, now: Date): Promise<Date | undefined> {
    const { seen, deleted, lastCreatedAt } = firstOrThrow(
      await transaction.rows<{ seen: number; deleted: number; lastCreatedAt: Date }>(PRUNE_HISTORY, [
        from,
        before,
        now,
      ]),
    );
    if (deleted > 0) return from;
    return seen < WRITE_STEP ? undefined : new Date(lastCreatedAt.getTime() + 1);
  }

  /** A route's message loses its payload with its event, and any other once it is older than `cutoff`. */
  async clearPayloads(transaction: Queries, cutoff: Date): Promise<boolean> {
    const routed = await transaction.rows(
      clearPayloads('event_seq <= (select pruned_through from log_head) order by event_seq'),
    );
    const direct = await transaction.rows(clearPayloads('event_seq is null and created_at < $1 order by created_at'), [
      cutoff,
    ]);
    return routed.length + direct.length > 0;
  }
}
