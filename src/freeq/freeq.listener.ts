import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import pLimit from 'p-limit';
import { BackgroundService } from '../database/background.service.js';
import { type Lease, LeaseService } from '../database/lease.service.js';
import { type NextStep, KeyedWorkers } from '../database/keyed-workers.js';
import { LeasedPort } from '../links/leased-port.js';
import { whyBarred } from '../peers/peer.js';
import { untilAborted } from '../wire/async.js';
import { backoffMs } from '../wire/backoff.js';
import { isLoopback } from '../wire/networks.js';
import { ChannelsService } from './channels.service.js';
import { DidResolverService } from './did-resolver.service.js';
import type { FreeqPeerSettings } from './freeq-peer.js';
import { FREEQ } from './freeq.settings.js';
import { FreeqIdentityService } from './freeq-identity.service.js';
import { loadIroh, QuicEndpoint } from './iroh.js';
import { type EndpointState, FreeqSessionContext } from './freeq-session.context.js';
import { ROTATED } from './freeq-session.js';
import { ConnectionManager } from './connection-manager.js';
import { NicksService } from './nicks.service.js';
import { hasRelay } from './reachability.js';
import { Signer } from './wire/signing.js';

/** A key can have only one endpoint, so Freeq runs on the replica that holds its lease. */
@Injectable()
export class FreeqListener implements OnApplicationBootstrap, OnModuleDestroy {
  private bound?: { connections: ConnectionManager; lease: Lease; seed: string };
  private leaseState?: { lease: Lease } & Pick<EndpointState, 'rules' | 'nicks'>;
  private port?: number;
  private readonly dialFailures = new Map<string, number>();
  private readonly dialler?: KeyedWorkers;
  private readonly leased?: LeasedPort;

  constructor(
    private readonly context: FreeqSessionContext,
    private readonly identity: FreeqIdentityService,
    private readonly channels: ChannelsService,
    private readonly nicks: NicksService,
    private readonly resolver: DidResolverService,
    leases: LeaseService,
    background: BackgroundService,
  ) {
    if (context.settings.port === 'off') return;
    loadIroh();
    const dialled = context.registry.follow<FreeqPeerSettings>(
      FREEQ,
      ({ settings }) => settings.address !== undefined || settings.discover === true,
    );
    const dialler = new KeyedWorkers(
      { name: FREEQ, keys: () => dialled, step: (id, lease) => this.dial(id, lease) },
      leases,
      background,
      context.clock,
    );
    this.dialler = dialler;
    const leased = new LeasedPort(FREEQ, leases, background, (lease) => this.applyLease(lease));
    this.leased = leased;
    identity.onLoad(() => void leased.review());
    resolver.onChange((did) => this.bound?.connections.checkDid(did));
    context.registry.onChange((id, peer) => {
      if (!peer) this.leaveRemovedPeers();
      this.dialFailures.delete(id);
      if (dialled.has(id)) dialler.wake(id, { hurry: true });
    });
  }

  async onApplicationBootstrap(): Promise<void> {
    if (!this.leased) return;
    await this.leased.start();
    if (this.context.registry.allOf(FREEQ).length === 0)
      this.context.log.warn('Freeq is on, but no Freeq peer has been added, so nobody is admitted.');
  }

  async onModuleDestroy(): Promise<void> {
    await this.leased?.stop();
  }

  private async applyLease(lease: Lease | undefined): Promise<void> {
    const next = this.identity.seeds?.next;
    if (this.bound && lease === this.bound.lease && next) {
      await this.bound.connections.announceRotation(new Signer(next).id);
      await this.identity.promote(lease, next);
    }
    const seed = this.identity.seeds?.current;
    if (this.bound && (lease !== this.bound.lease || seed !== this.bound.seed))
      await this.unbind(lease === this.bound.lease);
    if (!this.bound && lease && seed) await this.bind(lease, seed);
    this.dialler?.wakeAll();
  }

  private async unbind(isRotation: boolean): Promise<void> {
    const closing = this.bound?.connections.close(isRotation ? ROTATED : undefined);
    this.bound = undefined;
    await closing;
  }

  /** Another replica may have held the lease meanwhile, so all that this one remembers is loaded again. */
  private async takeOver(lease: Lease): Promise<Pick<EndpointState, 'rules' | 'nicks'>> {
    if (this.leaseState?.lease === lease) return this.leaseState;
    this.resolver.forgetAll();
    this.leaseState = { lease, rules: await this.channels.takeOver(lease), nicks: await this.nicks.takeOver(lease) };
    this.leaveRemovedPeers();
    return this.leaseState;
  }

  private leaveRemovedPeers(): void {
    this.leaseState?.rules.removeWhere(({ via }) => via !== undefined && !this.context.registry.withIdentity(via));
  }

  private async bind(lease: Lease, seed: string): Promise<void> {
    const { settings, hubSettings, log } = this.context;
    const { host = hubSettings.host, relays, relayUrl } = settings;
    const { rules, nicks } = await this.takeOver(lease);
    const port = this.port ?? Number(settings.port);
    const binding = { seedHex: seed, host, port, relays, relayUrl };
    const endpoint = await QuicEndpoint.bind(binding, this.leased?.isStarting ? 5 : 20);
    const endpointState = {
      signer: new Signer(seed),
      rules,
      nicks,
      store: () => Promise.all([this.channels.flush(), this.nicks.flush()]),
      dedups: new Map(),
      inTurn: pLimit(1),
    };
    this.port = endpoint.port;
    this.bound = {
      connections: new ConnectionManager(endpoint, endpointState, this.context, (id) => this.dialler?.wake(id)),
      lease,
      seed,
    };
    log.info(
      `Freeq peers connect to ${host} UDP port ${endpoint.port}, and know this hub as ${endpointState.signer.id}`,
    );
    if (isLoopback(host) && !hasRelay(settings))
      log.info('Freeq is bound to loopback. For peers on other machines, set HANDFAST_FREEQ_HOST=0.0.0.0.');
  }

  /** The pause doubles from a second, and starts afresh only after a full handshake. */
  private async dial(id: string, lease: Lease): Promise<NextStep> {
    const { registry, links, panic, allowlist, audit, settings } = this.context;
    const peer = registry.of<FreeqPeerSettings>(FREEQ, id);
    const connections = this.bound?.connections;
    if (links.of(id)) this.dialFailures.delete(id);
    if (
      !peer ||
      !connections ||
      links.of(id) ||
      whyBarred(peer) ||
      panic.active ||
      !(peer.settings.address ?? (peer.settings.discover && hasRelay(settings)))
    )
      return 'idle';

    const failures = (this.dialFailures.get(id) ?? 0) + 1;
    let failure: string | undefined = 'its DID gives no key';
    // A dial cannot be given a timeout, and a dead address takes half a minute.
    for (const endpointId of await allowlist.idsOf(peer, failures > 1)) {
      if (failure !== undefined && !links.of(id))
        failure = await untilAborted(connections.dial(peer, endpointId), lease.ended);
    }
    const isLinked = failure === undefined || links.of(id);
    this.dialFailures.set(id, isLinked ? 0 : failures);
    if (!isLinked)
      audit.refused({
        action: 'freeq.dial',
        reason: 'dial_failed',
        detail: `Dialling ${peer.settings.address ?? 'it'} failed: ${failure ?? ''}.`,
        peerId: id,
      });
    return backoffMs(isLinked ? 1 : failures, { firstMs: 1000, maxMs: settings.maxRedialSeconds * 1000, jitter: 0 });
  }
}
