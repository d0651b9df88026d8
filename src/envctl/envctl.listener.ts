import { createServer, type Socket } from 'node:net';
import { connect, type SecureContext, TLSSocket } from 'node:tls';
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { type Lease, LeaseService } from '../database/lease.service.js';
import { listen } from '../http/listen.js';
import { LeasedPort } from '../links/leased-port.js';
import { SHUTDOWN } from '../links/link.js';
import { LogService } from '../observability/log.service.js';
import { PanicService, PANIC } from '../peers/panic.service.js';
import { ENVCTL } from './envctl.settings.js';
import type { Denial } from '../wire/authority.js';
import { messageOf } from '../wire/errors.js';
import { joinHostPort, parseAddress, remoteAddressOf, splitHostPort } from '../wire/networks.js';
import { EnvctlSessionContext } from './envctl-session.context.js';
import { fingerprintOf, pubkeyHashOf } from './wire/keys.js';
import { Dialler } from './transport/dialler.js';
import { ConnectionLimiter } from './transport/connection-limiter.js';
import { Discovery } from './transport/mdns.js';
import { EnvctlSession } from './envctl-session.js';
import { AnotherKey, provenKey, secureContextFor } from './transport/tls.js';

const CROSSED_DIALS: Denial = {
  reason: 'crossed_dials',
  detail: 'The hub and the daemon dialled each other at once, so the hub dials again.',
};

/** Owns envctl's sockets. Only the replica that holds the lease opens them, as a daemon bans a key that connects twice. */
@Injectable()
export class EnvctlListener implements OnApplicationBootstrap, OnModuleDestroy {
  private readonly server = createServer((socket) => void this.accept(socket));
  private readonly securing = new Set<TLSSocket>();
  private readonly sessions = new Set<EnvctlSession>();
  private readonly dialled = new WeakSet<EnvctlSession>();
  private readonly limiter: ConnectionLimiter;
  private readonly dialler?: Dialler;
  private secureContext?: SecureContext;
  private discovery?: Discovery;
  private port?: number;
  private boundUnder?: Lease;
  private readonly leased?: LeasedPort;

  constructor(
    private readonly context: EnvctlSessionContext,
    private readonly log: LogService,
    panic: PanicService,

    leases: LeaseService,
  ) {
    this.limiter = new ConnectionLimiter(context.settings, context.clock, () => this.evictOldestStranger());
    if (!context.identity.isOn) return;
    this.dialler = new Dialler(context, panic, (address, keyHashPrefix) => this.dial(address, keyHashPrefix));
    this.leased = new LeasedPort(ENVCTL, leases, context.background, (lease) => this.applyLease(lease));
    panic.onChange(() => {
      if (panic.active) for (const stranger of this.strangers()) void stranger.close(PANIC);
    });
  }

  async onApplicationBootstrap(): Promise<void> {
    const { leased } = this;
    const { identity, clock, background } = this.context;
    if (!leased) return;
    this.secureContext = await secureContextFor(identity.keys, identity.name, clock);
    await leased.start();
    background.every('Tending the envctl port', 5000, () => {
      this.limiter.forgetIdle();
      return leased.review();
    });
  }

  async onModuleDestroy(): Promise<void> {
    await this.leased?.stop();
  }

  private async applyLease(lease: Lease | undefined): Promise<void> {
    if (this.boundUnder && this.boundUnder !== lease) await this.unbind();
    if (!this.boundUnder && lease) await this.bind(lease);
  }

  private async bind(lease: Lease): Promise<void> {
    const { settings, hubSettings } = this.context;
    const { host = hubSettings.host } = settings;
    this.port = await listen(this.server, {
      host,
      port: this.port ?? Number(settings.port),
      setting: 'HANDFAST_ENVCTL_PORT',
    });
    this.boundUnder = lease;
    this.log.info(`envctl daemons connect to ${host} port ${this.port}`);
    this.dialler?.start();
    if (settings.mdns)
      this.discovery = await Discovery.start(
        this.context,
        { host, port: this.port },
        this.log,
        (fingerprint, address) => this.dialler?.found(fingerprint, address),
      );
  }

