import { Injectable, type OnModuleInit } from '@nestjs/common';
import { type Actor, Audit } from '../audit/audit.js';
import { Database } from '../database/database.js';
import { readState, writeState } from '../database/hub-state.js';
import { Signals } from '../database/signals.js';
import { Log } from '../observability/log.js';
import { Metrics } from '../observability/metrics.js';
import type { Denial } from './peer.js';

export const PANIC: Denial = {
  reason: 'panic_mode_active',
  detail: 'The hub is in panic mode, and takes and sends no messages. Its operator ends that with: handfast panic off',
};

/** The switch that stops every protocol from taking or sending messages. It is stored, so it outlasts a restart. */
@Injectable()
export class Panic implements OnModuleInit {
  active = false;
  readonly refresh: () => Promise<void>;
  private readonly listeners: (() => void)[] = [];

  constructor(
    private readonly database: Database,
    private readonly signals: Signals,
    private readonly audit: Audit,
    log: Log,
    metrics: Metrics,
  ) {
    metrics.gauge('panic_active', '1 while panic mode is on.', [], () => [[{}, Number(this.active)]]);
    this.refresh = signals.watch('panic', async () => {
      const active = (await readState(database, 'panic')) === 'on';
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
      await writeState(transaction, 'panic', state);
      await this.audit.record(transaction, actor, { action: `panic.${state}` });
    });
    await this.signals.raise('panic');
  }
}
