import { isIPv4, isIPv6 } from 'node:net';
import { hostname, networkInterfaces } from 'node:os';
import type { Bonjour, Browser, Service } from 'bonjour-service';
import type { LogService } from '../../observability/log.service.js';
import { finishesWithin } from '../../wire/async.js';
import type { Cancel } from '../../wire/clock.js';
import { messageOf } from '../../wire/errors.js';
import { isJsonObject } from '../../wire/json-text.js';
import { joinHostPort, parseAddress } from '../../wire/networks.js';
import type { EnvctlSessionContext } from '../envctl-session.context.js';
import { fingerprintOf } from '../wire/keys.js';

const TYPE = 'envctl';
const MAX_TEAMS_BYTES = 200;
const GOODBYE_MS = 500;

type Found = (fingerprint: string, address: string) => void;

interface Listener {
  host: string;
  port: number;
}

/** A link-local address cannot be dialled without its interface, which mDNS does not give. */
function isDiallable(address: string): boolean {
  return isIPv4(address) || (isIPv6(address) && parseAddress(address)?.range() !== 'linkLocal');
}

/** Options for one IPv4 socket and, if the hub listens on IPv6, for one socket on each interface that has IPv6. */
function socketOptionsFor({ host }: Listener): object[] {
  const hasIPv6 = ([, addresses = []]: [string, { family: string; internal: boolean }[] | undefined]) =>
    addresses.some(({ family, internal }) => family === 'IPv6' && !internal);
  const interfaces = isIPv6(host) ? Object.entries(networkInterfaces()).filter(hasIPv6) : [];
  return [{}, ...interfaces.map(([name]) => ({ type: 'udp6', ip: 'ff02::fb', interface: `::%${name}`, bind: '::' }))];
}

/** Advertises the hub on the local network, and looks for others. */
export class Discovery {
  private browsers: Browser[] = [];
  private readonly cancels: Cancel[] = [];
  private advertisedTeams?: string;
  private isStopped = false;

  private constructor(
    private readonly sockets: Bonjour[],
    private readonly context: EnvctlSessionContext,
    private readonly listener: Listener,
    private readonly found: Found,
  ) {}

  static async start(
    context: EnvctlSessionContext,
    listener: Listener,
    log: LogService,
    found: Found,
  ): Promise<Discovery> {
    const { Bonjour } = (await import('bonjour-service')).default;
    const failed = (error: unknown) => log.warn(`mDNS does not work: ${messageOf(error)}`);
    const sockets = socketOptionsFor(listener).map((options) => {
      const bonjour = new Bonjour(options, failed);
      // The library hands only some of its socket's errors to that callback, and the others would end the process.
      (bonjour as unknown as { server: { mdns: NodeJS.EventEmitter } }).server.mdns.on('error', failed);
      return bonjour;
    });
    const discovery = new Discovery(sockets, context, listener, found);
    await discovery.advertise();
    discovery.browse();
    discovery.cancels.push(
      context.clock.every(context.settings.browseSeconds * 1000, () => discovery.browse()),
      context.changes.listen(() => void context.background.run('Advertising in mDNS', () => discovery.advertise())),
    );
    return discovery;
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    for (const cancel of this.cancels) cancel();
    for (const browser of this.browsers) browser.stop();
    await this.withdraw();
    for (const socket of this.sockets) socket.destroy();
  }

  /** Publishes the hub's records, and again whenever its list of teams changes. */
  private async advertise(): Promise<void> {
    const { identity } = this.context;
    const teams = this.teamList();
    if (teams === this.advertisedTeams) return;
    this.advertisedTeams = teams;
    await this.withdraw();
    if (this.isStopped || teams !== this.advertisedTeams) return;
    const fingerprint = fingerprintOf(identity.keys.key);
    const label = `${identity.name}-${hostname()}`
      .toLowerCase()
      .replace(/[^a-z0-9-]/g, '')
      .slice(0, 50);
    const name = `${label}-${fingerprint.slice(0, 8)}`;
    for (const socket of this.sockets)
      socket.publish({
        name,
        host: `${name}.local`,
        type: TYPE,
        port: this.listener.port,
        txt: { fp: fingerprint, name: identity.name, v: '1', ...(teams ? { teams } : {}) },
        disableIPv6: !isIPv6(this.listener.host),
        probe: false,
      });
  }

  private async withdraw(): Promise<void> {
    const goodbyes = this.sockets.map((socket) => new Promise((resolve) => socket.unpublishAll(resolve)));
    await finishesWithin(GOODBYE_MS, Promise.all(goodbyes));
  }

  /** As many whole names as fit into the record. */
  private teamList(): string {
    const { settings, teams, identity } = this.context;
    const live = settings.mdnsTeams ? teams.of(identity.keys.key).filter(({ chain }) => !chain.dissolved) : [];
    const names = live.map(({ name }) => name).sort();
    while (Buffer.byteLength(names.join()) > MAX_TEAMS_BYTES) names.pop();
    return names.join();
  }

  /** Starts new browsers each time, so that departed hosts are forgotten and changed addresses are seen. */
  private browse(): void {
    for (const browser of this.browsers) browser.stop();
    this.browsers = this.sockets.map((socket) => socket.find({ type: TYPE }, (service) => this.report(service)));
  }

  private report({
    txt,
    addresses = [],
    referer,
    port,
  }: Pick<Service, 'addresses' | 'referer' | 'port'> & { txt?: unknown }): void {
    const fingerprint = isJsonObject(txt) ? txt.fp : undefined;
    const sender = referer?.address ?? '';
    const ipv4 = addresses.filter((address) => isIPv4(address));
    // The sender's address is known to be reachable, which the first of a laptop's many may not be.
    const candidates = [...ipv4.filter((address) => address === sender), ...ipv4, sender, ...addresses];
    const host = candidates.find(isDiallable);
    if (typeof fingerprint === 'string' && /^[0-9a-f]{16}$/.test(fingerprint) && host && port > 0)
      this.found(fingerprint, joinHostPort(host, port));
  }
}
