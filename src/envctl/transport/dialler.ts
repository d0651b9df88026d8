import { LRUCache } from 'lru-cache';
import type { PanicService } from '../../peers/panic.service.js';
import { whyBarred } from '../../peers/peer.js';
import { backoffMs } from '../../wire/backoff.js';
import { messageOf } from '../../wire/errors.js';
import { maxEntries } from '../../wire/lru.js';
import { splitHostPort } from '../../wire/networks.js';
import type { EnvctlPeer } from '../envctl-peer.js';
import type { EnvctlSessionContext } from '../envctl-session.context.js';
import type { EnvctlSession } from '../envctl-session.js';
import { fingerprintOf, pubkeyHashOf } from '../wire/keys.js';
import { acceptsConnections, AnotherKey, NobodyListens } from './tls.js';

const JOB = 'Dialling envctl peers';
const ROUND_MS = 500;
const STEADY_MS = 10_000;
const MAX_NEARBY = 1000;

interface Target {
  /** The whole hash of a registered key, or the fingerprint that mDNS gave. */
  keyHashPrefix: string;
  addresses: string[];
  peer?: EnvctlPeer;
}

interface Attempts {
  targetState: string;
  /** `failures` counts all dials since the last steady link, and `refusals` the consecutive ones that were answered. */
  failures: number;
  refusals: number;
  reportedAt?: number;
  /** The address from mDNS that was last tried while the peer was connected. */
  probed?: string;
  notBefore: number;
  isUnderWay: boolean;
}

/** Daemons never redial, so the hub does. It never dials a peer that is connected: daemons ban for that. */
export class Dialler {
  private readonly attempts = new Map<string, Attempts>();
  private readonly nearby = new LRUCache<string, string>(maxEntries(MAX_NEARBY));
  /** The fingerprint that was last seen at each address that the hub has dialled. */
  private readonly occupants = new LRUCache<string, string>(maxEntries(MAX_NEARBY));
  private isRunning = false;

  constructor(
    private readonly context: EnvctlSessionContext,

    private readonly panic: PanicService,
    private readonly dial: (address: string, keyHashPrefix: string) => Promise<EnvctlSession>,
  ) {
    context.background.every(JOB, ROUND_MS, () => Promise.resolve(this.wake()));
    context.changes.listen(() => this.wake());
  }

  start(): void {
    this.isRunning = true;

    this.wake();
  }

  stop(): void {
    this.isRunning = false;
  }

  found(fingerprint: string, address: string): void {
    this.nearby.set(fingerprint, address);
    // The address may have changed hands again, but only this fingerprint is tried there.
    if (this.occupants.has(address)) this.occupants.set(address, fingerprint);
    this.wake();
  }

  /**
   * A network may reassign an address to another laptop, whose daemon bans the hub for dials meant for the last one.
   */
  private isTaken(address: string | undefined, fingerprint: string): boolean {
    const occupant = this.occupants.peek(address ?? '');
    return occupant !== undefined && occupant !== fingerprint;
  }

  private targets(): Map<string, Target> {
    const { auth, identity } = this.context;
    const targets = new Map<string, Target>();
    for (const peer of auth.registered()) {
      const fingerprint = fingerprintOf(peer.publicKey ?? '');
      const discovered = [this.nearby.peek(fingerprint), peer.settings.discoveredAddress];
      const known = [peer.settings.address, ...discovered.filter((address) => !this.isTaken(address, fingerprint))];
      targets.set(fingerprint, {
        peer,
        keyHashPrefix: pubkeyHashOf(peer.publicKey ?? ''),
        addresses: whyBarred(peer) ? [] : [...new Set(known.filter((each) => each !== undefined))],
      });
    }
    for (const [fingerprint, address] of this.nearby) {
      if (
        !targets.has(fingerprint) &&
        !this.isTaken(address, fingerprint) &&
        fingerprint !== fingerprintOf(identity.keys.key) &&
        auth.nameInTeams(fingerprint) !== undefined
      )
        targets.set(fingerprint, { keyHashPrefix: fingerprint, addresses: [address] });
    }
    return targets;
  }

