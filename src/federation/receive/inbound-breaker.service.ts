import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { HubClock } from '../../config/hub-clock.js';
import { maxEntries } from '../../wire/lru.js';
import { FederationSettings } from '../federation.settings.js';
import type { ItemOutcome } from '../wire/batch.js';
import { Refusal } from '../wire/refusal.js';

const MAX_SENDERS = 10_000;
const BAD_SIGNATURES = ['signature_mismatch', 'full_signature_mismatch'];

/** The spec's circuit breaker: a sender whose batches keep failing their signatures has to pause. Each replica counts for itself. */
@Injectable()
export class InboundBreakerService {
  private readonly senders = new LRUCache<string, { failures: number; lastAt: number }>(maxEntries(MAX_SENDERS));

  constructor(
    private readonly settings: FederationSettings,
    private readonly clock: HubClock,
  ) {}

  /** Throws while the circuit is open. After the pause one batch may try, and its failure opens the circuit again. */
  check(sender: string): void {
    const { inboundFailures, maxRetrySeconds } = this.settings;
    const state = this.senders.get(sender);
    if (!state || state.failures < inboundFailures) return;
    const seconds = Math.ceil(maxRetrySeconds - (this.clock.elapsed() - state.lastAt) / 1000);
    if (seconds <= 0) return;
    throw new Refusal(
      429,
      'circuit_open',
      `Every item of the last ${state.failures} batches had a wrong signature. Fix the signing, and try again in ${seconds} s.`,
      { retry_after: seconds },
    );
  }

  record(sender: string, outcomes: ItemOutcome[]): void {
    if (outcomes.length === 0) return;
    if (outcomes.every(({ reason = '' }) => BAD_SIGNATURES.includes(reason)))
      this.senders.set(sender, {
        failures: (this.senders.get(sender)?.failures ?? 0) + 1,
        lastAt: this.clock.elapsed(),
      });
    else this.senders.delete(sender);
  }
}
