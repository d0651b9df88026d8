import { Injectable } from '@nestjs/common';
import { LessThan } from 'typeorm';
import { HubSettings } from '../config/hub-settings.js';
import { Background } from '../database/background.js';
import { fieldsOf } from '../database/columns.js';
import { Database, type Queries } from '../database/database.js';
import { Leases } from '../database/leases.js';
import { WriteBehind } from '../database/write-behind.js';
import { Log } from '../observability/log.js';
import { Metrics } from '../observability/metrics.js';
import { Clock, DAY_MS } from '../wire/clock.js';
import { printable } from '../wire/text.js';
import { AuditEntity } from './audit.entity.js';
import { Folding } from './folding.js';

export interface Actor {
  name: string;
  address?: string;
}

export const THE_HUB: Actor = { name: 'hub' };

export interface Occurrence {
  /** `action` and `reason` come from the code, never from a peer: they label metrics and bound the number of rows. */
  action: string;
  reason?: string;
  /** The cause and the remedy, in plain words. Never a secret. */
  detail?: string;
  /** A registered peer. What a stranger calls itself belongs in `detail`. */
  peerId?: string;
  address?: string;
}

interface Folded extends Occurrence {
  outcome: AuditEntity['outcome'];
  foldKey: string;
  at: Date;
  lastAt: Date;
  count: number;
}

const MAX_DETAIL = 600;

const UPSERT_FOLDED = `
  insert into audit (fold_key, at, last_at, count, action, outcome, reason, detail, peer_id, address)
  select * from unnest($1::text[], $2::timestamptz[], $3::timestamptz[], $4::bigint[], $5::text[], $6::text[], $7::text[],
                       $8::text[], $9::text[], $10::text[])
  on conflict (fold_key) do update
    set count = audit.count + excluded.count, last_at = greatest(audit.last_at, excluded.last_at), detail = excluded.detail`;

@Injectable()
export class Audit {
  private readonly folding = new Folding();
  private readonly pending: WriteBehind<Folded>;
  private readonly refusals;

  constructor(
    private readonly database: Database,
    private readonly clock: Clock,
    private readonly log: Log,
    background: Background,
    leases: Leases,
    metrics: Metrics,
    settings: HubSettings,
  ) {
    this.refusals = metrics.counter('refusals', 'Requests, frames and items that were refused.', ['action', 'reason']);
    this.pending = new WriteBehind<Folded>(
      background,
      'Writing the audit log',
      (earlier, later) => ({ ...later, at: earlier.at, count: earlier.count + later.count }),
      (entries) => this.write(entries),
    );
    leases.prune('audit', 'fold_key is not null and last_at < $1', () => [
      clock.date(-settings.auditRetentionDays * DAY_MS),
    ]);
  }

  /** An admin's or the hub's own action, recorded in the transaction that performs it. */
  async record(transaction: Queries, actor: Actor, { action, reason, detail, peerId }: Occurrence): Promise<void> {
    await transaction.rows(
      `insert into audit (action, reason, detail, peer_id, address, actor, at, last_at, count, outcome)
       values ($1, $2, $3, $4, $5, $6, $7, $7, 1, 'ok')`,
      [action, reason, detail && printable(detail, MAX_DETAIL), peerId, actor.address, actor.name, this.clock.date()],
    );
  }

  refused(occurrence: Occurrence & { reason: string }, count = 1): void {
    this.refusals.inc({ action: occurrence.action, reason: occurrence.reason }, count);
    this.fold('refused', occurrence, count, 'Refused');
  }

  /** Something a peer did that was allowed, such as connecting. */
  noted(occurrence: Occurrence): void {
    this.fold('ok', occurrence, 1);
  }

  /** Something that was allowed, but that the operator should look into. */
  warned(occurrence: Occurrence & { reason: string; detail: string }): void {
    this.fold('ok', occurrence, 1, 'Warning');
  }

  flush(): Promise<void> {
    return this.pending.flush();
  }

  /** Newest first. */
  async list(
    filter: Partial<Pick<AuditEntity, 'peerId' | 'action' | 'outcome'>>,
    beforeId: number | undefined,
    limit: number,
  ) {
    await this.pending.flush();
    const conditions = { ...filter, id: beforeId === undefined ? undefined : LessThan(beforeId) };
    const where = Object.fromEntries(Object.entries(conditions).filter(([, value]) => value !== undefined));
    return this.database.session(({ manager }) =>
      manager.find(AuditEntity, { where, order: { id: 'DESC' }, take: limit }),
    );
  }

  private fold(outcome: Folded['outcome'], occurrence: Occurrence, count: number, logAs?: string): void {
    const at = this.clock.date();
    const { foldKey, address, isFirst } = this.folding.place(at.getTime(), outcome, occurrence);
    const detail = occurrence.detail && printable(occurrence.detail, MAX_DETAIL);
    const { action, reason, peerId } = occurrence;
    if (isFirst && logAs) this.log.warn(`${logAs}: ${detail ?? reason ?? ''}`, { action, reason, peerId, address });
    this.pending.add(foldKey, { action, reason, peerId, detail, address, outcome, foldKey, at, lastAt: at, count });
  }

  private write(entries: Folded[]): Promise<unknown> {
    const fields = [
      'foldKey',
      'at',
      'lastAt',
      'count',
      'action',
      'outcome',
      'reason',
      'detail',
      'peerId',
      'address',
    ] as const;
    return this.database.rows(UPSERT_FOLDED, fieldsOf(entries, ...fields));
  }
}
