import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { HubSettings } from '../config/hub.settings.js';
import { LeaseService, repeatInSteps } from '../database/lease.service.js';
import { DAY_MS } from '../wire/clock.js';
import { MessageExpiryRepository } from './message-expiry.repository.js';
import type { StoredMessage } from './message.repository.js';

const EXPIRE_INTERVAL_MS = 30_000;
const EPOCH = new Date(0);

/** Fails messages that can no longer be delivered, and applies retention to those that have ended. */
@Injectable()
export class MessageExpiryService {
  constructor(
    private readonly repository: MessageExpiryRepository,
    private readonly clock: HubClock,
    settings: HubSettings,
    leases: LeaseService,
  ) {
    leases.everyWhileHeld('expire messages', EXPIRE_INTERVAL_MS, (lease) =>
      repeatInSteps(lease, (transaction) => repository.failUndeliverable(clock.cutoff(), transaction)),
    );

    let pruneFrom = EPOCH;
    leases.prune('messages', async (transaction) => {
      const next = await repository.pruneHistory(
        transaction,
        pruneFrom,
        clock.cutoff(settings.messageHistoryDays * DAY_MS),
        clock.cutoff(),
      );
      pruneFrom = next ?? EPOCH;
      return next !== undefined;
    });

    const days = settings.eventRetentionDays;
    if (days !== undefined)
      leases.prune('message payloads', (transaction) =>
        repository.clearPayloads(transaction, clock.cutoff(days * DAY_MS)),
      );
  }

  /** For a reader, who should not have to wait for the next run of the expiry job. */
  async failSome(): Promise<void> {
    await this.repository.failUndeliverable(this.clock.cutoff());
  }

  /** Says whether any of these has changed. */
  async failAmong(messages: StoredMessage[]): Promise<boolean> {
    const ids = messages.filter(({ open }) => open).map(({ id }) => id);
    return ids.length > 0 && this.repository.failUndeliverableAmong(ids, this.clock.cutoff());
  }
}
