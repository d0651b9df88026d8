import { Injectable } from '@nestjs/common';
import { randomUUID } from 'node:crypto';
import { HubClock } from '../../config/hub-clock.js';
import { AccessSyncService } from '../../database/access-sync.service.js';
import { BackgroundService } from '../../database/background.service.js';
import { KeyedWorkers, type NextStep } from '../../database/keyed-workers.js';
import { type Lease, LeaseService } from '../../database/lease.service.js';
import { SignalService } from '../../database/signal.service.js';
import { RequestFailed } from '../../http/http-client.js';
import { PanicService } from '../../peers/panic.service.js';
import { PeerRegistryService } from '../../peers/peer-registry.service.js';
import { whyBarred } from '../../peers/peer.js';
import { RateLimitService } from '../../peers/rate-limit.service.js';
import {
  type FederationPeer,
  type FederationPeerSettings,
  isQontrekEngine,
  type SyncTarget,
  urlTag,
} from '../federation-peer.js';
import { FEDERATION, FederationSettings, ratesOf } from '../federation.settings.js';
import { LedgerReaderService } from '../ledger/ledger-reader.service.js';
import type { LedgerRow } from '../ledger/ledger.repository.js';
import type { ItemOutcome } from '../wire/batch.js';
import type { ChainEnd } from '../wire/link-chain.js';
import { DirectMessageService } from './direct-message.service.js';
import { type ItemProblem, ItemProblemsService } from './item-problems.service.js';
import { NO_ANSWER, PeerHttpError, SyncClientService } from './sync-client.service.js';
import { SyncLinkRepository } from './sync-link.repository.js';
import { type LinkState, SyncLinkService } from './sync-link.service.js';
import { SyncTargetsService } from './sync-targets.service.js';

// Ids, names and signatures, generously.
const BYTES_AROUND_PAYLOAD = 2500;

export interface PushPosition {
  after: number;
  /** Stored before it is sent, so that every retry is the same batch, whichever replica makes it. */
  pending?: { batchId: string; seqs: number[]; through: number };
  /** The size to which a batch had to shrink. It doubles each minute, as the cause may have passed. */
  shrunk?: { size: number; at: number };
  chainEnd?: ChainEnd;
}

type State = LinkState<PushPosition>;

export const refusalsIn = (rows: LedgerRow[], outcomes: ItemOutcome[]): ItemProblem[] =>
  rows.flatMap(({ eventId }, index) => {
    const { status, reason = 'refused', message = 'The peer refused the item.' } = outcomes[index] ?? {};
    return status === 'error' ? [{ reason, message, eventIds: [eventId] }] : [];
  });

/** A message that cannot be delivered fails, and is reported that way. */
const countShared = (rows: LedgerRow[]) => rows.filter(({ audience }) => audience === null).length;

/** Sends each peer its messages and, where `push` is set, the ledger. */
@Injectable()
export class PushService {
  private readonly workers: KeyedWorkers;

  constructor(
    private readonly targets: SyncTargetsService,
    private readonly links: SyncLinkRepository,
    private readonly access: AccessSyncService,
    private readonly registry: PeerRegistryService,
    private readonly ledger: LedgerReaderService,
    private readonly states: SyncLinkService,
    private readonly directMessages: DirectMessageService,
    private readonly client: SyncClientService,
    private readonly problems: ItemProblemsService,
    private readonly rateLimits: RateLimitService,
    private readonly panic: PanicService,
    private readonly settings: FederationSettings,
    private readonly clock: HubClock,
    leases: LeaseService,
    background: BackgroundService,
    signals: SignalService,
  ) {
    const pushing = registry.follow<FederationPeerSettings>(FEDERATION, ({ settings }) => settings.push === true);
    this.workers = new KeyedWorkers(
      { name: 'federation push', keys: () => targets.keysOf(pushing), step: (id, lease) => this.step(id, lease) },
      leases,
      background,
      clock,
    );
    signals.watch('events', () => Promise.resolve(this.workers.wakeAll()));
    directMessages.onWaiting((id) => {
      for (const key of targets.keysOf([id])) this.workers.wake(key);
    });
    registry.onChange((id) => {
      for (const key of targets.keysOf([id])) this.workers.wake(key, { hurry: true });
    });
  }

