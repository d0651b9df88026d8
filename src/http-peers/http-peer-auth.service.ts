import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { AuditService, type RefusalStage } from '../audit/audit.service.js';
import { HubClock } from '../config/hub-clock.js';
import { HubSettings } from '../config/hub.settings.js';
import { AccessSyncService } from '../database/access-sync.service.js';
import { Problem } from '../http/problem.js';
import { isUsable } from '../keys/keyring.service.js';
import { PresenceEventsService } from '../links/presence-events.service.js';
import { PANIC, PanicService } from '../peers/panic.service.js';
import { PeerAccessService } from '../peers/peer-access.service.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import { type Peer, REMOVED, whyBarred } from '../peers/peer.js';
import { PresenceService } from '../peers/presence.service.js';
import { AccessLost, type Denial, type Publisher } from '../wire/authority.js';
import { maxEntries } from '../wire/lru.js';
import { RateWindow } from '../wire/rates.js';
import { ONLINE_SECONDS } from './http-peers.driver.js';
import { HTTP } from './http-peers.settings.js';

const KEY_INVALID: Denial = {
  reason: 'key_invalid',
  detail: 'The secret is unknown, or is no longer in use. Ask an admin for a new one.',
};
/** A peer that was seen this recently is already online, so its request need not wait for the new time to be stored. */
const STILL_ONLINE_MS = (ONLINE_SECONDS * 1000) / 2;

/** A peer that has shown its secret. */
export interface HttpCaller {
  peer: Peer;
  keySerial: number;
  address: string;
}

export function problemOf({ reason, detail }: Denial): Problem {
  if (reason === PANIC.reason) return new Problem(503, reason, detail, { retryAfterSeconds: 5 });
  return new Problem(['forbidden', 'peer_disabled'].includes(reason) ? 403 : 401, reason, detail);
}

/** Finds the peer behind a bearer secret, and authorises it again whenever that is needed. */
@Injectable()
export class HttpPeerAuthService {
  private readonly failures: RateWindow;
  private readonly arrivals = new LRUCache<string, { at: number; stored: Promise<unknown> }>(maxEntries(100_000));

  constructor(
    private readonly registry: PeerRegistryService,
    private readonly access: AccessSyncService,
    private readonly peerAccess: PeerAccessService,
    private readonly panic: PanicService,
    private readonly presence: PresenceService,
    private readonly presenceEvents: PresenceEventsService,
    private readonly audit: AuditService,
    private readonly clock: HubClock,
    settings: HubSettings,
  ) {
    this.failures = new RateWindow(clock, settings.authFailuresPerMinute, 60_000);
  }

  /** Authenticates against this replica's cache, so call `confirm` before any answer that involves no append. */
  async authenticate(secret: string, address: string): Promise<HttpCaller> {
    const find = () => this.registry.holdersOf<Peer['settings']>(HTTP, Buffer.from(secret))[0];
    const retryAfterSeconds = Math.ceil(this.failures.blockedForMs(address) / 1000);
    const held = retryAfterSeconds > 0 ? find() : await this.registry.lookUp(find);
    if (!held) {
      this.failures.count(address);
      const detail = `Too many wrong secrets came from this address. Try again in ${retryAfterSeconds} s.`;
      throw this.refuse(
        { address },
        retryAfterSeconds > 0
          ? new Problem(429, 'too_many_failures', detail, { retryAfterSeconds })
          : problemOf(KEY_INVALID),
      );
    }
    const caller = { peer: held.peer, keySerial: held.key.serial, address };
    if (this.whyRefused(caller)) await this.access.confirm();
    const denial = this.whyRefused(caller);
    if (denial) throw this.refuse(caller, problemOf(denial));
    await this.seen(caller.peer);
    return caller;
  }

  /** Throws unless the peer still has access, taking into account all that was committed before this call. */
  async confirm(caller: HttpCaller): Promise<void> {
    await this.access.confirm();
    this.check(caller);
  }

  /** Like `confirm`, but uses only this replica's cache. */
  check(caller: HttpCaller): void {
    const denial = this.whyRefused(caller);
    if (denial) throw new AccessLost(denial);
  }

  publisherFor(caller: HttpCaller): Publisher {
    return this.peerAccess.publisherFor(caller.peer, { whyProofFails: (peer) => this.whyKeyFails(peer, caller) });
  }

  async seen(peer: Peer): Promise<void> {
    const { identity } = peer;
    const now = this.clock.elapsed();
    let arrival = this.arrivals.get(identity);
    if (arrival && now - arrival.at < STILL_ONLINE_MS) this.presence.seen(peer);
    else {
      const stored = this.presence.seenNow(peer).then(() => this.presenceEvents.report({ identity, online: true }));
      this.arrivals.set(identity, (arrival = { at: now, stored }));
      stored.catch(() => this.arrivals.delete(identity));
    }
    await arrival.stored;
  }

  /** Audits the problem, and returns it. */
  refuse({ peer, address }: { peer?: Peer; address: string }, problem: Problem, stage?: RefusalStage): Problem {
    this.audit.refused({
      action: 'http.request',
      stage,
      reason: problem.code,
      detail: problem.message,
      peerId: peer?.id,
      address,
    });
    return problem;
  }

  private whyRefused(caller: HttpCaller): Denial | undefined {
    const peer = this.registry.withIdentity(caller.peer.identity);
    if (!peer) return REMOVED;
    return whyBarred(peer) ?? this.whyKeyFails(peer, caller) ?? (this.panic.active ? PANIC : undefined);
  }

  private whyKeyFails({ keys }: Peer, { keySerial }: HttpCaller): Denial | undefined {
    return keys.some((key) => key.serial === keySerial && isUsable(key, this.clock.latest())) ? undefined : KEY_INVALID;
  }
}
