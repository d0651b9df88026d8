import { Injectable } from '@nestjs/common';
import { type AuditEntry, AuditService, type RefusalStage } from '../audit/audit.service.js';
import { HubClock } from '../config/hub-clock.js';
import { BackgroundService } from '../database/background.service.js';
import { LeaseService } from '../database/lease.service.js';
import { chunksOf } from '../database/steps.js';
import { WriteBehind } from '../database/write-behind.js';
import { printable } from '../wire/text.js';
import { PeerRegistryService } from './peer-registry.service.js';
import type { Peer } from './peer.js';
import type { RefusalStreakEntity } from './refusal-streak.entity.js';
import { RefusalStreakRepository } from './refusal-streak.repository.js';

const MIN_REFUSALS = 3;
const LAPSE_MS = 15 * 60_000;
const NEVER = new Date(0);
/** These are no fault of the peer, and have warnings of their own. */
const HUB_WIDE_REASONS = ['database_unavailable', 'panic_mode_active'];

/** `restarts` says that the peer got through before the refusals that `count` counts. */
type Change = RefusalStreakEntity & { restarts: boolean };

export function describeStreak(id: string, { stage, count, lastAt, detail }: RefusalStreakEntity): string {
  const what = {
    connect: `${count} attempts to connect as ${id} were refused in a row`,
    publish: `The peer ${id} was refused ${count} times, and has published nothing since`,
    read: `${count} reads by the peer ${id} were refused in a row`,
  }[stage];
  return `${what}. The last cause, at ${lastAt.toISOString().replace(/\.\d+Z$/, 'Z')}: ${detail} For more: handfast peers show ${id}`;
}

/** Finds the peers that keep being refused, on whichever replica. Being seen says only that a peer has its key. */
@Injectable()
export class RefusalStreaksService {
  private readonly changes: WriteBehind<Change>;

  constructor(
    private readonly repository: RefusalStreakRepository,
    private readonly registry: PeerRegistryService,
    private readonly clock: HubClock,
    audit: AuditService,
    background: BackgroundService,
    leases: LeaseService,
  ) {
    this.changes = new WriteBehind<Change>(
      background,
      'Counting refusals',
      (earlier, later) =>
        later.restarts ? later : { ...later, restarts: earlier.restarts, count: earlier.count + later.count },
      async (changes) => {
        for (const chunk of chunksOf(changes)) {
          await repository.end(chunk.filter(({ restarts }) => restarts));
          await repository.extend(
            chunk.filter(({ count }) => count > 0),
            clock.cutoff(LAPSE_MS),
          );
        }
      },
    );
    audit.onRefusal((refusal, count) => this.refused(refusal, count));
    leases.prune('refusal_streaks', (transaction) => repository.deleteLapsed(transaction, clock.cutoff(LAPSE_MS)));
  }

  /** The peer got through at this stage, and so also at that of connecting. */
  accepted({ identity }: Pick<Peer, 'identity'>, stage: RefusalStage): void {
    for (const each of new Set([stage, 'connect'] as const))
      this.changes.add(`${identity} ${each}`, {
        identity,
        stage: each,
        count: 0,
        lastAt: NEVER,
        detail: '',
        restarts: true,
      });
  }

  /** These events have been committed. What the hub logs about a peer is of another protocol, and does not count. */
  published(protocol: string, events: { peerId: string | null }[]): void {
    let last: string | null = null;
    for (const { peerId } of events) {
      const peer = peerId === null || peerId === last ? undefined : this.registry.of(protocol, peerId);
      if (peer) this.accepted(peer, 'publish');
      last = peerId;
    }
  }

  /** The latest streak of each of these peers that keeps being refused, by identity. An authenticated stage outranks `connect`. */
  async of(peers: Peer[]): Promise<Map<string, RefusalStreakEntity>> {
    await this.changes.flush();
    const identities = peers.map(({ identity }) => identity);
    const streaks = await this.repository.find(identities, MIN_REFUSALS, this.clock.cutoff(LAPSE_MS));
    // Authenticated stages sort last, so they overwrite `connect` in the map.
    streaks.sort((a, b) => Number(a.stage !== 'connect') - Number(b.stage !== 'connect'));
    return new Map(streaks.map((streak) => [streak.identity, streak]));
  }

  /** A refusal without an address is of a call that the hub made. */
  private refused(
    { peerId, address, reason = '', detail, stage = 'connect', isRoutine }: AuditEntry,
    count: number,
  ): void {
    const peer = peerId === undefined ? undefined : this.registry.get(peerId);
    if (!peer || isRoutine || address === undefined || HUB_WIDE_REASONS.includes(reason)) return;
    const { identity } = peer;
    const cause = printable(detail ?? `${reason}.`, 600);
    this.changes.add(`${identity} ${stage}`, {
      identity,
      stage,
      count,
      lastAt: this.clock.date(),
      detail: cause,
      restarts: false,
    });
  }
}
