import { Injectable } from '@nestjs/common';
import { AuditService } from '../audit/audit.service.js';
import { HubClock } from '../config/hub-clock.js';
import { HubSettings } from '../config/hub.settings.js';
import { AccessSyncService } from '../database/access-sync.service.js';
import { HubIdentity } from '../database/hub-identity.js';
import { GroupCommitQueue } from '../events/group-commit-queue.js';
import { appendKind } from '../events/append.repository.js';
import { EventLogService } from '../events/event-log.service.js';
import type { NewEvent } from '../events/event.entity.js';
import { LinksService } from '../links/links.service.js';
import { NoncesService } from '../nonces/nonces.service.js';
import { LogService } from '../observability/log.service.js';
import { MetricsService } from '../observability/metrics.service.js';
import { PanicService } from '../peers/panic.service.js';
import { PeerAccessService } from '../peers/peer-access.service.js';
import { PresenceService } from '../peers/presence.service.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import { RateWindow } from '../wire/rates.js';
import { AllowlistService } from './allowlist.service.js';
import { FREEQ, FreeqSettings } from './freeq.settings.js';
import type { ChannelRules } from './wire/channel-rules.js';
import type { Dedup } from './wire/dedup.js';
import type { OwnNicks } from './wire/own-nicks.js';
import type { Signer } from './wire/signing.js';

const APPEND = appendKind(FREEQ);

/** What the sessions of one bound endpoint share. */
export interface EndpointState {
  signer: Signer;
  rules: ChannelRules;
  nicks: OwnNicks;
  /** Writes what has changed in `rules` and `nicks` to the database. */
  store(): Promise<unknown>;
  /** Kept for as long as a peer has a link, across one link replacing another. */
  dedups: Map<string, Dedup>;
  inTurn(work: () => Promise<void>): Promise<void>;
}

/** What all sessions of this replica share. */
@Injectable()
export class FreeqSessionContext {
  readonly ingest: GroupCommitQueue<NewEvent, undefined>;
  readonly lines: RateWindow;
  readonly dropped;
  private counter = 0n;

  constructor(
    readonly allowlist: AllowlistService,
    readonly links: LinksService,
    readonly registry: PeerRegistryService,
    readonly access: AccessSyncService,
    readonly peerAccess: PeerAccessService,
    readonly presence: PresenceService,
    readonly panic: PanicService,
    readonly nonces: NoncesService,
    readonly audit: AuditService,
    readonly identity: HubIdentity,
    readonly settings: FreeqSettings,
    readonly hubSettings: HubSettings,
    readonly clock: HubClock,
    readonly log: LogService,
    events: EventLogService,
    metrics: MetricsService,
  ) {
    this.ingest = new GroupCommitQueue<NewEvent, undefined>(
      async (accepted) => {
        await events.append(APPEND, accepted);
        return accepted.map(() => undefined);
      },
      { authorize: ({ publisher, type }) => publisher?.authorize(type) },
    );
    this.lines = new RateWindow(clock, settings.linesPerSecond, 1000);
    this.dropped = metrics.counter('freeq_rate_limited_lines', "Lines dropped for passing a peer's rate limit.");
  }

  /** The counter is at least the time in microseconds, so that it also rises across restarts and replicas. */
  nextEventId({ id }: Signer): string {
    const now = BigInt(this.clock.steadyNow()) * 1000n;
    this.counter = this.counter < now ? now : this.counter + 1n;
    return `${id}:${this.counter}`;
  }
}