  private async step(key: string, lease: Lease): Promise<NextStep> {
    const target = this.targets.find(key);
    if (!target || whyBarred(target.peer) || this.panic.active) return 'idle';
    const state = await this.states.load<PushPosition>(target, 'push', { after: 0 });
    const { pending } = state.position;
    return pending ? this.send(target, state, pending, lease) : this.prepare(target, state, lease);
  }

  private async prepare(target: SyncTarget, state: State, lease: Lease): Promise<NextStep> {
    const { peer, url } = target;
    const { position } = state;
    const { after, shrunk } = position;
    const batchSize = shrunk && shrunk.size * 2 ** Math.floor(Math.abs(this.clock.steadyNow() - shrunk.at) / 60_000);
    const { maxItems, maxItemAgeMs } = this.settings;
    const size = Math.min(maxItems, ratesOf(peer, this.settings).itemsPerMinute, batchSize ?? Infinity);
    const messages = this.states.messageUrlOf(peer)?.url === url ? await this.directMessages.signed(peer, size) : [];
    const resend = messages.length === 0 && peer.settings.push ? state.resend.slice(0, size).map(Number) : [];
    const isAside = messages.length > 0 || resend.length > 0;
    const aside = resend.length > 0 ? await this.ledger.find({ seqs: resend, visibleTo: peer }) : messages;
    const page =
      isAside || !peer.settings.push
        ? { rows: aside, throughSeq: after }
        : await this.ledger.page({ after, visibleTo: peer, newTo: target }, size);
    if (resend.length > 0 && aside.length === 0) {
      await lease.transaction((transaction) => this.links.dropResend(transaction, state, resend));
      return 'more';
    }
    // Even with nothing to push, the position is saved now and then, or each wake-up would scan a longer range.
    if (page.rows.length === 0 && page.throughSeq - after < 1000) return 'idle';

    const rows = this.withinBodyLimit(page.rows);
    const through = isAside || rows.length === page.rows.length ? page.throughSeq : (rows.at(-1)?.seq ?? after);
    // Old items are held back only from a node that is known to refuse them.
    const takesBacklog = state.takesBacklog ?? !isQontrekEngine(peer);
    const isFresh = ({ timestamp }: LedgerRow) => takesBacklog || this.clock.earliest() - timestamp <= maxItemAgeMs;
    const [fresh, tooOld] = [rows.filter(isFresh), rows.filter((row) => !isFresh(row))];
    const stale = {
      reason: 'too_old',
      message: `The node refuses pushed items that are older than ${maxItemAgeMs / 1000} s. It can get this item only by pulling.`,
    };
    const pending = { batchId: `batch-${randomUUID()}`, seqs: fresh.map(({ seq }) => seq), through };
    await lease.transaction(async (transaction) => {
      await this.problems.record(
        transaction,
        peer,
        'push',
        tooOld.length > 0 ? [{ ...stale, eventIds: tooOld.map(({ eventId }) => eventId) }] : [],
      );
      await this.links.addUndeliverable(transaction, state, countShared(tooOld));
      await this.links.dropResend(
        transaction,
        state,
        tooOld.map(({ seq }) => seq),
      );
      await this.states.move(
        transaction,
        state,
        fresh.length > 0 ? { ...position, pending } : { ...position, after: through },
      );
    });
    await this.directMessages.settle(
      tooOld,
      tooOld.map(() => ({ status: 'error', ...stale })),
    );
    return 'more';
  }

  private withinBodyLimit(rows: LedgerRow[]): LedgerRow[] {
    let bytes = 0;
    for (const [index, { payloadText }] of rows.entries()) {
      bytes += Buffer.byteLength(payloadText) + BYTES_AROUND_PAYLOAD;
      if (bytes > this.settings.maxBodyBytes) return rows.slice(0, Math.max(1, index));
    }
    return rows;
  }