  private async unbind(): Promise<void> {
    this.boundUnder = undefined;
    this.dialler?.stop();
    this.server.close();
    for (const socket of this.securing) socket.destroy();
    await Promise.all([this.discovery?.stop(), ...[...this.sessions].map((session) => session.close(SHUTDOWN))]);
  }

  private strangers(): EnvctlSession[] {
    return [...this.sessions].filter(({ peerId, isOpen }) => peerId === undefined && isOpen);
  }

  private evictOldestStranger(): boolean {
    const [oldest] = this.strangers();
    void oldest?.close({
      reason: 'too_many_sockets',
      detail: 'The connection limit was reached, so the hub closed this connection, whose caller is in no team.',
    });
    return oldest !== undefined;
  }

  private async accept(raw: Socket): Promise<void> {
    const address = remoteAddressOf(raw);
    const entry = this.limiter.enter(address);
    if (typeof entry !== 'function') {
      raw.destroy();
      return this.context.audit.refused({ action: 'envctl.handshake', ...entry, address });
    }
    const socket = new TLSSocket(raw, {
      isServer: true,
      secureContext: this.secureContext,
      requestCert: true,
      rejectUnauthorized: false,
    }).once('close', entry);
    try {
      const session = await this.secure(socket, '');
      this.limiter.handshakeEnded(address, await session.greeted);
    } catch (error) {
      this.limiter.handshakeEnded(address, false);
      if (this.boundUnder)
        this.context.audit.refused({
          action: 'envctl.handshake',
          reason: 'tls_failed',
          detail: `TLS failed: ${messageOf(error)}.`,
          address,
        });
    }
  }

  private dial(address: string, keyHashPrefix: string): Promise<EnvctlSession> {
    return this.secure(
      connect({ ...splitHostPort(address), secureContext: this.secureContext, rejectUnauthorized: false }),
      keyHashPrefix,
    );
  }

  /**
   * When the hub and a daemon dial each other at once, the daemon may remember the connection that the hub closes. It
   * would then answer on the other, but send nothing of its own, such as a request to join. So this closes both.
   */
  private async endIfCrossed(session: EnvctlSession): Promise<void> {
    const isOpposite = (other: EnvctlSession) => this.dialled.has(other) !== this.dialled.has(session);
    const rival = [...this.sessions].find(
      (other) => other.key === session.key && other.isOpen && other.isHandshaking && isOpposite(other),
    );
    if (!rival) return;
    const greeted = await Promise.all([session.greeted, rival.greeted]);
    if (greeted.includes(true) && !session.isHub && !rival.isHub)
      await Promise.all([session.close(CROSSED_DIALS), rival.close(CROSSED_DIALS)]);
  }

  /** Only the connection's own address is named, which tells a stranger nothing new. */
  private addressSeenFrom({ localAddress = '' }: TLSSocket): string | undefined {
    const local = parseAddress(localAddress);
    const bound = this.server.address();
    if (!local || !bound || typeof bound === 'string') return undefined;
    const listening = ['::', local.toString(), ...(local.kind() === 'ipv4' ? ['0.0.0.0'] : [])];
    return listening.includes(bound.address) ? joinHostPort(local.toString(), bound.port) : undefined;
  }

  /** `keyHashPrefix` pins the key: its hash has to begin like that. */
  private async secure(socket: TLSSocket, keyHashPrefix: string): Promise<EnvctlSession> {
    this.securing.add(socket);
    const key = await provenKey(socket, this.context.settings.handshakeSeconds, this.context.clock).finally(() =>
      this.securing.delete(socket),
    );
    if (!this.boundUnder || !pubkeyHashOf(key).startsWith(keyHashPrefix)) {
      socket.destroy();
      throw new AnotherKey(fingerprintOf(key));
    }
    const session = new EnvctlSession(socket, key, this.context, this.addressSeenFrom(socket));
    if (keyHashPrefix) this.dialled.add(session);
    void this.endIfCrossed(session);
    this.sessions.add(session);
    void session.closed.then(() => this.sessions.delete(session));
    return session;
  }
}
