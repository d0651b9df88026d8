import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { HubSettings } from '../config/hub.settings.js';
import { BackgroundService } from '../database/background.service.js';
import { DatabaseService, type DbSession } from '../database/database.service.js';
import { LeaseService } from '../database/lease.service.js';
import type { Queries } from '../database/queries.js';
import { WriteBehind } from '../database/write-behind.js';
import { LogService } from '../observability/log.service.js';
import { MetricsService } from '../observability/metrics.service.js';
import { AccessLost, type Denial } from '../wire/authority.js';
import { DAY_MS } from '../wire/clock.js';
import { printable } from '../wire/text.js';
import { AuditEntity } from './audit.entity.js';
import { type AuditFilter, AuditRepository, type FoldedEntry } from './audit.repository.js';
import { RepeatGrouper } from './repeat-grouper.js';

export interface Actor {
  name: string;
  address?: string;
  tokenId?: number;
}

export const HUB_ACTOR: Actor = { name: 'hub' };

/** How far a peer had got when it was refused. At `connect` the caller had only claimed to be that peer. */
export type RefusalStage = 'connect' | 'publish' | 'read';

export interface AuditEntry {
  /** `action` and `reason` come from the code, never from a peer: they label metrics and bound the number of rows. */
  action: string;
  reason?: string;
  /** The cause and the remedy, in plain words. Never a secret. */
  detail?: string;
  /** A registered peer. What a stranger calls itself belongs in `detail`. */
  peerId?: string;
  address?: string;
  /** For a refusal of a peer's call. `connect` by default. */
  stage?: RefusalStage;
  /** A sound peer meets this refusal too, so it says nothing about the peer's health. */
  isRoutine?: boolean;
}

export const TOKEN_INVALID: Denial = {
  reason: 'token_invalid',
  detail: 'The token is unknown, has expired or was withdrawn. Ask an admin for a new one.',
};

const MAX_DETAIL = 600;

@Injectable()
export class AuditService {
  private readonly folding = new RepeatGrouper();
  private readonly pending: WriteBehind<FoldedEntry>;
  private readonly refusals;
  private readonly refusalListeners: ((refusal: AuditEntry, count: number) => void)[] = [];

  constructor(
    private readonly repository: AuditRepository,
    private readonly database: DatabaseService,
    private readonly clock: HubClock,
    private readonly log: LogService,
    background: BackgroundService,
    leases: LeaseService,
    metrics: MetricsService,
    settings: HubSettings,
  ) {
    this.refusals = metrics.counter('refusals', 'Requests, frames and items that were refused.', ['action', 'reason']);
    this.pending = new WriteBehind<FoldedEntry>(
      background,
      'Writing the audit log',
      (earlier, later) => ({ ...later, at: earlier.at, count: earlier.count + later.count }),
      (entries) => repository.upsertFolded(entries),
    );
    leases.prune('audit', (transaction) =>
      repository.deleteFoldedBefore(transaction, clock.cutoff(settings.auditRetentionDays * DAY_MS)),
    );
  }

  /**
   * An admin's or the hub's own action, recorded in the transaction that performs it.
   * It throws if the admin's token has been withdrawn meanwhile, which undoes the action.
   */
  async record(transaction: Queries, actor: Actor, occurrence: AuditEntry): Promise<void> {
    const detail = occurrence.detail && printable(occurrence.detail, MAX_DETAIL);
    const isInForce = await this.repository.insertAction(
      transaction,
      { ...occurrence, detail, at: this.clock.date() },
      actor,
    );
    if (!isInForce) throw new AccessLost(TOKEN_INVALID);
  }

  /** For an action that has no transaction, such as reading a secret. */
  recordNow(actor: Actor, occurrence: AuditEntry): Promise<void> {
    return this.record(this.database, actor, occurrence);
  }

  refused(occurrence: AuditEntry & { reason: string }, count = 1): void {
    this.refusals.inc({ action: occurrence.action, reason: occurrence.reason }, count);
    this.fold('refused', occurrence, count, 'Refused');
    for (const listener of this.refusalListeners) listener(occurrence, count);
  }

  onRefusal(listener: (refusal: AuditEntry, count: number) => void): void {
    this.refusalListeners.push(listener);
  }

  /** Something a peer did that was allowed, such as connecting. */
  noted(occurrence: AuditEntry): void {
    this.fold('ok', occurrence, 1);
  }

  /** Something that was allowed, but that the operator should look into. */
  warned(occurrence: AuditEntry & { reason: string; detail: string }): void {
    this.fold('ok', occurrence, 1, 'Warning');
  }

  /** Newest first. */
  async list(filter: AuditFilter, beforeId: number | undefined, limit: number): Promise<AuditEntity[]> {
    await this.pending.flush();
    return this.repository.list(filter, beforeId, limit);
  }

  async countRefusals(since: Date, barMs: number): Promise<Map<number, number>> {
    await this.pending.flush();
    return this.repository.countRefusals(since, barMs);
  }

  mentionsPeer(transaction: DbSession, peerId: string): Promise<boolean> {
    return this.repository.mentions(transaction, peerId);
  }

  private fold(outcome: FoldedEntry['outcome'], occurrence: AuditEntry, count: number, logAs?: string): void {
    const at = this.clock.date();
    const { foldKey, address, isFirst } = this.folding.place(at.getTime(), outcome, occurrence);
    const detail = occurrence.detail && printable(occurrence.detail, MAX_DETAIL);
    const { action, reason, peerId } = occurrence;
    if (isFirst && logAs) this.log.warn(`${logAs}: ${detail ?? reason ?? ''}`, { action, reason, peerId, address });
    this.pending.add(foldKey, { action, reason, peerId, detail, address, outcome, foldKey, at, lastAt: at, count });
  }
}
