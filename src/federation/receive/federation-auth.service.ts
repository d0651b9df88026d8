import { Injectable } from '@nestjs/common';
import { HubClock } from '../../config/hub-clock.js';
import { AccessSyncService } from '../../database/access-sync.service.js';
import { isUsable, type SharedKey } from '../../keys/keyring.service.js';
import { RateLimitService } from '../../peers/rate-limit.service.js';
import { PanicService, PANIC } from '../../peers/panic.service.js';
import { REMOVED, whyBarred } from '../../peers/peer.js';
import { PeerRegistryService } from '../../peers/peer-registry.service.js';
import type { Charge } from '../../peers/prefetched-allowances.js';
import type { Denial } from '../../wire/authority.js';
import { Tally } from '../../wire/collections.js';
import { RateWindow } from '../../wire/rates.js';
import { sameSecret } from '../../wire/secrets.js';
import {
  FEDERATION_KEY_KIND,
  type FederationPeer,
  type FederationPeerSettings,
  SHARED_PEER,
} from '../federation-peer.js';
import { FEDERATION, FederationSettings, ratesOf } from '../federation.settings.js';
import { Refusal } from '../wire/refusal.js';

const WINDOW_SECONDS = 60;

export interface Sender {
  peer: FederationPeer;
  key: SharedKey;
}

/** The caller learns only that its key is not valid. The audit log gets the cause. */
export class Unauthorized extends Refusal {
  constructor(
    readonly denial: Denial,
    readonly peerId?: string,
  ) {
    super(401, 'unauthorized', 'Invalid federation key');
  }
}

/** Who a request is from, and whether it fits that peer's limits. */
@Injectable()
export class FederationAuthService {
  private readonly inFlight = new Tally();
  private readonly bytesRead: RateWindow;

  constructor(
    private readonly access: AccessSyncService,
    private readonly panic: PanicService,
    private readonly registry: PeerRegistryService,
    private readonly rateLimits: RateLimitService,
    private readonly settings: FederationSettings,
    private readonly clock: HubClock,
  ) {
    this.bytesRead = new RateWindow(clock, Infinity, WINDOW_SECONDS * 1000);
  }

  async identify(presented: string | undefined): Promise<Sender> {
    this.checkPanic();
    if (!presented)
      throw new Unauthorized({ reason: 'key_missing', detail: 'The request had no X-Federation-Key header.' });
    const bytes = FEDERATION_KEY_KIND.decode(presented);
    const holder = () => {
      const holders = bytes ? this.registry.holdersOf<FederationPeerSettings>(FEDERATION, bytes) : [];
      const matching = holders.filter(({ key }) => sameSecret(key.secret, presented));
      return matching.find(({ key }) => isUsable(key, this.clock.latest())) ?? matching[0];
    };
    const sender = bytes && (await this.registry.lookUp(holder));
    if (!sender)
      throw new Unauthorized({
        reason: 'key_unknown',
        detail: "X-Federation-Key matches no peer's key. Keys are case-sensitive.",
      });
    return this.recheck(sender);
  }

  /** Checks the sender again against the database. Use it before an answer that involves no append. */
  async confirm(sender: Sender): Promise<Sender> {
    await this.access.confirm();
    return this.recheck(sender);
  }

  /** Checks the sender again against this replica's cache. */
  recheck(sender: Sender): Sender {
    this.checkPanic();
    const peer = this.registry.withIdentity<FederationPeerSettings>(sender.peer.identity);
    const key = peer?.keys.find(({ serial }) => serial === sender.key.serial);
    if (!peer || !key) throw new Unauthorized(REMOVED, sender.peer.id);
    const barred = whyBarred(peer);
    if (barred) throw new Unauthorized(barred, peer.id);
    if (!isUsable(key, this.clock.latest())) {
      throw new Unauthorized(
        {
          reason: 'key_retired',
          detail: `The peer still uses key ${key.id}, which is no longer valid. Give it the current one.`,
        },
        peer.id,
      );
    }
    return { peer, key };
  }

