import { Injectable } from '@nestjs/common';
import { AccessSyncService } from '../database/access-sync.service.js';
import { BackgroundService } from '../database/background.service.js';
import { DatabaseService } from '../database/database.service.js';
import { LeaseService } from '../database/lease.service.js';
import type { Queries } from '../database/queries.js';
import { chunksOf } from '../database/steps.js';
import { GroupCommitQueue } from '../events/group-commit-queue.js';
import { appendKind } from '../events/append.repository.js';
import { HUB_PROTOCOL } from '../events/event-filter.js';
import { EventLogService } from '../events/event-log.service.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import { generationOf, idOfIdentity, REMOVED, whyBarred } from '../peers/peer.js';
import { PresenceService } from '../peers/presence.service.js';
import { type Publisher, writeAuthority } from '../wire/authority.js';
import type { AnnouncedPresenceEntity } from './announced-presence.entity.js';
import { AnnouncedPresenceRepository } from './announced-presence.repository.js';

const APPEND = appendKind(HUB_PROTOCOL);
const HUB: Publisher = { authorize: () => writeAuthority({ kind: 'hub' }) };
const DUTY = 'announce presence';
const COMPARE_INTERVAL_MS = 2000;

interface Report {
  identity: string;
  online: boolean;
  linkId?: number;
  /** Why it went. */
  reason?: string;
  /** For a correction, the version of the row that it was decided on. */
  version?: number;
}

/**
 * Logs the coming and going of peers that have `announcePresence`. Each event commits with the state that it announces,
 * so a peer's events alternate whichever replicas report, and in whatever order.
 */
@Injectable()
export class PresenceEventsService {
  private readonly queue = new GroupCommitQueue<Report, undefined>((reports) => this.write(reports));
  /** The corrections that the last comparison found to be due, by identity. */
  private suspected = new Map<string, Report>();

  constructor(
    private readonly repository: AnnouncedPresenceRepository,
    private readonly database: DatabaseService,
    private readonly access: AccessSyncService,
    private readonly events: EventLogService,
    private readonly registry: PeerRegistryService,
    private readonly presence: PresenceService,
    private readonly background: BackgroundService,
    leases: LeaseService,
  ) {
    leases.competeFor(DUTY);
    background.everyWithinShare('Announcing presence', COMPARE_INTERVAL_MS, async () => {
      if (leases.held(DUTY)) await this.compare();
    });
  }

  /** It resolves once the event is stored, and never rejects: the next comparison makes up for a failure. */
  report(report: Omit<Report, 'version'>): Promise<void> | undefined {
    if (!this.registry.withIdentity(report.identity)?.announcePresence) return undefined;
    return this.background.run('Announcing presence', () => this.queue.submit(report, { bytes: 0 }));
  }

  /**
   * Nobody reports the peers of a replica that died, a removed peer, or one whose protocol has no link to close.
   * A difference has to be seen twice, as a report may be on its way.
   */
  private async compare(): Promise<void> {
    const announced = new Map((await this.repository.findAll()).map((row) => [row.identity, row]));
    if (announced.size > 0) await this.registry.refresh();
    const peers = await this.presence.of(
      this.registry.all().filter(({ announcePresence }) => announcePresence),
      { withRefusals: false },
    );
    const removed = [...announced.keys()].filter((identity) => !this.registry.withIdentity(identity));
    const actual: Report[] = [
      ...peers.map((peer) => ({
        identity: peer.identity,
        online: peer.status !== 'offline',
        reason: whyBarred(peer)?.reason ?? 'not_heard_from',
      })),
      ...removed.map((identity) => ({ identity, online: false, reason: REMOVED.reason })),
    ];
    const differing = actual.flatMap((report) => {
      const { online = false, version = 0 } = announced.get(report.identity) ?? {};
      return report.online === online ? [] : { ...report, version };
    });
    const due = differing.filter(({ identity, version }) => this.suspected.get(identity)?.version === version);
    this.suspected = new Map(differing.map((report) => [report.identity, report]));
    await Promise.all(due.map((report) => this.queue.submit(report, { bytes: 0 })));
    for (const step of chunksOf(removed)) await this.repository.deleteOffline(step);
  }

  private async write(given: Report[]): Promise<undefined[]> {
    const count = await this.access.retryIfStale(() =>
      this.database.transaction(async (transaction) => {
        const reports = [...(await this.endsOfPredecessors(transaction, given)), ...given];
        const identities = [...new Set(reports.map(({ identity }) => identity))];
        const rows = new Map((await this.repository.lock(transaction, identities)).map((row) => [row.identity, row]));
        const changes = reports.filter((report) => {
          const row = rows.get(report.identity);
          return row && this.apply(report, row);
        });
        await this.repository.save(transaction, [...rows.values()]);
        const events = changes.map(({ identity, online, reason }) => ({
          peerId: idOfIdentity(identity),
          publisher: HUB,
          type: online ? 'peer.online' : 'peer.offline',
          payload: JSON.stringify(online ? {} : { reason }),
          meta: '{}',
          tags: this.registry.withIdentity(identity)?.tags ?? rows.get(identity)?.tags,
        }));
        if (events.length > 0) await this.events.appendWithin(transaction, APPEND, events);
        return events.length;
      }),
    );
    this.events.announce(APPEND, count);
    return given.map(() => undefined);
  }

  /** Events name a peer by its id, so a removed peer has to go before the next one of that id comes. */
  private async endsOfPredecessors(transaction: Queries, reports: Report[]): Promise<Report[]> {
    const generations = new Map(
      reports
        .filter(({ identity, online }) => online && generationOf(identity) > 1)
        .map(({ identity }) => [idOfIdentity(identity), generationOf(identity)]),
    );
    const online = generations.size > 0 ? await this.repository.findOnline(transaction, [...generations.keys()]) : [];
    return online
      .filter((identity) => generationOf(identity) < (generations.get(idOfIdentity(identity)) ?? 0))
      .map((identity) => ({ identity, online: false, reason: REMOVED.reason }));
  }

  /** Says whether the report is news. */
  private apply({ identity, online, linkId, version }: Report, row: AnnouncedPresenceEntity): boolean {
    if ((linkId ?? row.linkId) < row.linkId || (version ?? row.version) !== row.version) return false;
    const isNews = row.online !== online;
    row.online = online;
    row.linkId = linkId ?? row.linkId;
    row.tags = [...(this.registry.withIdentity(identity)?.tags ?? row.tags)];
    row.version++;
    return isNews;
  }
}