  private wake(): void {
    if (!this.isRunning || this.panic.active) return;
    const { clock, links, peerRequests } = this.context;
    const targets = this.targets();
    for (const fingerprint of this.attempts.keys()) if (!targets.has(fingerprint)) this.attempts.delete(fingerprint);
    for (const [fingerprint, target] of targets) {
      const { peer, addresses } = target;
      const attempts = this.attempts.get(fingerprint) ?? {
        targetState: '',
        failures: 0,
        refusals: 0,
        notBefore: 0,
        isUnderWay: false,
      };
      this.attempts.set(fingerprint, attempts);
      // A new address or a new request from an operator resets the backoff.
      const targetState = [...addresses, ...peerRequests.of(peer?.id).map(({ id }) => id)].join();
      if (attempts.targetState !== targetState)
        Object.assign(attempts, { targetState, failures: 0, refusals: 0, notBefore: 0, reportedAt: undefined });
      if (peer && links.of(peer.id)) this.learnAddress(peer, this.nearby.peek(fingerprint), attempts);
      if (addresses.length === 0 || attempts.isUnderWay || attempts.notBefore > clock.elapsed()) continue;
      if (!peer || !links.of(peer.id)) void this.attempt(fingerprint, target, attempts);
    }
  }

  /**
   * Stores the address at which mDNS found a peer that dialled the hub. After a join, the hub closes the connection to
   * get a new handshake only if it has an address to dial. So this first checks that no firewall blocks the address.
   */
  private learnAddress(peer: EnvctlPeer, address: string | undefined, attempts: Attempts): void {
    const { links, auth, background, settings, clock } = this.context;
    if (!address || attempts.isUnderWay || [attempts.probed, peer.settings.discoveredAddress].includes(address)) return;
    const target = splitHostPort(address);
    if (!target || target.host !== links.of(peer.id)?.connection.address) return;
    attempts.probed = address;
    void acceptsConnections(target, settings.handshakeSeconds, clock).then(async (isOpen) => {
      if (isOpen && this.isRunning) await background.run('Storing an address', () => auth.remember(peer, address));
    });
  }

  private async attempt(
    fingerprint: string,
    { addresses, keyHashPrefix, peer }: Target,
    attempts: Attempts,
  ): Promise<void> {
    const { clock, auth, background } = this.context;
    const address = addresses[attempts.failures % addresses.length] ?? '';
    const began = clock.elapsed();
    let wasAnswered = true;
    attempts.isUnderWay = true;
    try {
      const session = await this.dial(address, keyHashPrefix);
      this.occupants.set(address, fingerprint);
      const linked = (await session.greeted) && auth.peerWith(session.key);
      if (linked && this.nearby.peek(fingerprint) === address)
        await background.run('Storing an address', () => auth.remember(linked, address));
      await session.closed;
      if (linked && clock.elapsed() - began > STEADY_MS)
        Object.assign(attempts, { failures: 0, refusals: 0, reportedAt: undefined });
    } catch (error) {
      if (error instanceof AnotherKey) this.occupants.set(address, error.fingerprint);
      wasAnswered = !(error instanceof NobodyListens);
      this.report(`Dialling ${address} failed: ${messageOf(error)}.`, peer, attempts, wasAnswered);
    }
    attempts.failures++;
    // With several addresses, one that is dead says nothing about the others.
    if (wasAnswered) attempts.refusals++;
    else if (addresses.length === 1) attempts.refusals = 0;
    attempts.notBefore = clock.elapsed() + this.pauseMs(attempts, wasAnswered);
    attempts.isUnderWay = false;
  }

  /**
   * A laptop may be awake only briefly, and an unanswered dial does no harm, so those pauses stay short. A daemon that
   * answers may still count the hub as connected for 30 s, and bans it at the fifth dial, so those pauses grow
   * fourfold. Their maximum gets no jitter, as a daemon forgets failed dials only after a full minute.
   */
  private pauseMs({ failures, refusals }: Attempts, wasAnswered: boolean): number {
    const { maxRedialSeconds, absentRedialSeconds } = this.context.settings;
    const maxSeconds = wasAnswered ? maxRedialSeconds : Math.min(absentRedialSeconds, maxRedialSeconds);
    const doublings = wasAnswered ? 2 * refusals - 1 : failures;
    const policy = { firstMs: 1000, maxMs: maxSeconds * 1000 };
    const longest = backoffMs(doublings, { ...policy, jitter: 0 });
    return wasAnswered && longest === policy.maxMs ? longest : backoffMs(doublings, { ...policy, jitter: 0.5 });
  }

  /** A laptop that is asleep is dialled often, and reported seldom. */
  private report(detail: string, peer: EnvctlPeer | undefined, attempts: Attempts, wasAnswered: boolean): void {
    const { clock, settings, audit } = this.context;
    const sinceReport = clock.elapsed() - (attempts.reportedAt ?? -Infinity);
    if (!this.isRunning || (!wasAnswered && sinceReport < settings.maxRedialSeconds * 1000)) return;
    attempts.reportedAt = clock.elapsed();
    audit.refused({ action: 'envctl.dial', reason: 'dial_failed', detail, peerId: peer?.id });
  }
}
