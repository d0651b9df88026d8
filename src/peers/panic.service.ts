import { Injectable, type OnModuleInit } from '@nestjs/common';
import { type Actor, AuditService } from '../audit/audit.service.js';
import { AccessSyncService } from '../database/access-sync.service.js';
import { DatabaseService } from '../database/database.service.js';
import { HubStateRepository } from '../database/hub-state.repository.js';
import { SignalService } from '../database/signal.service.js';
import { LogService } from '../observability/log.service.js';
import { MetricsService } from '../observability/metrics.service.js';
import type { Denial } from '../wire/authority.js';

export const PANIC: Denial = {
  reason: 'panic_mode_active',
  detail: 'The hub is in panic mode, and takes and sends no messages. Its operator ends that with: handfast panic off',
};

/** The switch that stops every protocol from taking or sending messages. It is stored, so it outlasts a restart. */
@Injectable()
export class PanicService implements OnModuleInit {
  active = false;
  readonly refresh: () => Promise<void>;
  private readonly listeners: (() => void)[] = [];

  constructor(
    private readonly state: HubStateRepository,
    access: AccessSyncService,
    private readonly database: DatabaseService,
    private readonly signals: SignalService,
    private readonly audit: AuditService,
    log: LogService,
    metrics: MetricsService,
  ) {
    metrics.gauge('panic_active', '1 while panic mode is on.', [], () => [[{}, Number(this.active)]]);
    this.refresh = access.registerCache('panic', async () => {
      // A value that is not understood must not count as "off".
      const active = ((await state.read('panic')) ?? 'off') !== 'off';
      if (active === this.active) return;
      this.active = active;
      log.warn(active ? PANIC.detail : 'Panic mode has ended.');
      for (const listener of this.listeners) listener();
    });
  }

  onModuleInit(): Promise<void> {
    return this.refresh();
  }

  onChange(listener: () => void): void {
    this.listeners.push(listener);
  }

  async set(actor: Actor, active: boolean): Promise<void> {
    const state = active ? 'on' : 'off';
    await this.database.transaction(async (transaction) => {
      await this.state.write('panic', state, transaction);
      await this.audit.record(transaction, actor, { action: `panic.${state}` });
    });
    await this.signals.raise('panic');
  }
}