  private async send(
    target: SyncTarget,
    state: State,
    pending: NonNullable<PushPosition['pending']>,
    lease: Lease,
  ): Promise<NextStep> {
    const { peer } = target;
    const node = `${peer.identity} ${urlTag(target.url)}`;
    const rows = await this.ledger.find({ seqs: pending.seqs });
    if (await this.isWithdrawn(peer, rows)) {
      await lease.transaction((transaction) =>
        this.states.move(transaction, state, { ...state.position, pending: undefined }),
      );
      return 'more';
    }
    await this.access.confirm();
    if (this.registry.get(peer.id) !== peer || this.panic.active) return 'more';
    const { requestsPerMinute, itemsPerMinute } = ratesOf(peer, this.settings);
    const items = {
      key: `federation pushed items ${node}`,
      cost: Math.min(pending.seqs.length, itemsPerMinute),
      limit: itemsPerMinute,
    };
    const spent = await this.rateLimits.chargeOrFindExceeded(60_000, [
      { key: `federation pushes ${node}`, cost: 1, limit: requestsPerMinute },
      items,
    ]);
    if (spent) return spent.retryAfterSeconds * 1000;

    let outcomes: ItemOutcome[];
    let { takesBacklog } = state;
    let { chainEnd } = state.position;
    try {
      ({ outcomes, takesBacklog, chainEnd } = await this.client.push(
        target,
        pending.batchId,
        rows,
        lease.ended,
        chainEnd,
      ));
    } catch (error) {
      if (!(error instanceof RequestFailed)) throw error;
      if (lease.ended.aborted) return 'idle';
      await this.rateLimits.giveBack([items]);
      const isUnfit = error instanceof PeerHttpError && error.status === 413 && rows.length === 1;
      if (!isUnfit) return this.recover(state, rows.length, error, lease);
      outcomes = [
        {
          status: 'error',
          reason: 'payload_too_large',
          message: `The item was sent in a batch of its own, and ${error.message}.`,
        },
      ];
    }
    await this.directMessages.settle(rows, outcomes);
    await lease.transaction(async (transaction) => {
      await this.problems.record(transaction, peer, 'push', refusalsIn(rows, outcomes));
      await this.links.dropResend(transaction, state, pending.seqs);
      await this.links.addUndeliverable(
        transaction,
        state,
        countShared(rows.filter((_, index) => outcomes[index]?.status === 'error')),
      );
      await this.states.move(
        transaction,
        state,
        { after: pending.through, shrunk: state.position.shrunk, chainEnd },
        { answered: true, takesBacklog },
      );
    });
    await this.states.succeeded(peer, state);
    return 'more';
  }

  /**
   * Whether part of a stored batch must no longer be sent, because a message has ended or the peer's settings changed.
   */
  private async isWithdrawn(peer: FederationPeer, rows: LedgerRow[]): Promise<boolean> {
    const seqs = rows.flatMap(({ seq, audience }) => (audience === null ? seq : []));
    if (seqs.length < rows.length) {
      const open = new Set((await this.directMessages.signed(peer, rows.length)).map(({ seq }) => seq));
      return rows.some(({ seq }) => !open.has(seq));
    }
    if (seqs.length === 0) return false;
    return !peer.settings.push || (await this.ledger.find({ seqs, visibleTo: peer })).length < seqs.length;
  }

  private async recover(state: State, count: number, error: RequestFailed, lease: Lease): Promise<NextStep> {
    const { status, body, waitMs } = error instanceof PeerHttpError ? error : NO_ANSWER;
    const itemLimit =
      status === 429 && body.unit === 'items' && typeof body.limit === 'number' ? Math.floor(body.limit) : count;
    const fits = status === 413 || body.error === 'too_many_items' ? Math.ceil(count / 2) : Math.max(1, itemLimit);
    if (fits >= count) return (await this.states.pauseAfter(lease, state, `${error.message}.`, waitMs)).pauseMs;
    // This batch can never pass as it is, so a smaller one takes its place.
    await lease.transaction((transaction) =>
      this.states.move(transaction, state, {
        ...state.position,
        pending: undefined,
        shrunk: { size: fits, at: this.clock.steadyNow() },
      }),
    );
    return 'more';
  }
}
