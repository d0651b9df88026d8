import { Injectable } from '@nestjs/common';
import type { IncomingMessage } from 'node:http';
import { HubClock } from '../config/hub-clock.js';
import { HubIdentity } from '../database/hub-identity.js';
import { EventReaderService } from '../events/event-reader.service.js';
import type { StoredEvent } from '../events/event.entity.js';
import { RequestFailed, retryAfterMs } from '../http/http-client.js';
import { type HttpClient, HttpClientsService } from '../http/http-clients.service.js';
import { VaultService } from '../keys/vault.service.js';
import { MetricsService } from '../observability/metrics.service.js';
import { printable } from '../wire/text.js';
import { signedHeaders, signingKeyOf } from './signature.js';
import { TargetPolicyService } from './target-policy.service.js';
import { loadUrl } from './webhook-url.js';
import type { WebhookEntity } from './webhook.entity.js';
import type { NewAttempt } from './webhook.repository.js';
import { WebhookSettings } from './webhook.settings.js';

export type Attempt = NewAttempt & { askedToWaitMs?: number };

export const purposeOf = (id: string): string => `webhook ${id}`;

function whyFailed(status: number): string | null {
  if (status >= 200 && status < 300) return null;
  return `the endpoint answered ${status}${status >= 300 && status < 400 ? ', a redirect, which is not followed' : ''}`;
}

@Injectable()
export class WebhookSenderService {
  private readonly http: HttpClient;
  private readonly outcomes;

  constructor(
    private readonly identity: HubIdentity,
    private readonly reader: EventReaderService,
    private readonly vault: VaultService,
    private readonly settings: WebhookSettings,
    private readonly clock: HubClock,
    clients: HttpClientsService,
    policy: TargetPolicyService,
    metrics: MetricsService,
  ) {
    this.http = clients.create(policy);
    this.outcomes = metrics.counter('webhook_attempts', 'Attempts to deliver an event to a webhook.', ['outcome']);
  }

  /**
   * Returns a function that posts events to the webhook as it is now. Only a 2xx counts, and an attempt that `signal` cut short gives
   * nothing. The answer's body is never read, so it can be neither endless nor a way to see into a network.
   */
  posterFor(webhook: WebhookEntity, signal: AbortSignal): (event: StoredEvent) => Promise<Attempt | undefined> {
    const { id, sealedSecret, sealedPreviousSecret, previousSecretUntil } = webhook;
    const url = new URL(loadUrl(this.vault, webhook));
    const keyOf = (sealed: Buffer) => signingKeyOf(this.vault.open(sealed, purposeOf(id)));
    const current = [keyOf(sealedSecret)];
    const withPrevious = sealedPreviousSecret ? [...current, keyOf(sealedPreviousSecret)] : current;
    const timeoutMs = this.settings.timeoutSeconds * 1000;

    return async (event) => {
      const body = this.reader.toJson(event);
      const keys = previousSecretUntil && previousSecretUntil > this.clock.date() ? withPrevious : current;
      const headers = signedHeaders(`evt_${this.identity.lastingIdOf(event.seq)}`, this.clock.seconds(), body, keys);
      const start = performance.now();
      let outcome: Pick<Attempt, 'status' | 'error' | 'askedToWaitMs'>;
      try {
        outcome = await this.http.send(url, { method: 'POST', headers, body, signal, timeoutMs }, (response) =>
          Promise.resolve(this.judge(response)),
        );
      } catch (error) {
        if (!(error instanceof RequestFailed)) throw error;
        if (signal.aborted) return undefined;
        outcome = { status: null, error: printable(error.message, 500) };
      }
      this.outcomes.inc({ outcome: outcome.error ? 'failed' : 'delivered' });
      const { status, error, askedToWaitMs } = outcome;
      return {
        webhookId: id,
        eventSeq: event.seq,
        at: this.clock.date(),
        status,
        error,
        askedToWaitMs,
        durationMs: Math.round(performance.now() - start),
      };
    };
  }

  private judge(response: IncomingMessage): Pick<Attempt, 'status' | 'error' | 'askedToWaitMs'> {
    const { statusCode: status = 0 } = response;
    const error = whyFailed(status);
    return {
      status,
      error,
      askedToWaitMs: error ? retryAfterMs(response.headers['retry-after'], this.clock.now()) : undefined,
    };
  }
}
