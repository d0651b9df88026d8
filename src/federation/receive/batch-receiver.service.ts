import { Injectable } from '@nestjs/common';
import { AuditService } from '../../audit/audit.service.js';
import { AccessSyncService } from '../../database/access-sync.service.js';
import { authorityOf } from '../../peers/peer-access.service.js';
import { whyUntrusted } from '../../peers/peer.js';
import { RateLimitService } from '../../peers/rate-limit.service.js';
import { RefusalStreaksService } from '../../peers/refusal-streaks.service.js';
import { skewInWords } from '../../wire/clock.js';
import { type FederationPeer, SHARED_PEER } from '../federation-peer.js';
import { FederationSettings } from '../federation.settings.js';
import { ItemReportService } from '../governance/item-report.service.js';
import { ItemValidatorService } from '../ledger/item-validator.service.js';
import { answerTo, type Batch, type BatchAnswer, digestOf } from '../wire/batch.js';
import { Refusal } from '../wire/refusal.js';
import { BatchCommitService, type BatchResult } from './batch-commit.service.js';
import { FederationAuthService, type Sender } from './federation-auth.service.js';
import { InboundBreakerService } from './inbound-breaker.service.js';

export interface SyncRequest extends Sender {
  address: string;
  /** Undefined without an X-Request-Timestamp. */
  skewMs?: number;
}

/** In whole seconds, unless rounding would hide which side of the limit it is on. */
function describeSkew(skewMs: number, maxSkewMs: number): string {
  const isClose = Math.abs(Math.abs(skewMs) - maxSkewMs) < 1000;
  return `The sender's clock is ${skewInWords(isClose ? skewMs / 1000 : Math.round(skewMs / 1000))}`;
}

/** Takes a pushed batch from its text to its answer. */
@Injectable()
export class BatchReceiverService {
  constructor(
    private readonly breaker: InboundBreakerService,
    private readonly access: AccessSyncService,
    private readonly rateLimits: RateLimitService,
    private readonly auth: FederationAuthService,
    private readonly validator: ItemValidatorService,
    private readonly batchCommit: BatchCommitService,
    private readonly itemReport: ItemReportService,
    private readonly streaks: RefusalStreaksService,
    private readonly audit: AuditService,
    private readonly settings: FederationSettings,
  ) {}

  async receive(request: SyncRequest, batch: Batch, bodyText: string): Promise<BatchAnswer> {
    const { peer, address, skewMs = 0 } = request;
    checkTrust(peer, batch);
    const key = { peerId: peer.identity, sender: peer.id === SHARED_PEER ? batch.nodeId : '', batchId: batch.batchId };
    const digest = digestOf(batch);
    const sender = `${key.peerId} ${key.sender}`;
    const repeat = async (first: BatchResult) => {
      await this.auth.confirm(request);
      return answerFrom(first, batch, digest);
    };
    const earlier = this.batchCommit.expectsRepeats ? await this.batchCommit.earlierAnswer(key) : undefined;
    if (earlier) return repeat(earlier);

    let warning, charges;
    try {
      warning = this.checkSkew(request);
      this.breaker.check(sender);
      charges = await this.auth.chargeBatch(peer, batch.nodeId, batch.items.length);
    } catch (error) {
      // A repeat gets its first answer, whatever has become of the peer's clock and allowance.
      const first = error instanceof Refusal ? await this.batchCommit.earlierAnswer(key) : undefined;
      if (first) return repeat(first);
      throw error;
    }
    const settled = await this.access
      .retryIfStale(() => {
        const { peer: current } = this.auth.recheck(request);
        checkTrust(current, batch);
        const candidates = this.validator.inspect(batch.items, bodyText, {
          peer: current,
          senderId: batch.nodeId,
          anyAge: batch.isBacklog,
        });
        const publisher = this.access.publisherAsOfNow(authorityOf(current));
        return this.batchCommit.settle(
          { ...key, digest, skewMs, candidates, senderId: batch.nodeId, publisher },
          bodyText.length,
        );
      })
      .catch((error: unknown) => {
        // The peer is told to try again, so its allowance must have room for that.
        this.rateLimits.keepForRetry(charges);
        throw error;
      });
    if (!settled.isNew) {
      await this.rateLimits.giveBack(charges);
      return repeat(settled);
    }
    this.breaker.record(sender, settled.outcomes);
    this.itemReport.pushed({ peerId: peer.id, address }, batch.items, settled.outcomes);
    const { outcomes } = settled;
    if (outcomes.length === 0 || outcomes.some(({ status }) => status !== 'error'))
      this.streaks.accepted(peer, 'publish');
    return { ...answerFrom(settled, batch, digest), warning };
  }

  /** Throws if the clock skew exceeds the limit, and returns a warning if it is near the limit. */
  checkSkew({ peer, address, skewMs }: { peer: FederationPeer; address: string; skewMs?: number }): string | undefined {
    if (skewMs === undefined) return undefined;
    const { maxSkewMs = this.settings.maxSkewMs } = peer.settings;
    if (Math.abs(skewMs) > maxSkewMs) {
      throw new Refusal(
        400,
        'clock_skew_exceeded',
        `${describeSkew(skewMs, maxSkewMs)}, and the limit is ${maxSkewMs / 1000} s. Set it by NTP.`,
        {
          clock_skew_ms: skewMs,
          max_skew_ms: maxSkewMs,
        },
      );
    }
    if (Math.abs(skewMs) < this.settings.skewWarningMs) return undefined;
    const detail = `${describeSkew(skewMs, maxSkewMs)}. Past ${maxSkewMs / 1000} s its requests are refused.`;
    this.audit.warned({ action: 'federation.sync', reason: 'clock_skew_warning', detail, peerId: peer.id, address });
    return detail;
  }
}

function checkTrust(peer: FederationPeer, { items }: Batch): void {
  const untrusted = items.length > 0 ? whyUntrusted(peer) : undefined;
  if (untrusted) throw new Refusal(403, untrusted.reason, untrusted.detail);
}

function answerFrom(settled: BatchResult, batch: Batch, digest: string): BatchAnswer {
  if (settled.digest === digest) return answerTo(batch, settled.outcomes, settled.skewMs);
  throw new Refusal(
    409,
    'batch_id_conflict',
    `${batch.batchId} was already used for other items. Nothing was stored; send these under a new batch_id.`,
  );
}