  /** The slot is taken before the body is read, so that the limit on slots also bounds memory. */
  async inBatchSlot<Result>({ id }: FederationPeer, work: () => Promise<Result>): Promise<Result> {
    const { maxConcurrentBatches, maxConcurrentTotal } = this.settings;
    const own = this.inFlight.of(id);
    if (own >= maxConcurrentBatches || this.inFlight.total >= maxConcurrentTotal) {
      const limit = own >= maxConcurrentBatches ? maxConcurrentBatches : maxConcurrentTotal;
      throw new Refusal(
        429,
        'too_many_concurrent_batches',
        `${limit} batches are under way already. Wait for their answers.`,
        { limit, retry_after: 1 },
      );
    }
    const leave = this.inFlight.add(id);
    return work().finally(leave);
  }

  /**
   * A malformed or repeated batch has to be parsed before it can be told from a new one, and the rate limits do not
   * count it. So the bytes read from a peer have a separate limit: twice what its rate limit could let through in a
   * minute.
   */
  async readWithinBudget(peer: FederationPeer, read: () => Promise<string>): Promise<string> {
    const { maxBodyBytes, sharedNodes } = this.settings;
    const budget =
      2 * maxBodyBytes * ratesOf(peer, this.settings).requestsPerMinute * (peer.id === SHARED_PEER ? sharedNodes : 1);
    const seconds = Math.ceil(this.bytesRead.blockedForMs(peer.identity, budget) / 1000);
    if (seconds > 0) {
      throw new Refusal(
        429,
        'rate_limit_exceeded',
        `Too many large batches were malformed or repeated. Try again in ${seconds} s.`,
        { retry_after: seconds },
      );
    }
    const text = await read();
    this.bytesRead.count(peer.identity, text.length);
    return text;
  }

  /** Returns the charges, in case they have to be given back. */
  async chargeBatch(peer: FederationPeer, senderId: string, itemCount: number): Promise<Charge[]> {
    const { requestsPerMinute, itemsPerMinute } = ratesOf(peer, this.settings);
    const chargesFor = (owner: string, nodes: number) => [
      { unit: 'requests', key: `federation requests ${owner}`, cost: 1, limit: requestsPerMinute * nodes },
      ...(itemCount > 0
        ? [{ unit: 'items', key: `federation items ${owner}`, cost: itemCount, limit: itemsPerMinute * nodes }]
        : []),
    ];
    const isShared = peer.id === SHARED_PEER;
    const owner = peer.identity;
    const charges = [
      ...(isShared ? chargesFor(`${owner} ${senderId}`, 1) : []),
      ...chargesFor(owner, isShared ? this.settings.sharedNodes : 1),
    ];
    await this.charge(charges);
    return charges;
  }

  chargePull({ identity }: FederationPeer): Promise<void> {
    return this.charge([
      { unit: 'pulls', key: `federation pulls ${identity}`, cost: 1, limit: this.settings.pullsPerMinute },
    ]);
  }

  private checkPanic(): void {
    if (this.panic.active) throw new Refusal(503, PANIC.reason, PANIC.detail);
  }

  private async charge(charges: { unit: string; key: string; cost: number; limit: number }[]): Promise<void> {
    const refused = await this.rateLimits.chargeOrFindExceeded(WINDOW_SECONDS * 1000, charges);
    if (!refused) return;
    const { unit, cost, limit, retryAfterSeconds } = refused;
    const remedy = cost > limit ? 'This batch alone is larger, so split it' : `Try again in ${retryAfterSeconds} s`;
    throw new Refusal(
      429,
      'rate_limit_exceeded',
      `The limit is ${limit} ${unit} a minute. ${remedy}, or have the peer's ${unit}PerMinute raised.`,
      {
        limit,
        unit,
        window_seconds: WINDOW_SECONDS,
        retry_after: retryAfterSeconds,
      },
    );
  }
}
