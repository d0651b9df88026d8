import { Injectable } from '@nestjs/common';
import { AuditService } from '../audit/audit.service.js';
import { HubClock } from '../config/hub-clock.js';
import { BackgroundService } from '../database/background.service.js';
import { MetricsService } from '../observability/metrics.service.js';
import type { DidDocumentEntity } from './did-document.entity.js';
import { DidDocumentRepository } from './did-document.repository.js';
import { fetchDid } from './did-fetch.js';
import { FreeqSettings } from './freeq.settings.js';

interface Entry {
  document?: DidDocumentEntity | null;
  cooldownUntil: number;
  fetching?: Promise<void>;
}

/** Resolves the DIDs that the operator has configured, and no others. */
@Injectable()
export class DidResolverService {
  private readonly entries = new Map<string, Entry>();
  private readonly resolutions;
  private listener?: (did: string) => void;

  constructor(
    private readonly repository: DidDocumentRepository,
    private readonly background: BackgroundService,
    private readonly audit: AuditService,
    private readonly settings: FreeqSettings,
    private readonly clock: HubClock,
    metrics: MetricsService,
  ) {
    this.resolutions = metrics.counter('freeq_did_resolutions', "Fetches of peers' DID documents.", ['outcome']);
  }

  /** The id that the DID names. Where that is not the `expected` one, the document is fetched again, but not often. */
  async endpointIdOf(peerId: string, did: string, expected?: string): Promise<string | undefined> {
    const entry = this.entries.get(did) ?? { cooldownUntil: 0 };
    this.entries.set(did, entry);
    if (entry.document === undefined) entry.document = await this.repository.findOne(did);
    const { document } = entry;
    // A `fetchedAt` in the future came from a wrong clock.
    const needsRefresh =
      !document ||
      document.fetchedAt > this.clock.date(60_000) ||
      document.expiresAt <= this.clock.date() ||
      (expected !== undefined && expected !== document.endpointId);
    if (needsRefresh && this.clock.elapsed() >= entry.cooldownUntil)
      entry.fetching ??= this.fetchInto(entry, peerId, did).finally(() => (entry.fetching = undefined));
    if (needsRefresh) await entry.fetching;
    const trustedSince = this.clock.date(-this.settings.didGraceSeconds * 1000);
    return entry.document && (entry.document.fetchedAt > trustedSince || entry.document.expiresAt > this.clock.date())
      ? (entry.document.endpointId ?? undefined)
      : undefined;
  }

  /** Uses the last result of `endpointIdOf`. An outage does not undo a withdrawal; only a valid document does. */
  isWithdrawn(did: string): boolean {
    return this.entries.get(did)?.document?.endpointId === null;
  }

  /** Called when a DID names another key than before, or none. */
  onChange(listener: (did: string) => void): void {
    this.listener = listener;
  }

  forgetAll(): void {
    this.entries.clear();
  }

  private async fetchInto(entry: Entry, peerId: string, did: string): Promise<void> {
    const earlier = entry.document;
    const found = await fetchDid(did, this.settings.plcUrl, this.background.stopping);
    const isResolved = found.outcome === 'resolved';
    this.resolutions.inc({ outcome: found.outcome });
    // The first resolution starts no cooldown, so that a rotation right after it is still seen.
    if (earlier || !isResolved) entry.cooldownUntil = this.clock.elapsed() + this.settings.didRefreshSeconds * 1000;
    if (!isResolved)
      this.audit.refused({
        action: 'freeq.did',
        reason: earlier && found.outcome === 'withdrawn' ? 'did_withdrawn' : 'did_unresolved',
        detail: `${did} could not be resolved: ${found.cause}.`,
        peerId,
      });
    // A DID that has never had a key has nothing to withdraw.
    if (found.outcome === 'outage' || (!isResolved && !earlier)) return;
    entry.document = {
      did,
      endpointId: isResolved ? found.endpointId : null,
      fetchedAt: this.clock.date(),
      expiresAt: this.clock.date(isResolved ? found.maxAgeSeconds * 1000 : 0),
    };
    if (earlier && earlier.endpointId !== entry.document.endpointId) this.listener?.(did);
    await this.repository.save(entry.document);
  }
}
