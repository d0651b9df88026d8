// All use of the iroh binding, and its pitfalls.
import { lookup } from 'node:dns/promises';
import { createRequire } from 'node:module';
import { setTimeout as delay } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type * as Iroh from '@number0/iroh';
import { StartupError } from '../config/startup-error.js';
import { finishesWithin } from '../wire/async.js';
import { messageOf } from '../wire/errors.js';
import { joinHostPort, parseAddress, splitHostPort } from '../wire/networks.js';
import { hasRelay, whyUnreachable } from './reachability.js';

const CHUNK_BYTES = 65_536;

/** The binding takes plain arrays only. */
const bytes = (data: string | Buffer) => [...Buffer.from(data)];
const ALPN = bytes('freeq/s2s/1');

export function loadIroh(): typeof Iroh {
  try {
    return createRequire(import.meta.url)('@number0/iroh') as typeof Iroh;
  } catch (error) {
    const cause = messageOf(error).split('\n')[0] ?? '';
    throw new StartupError(
      `Freeq needs the optional package @number0/iroh, which did not load (${cause}). Install it, or set HANDFAST_FREEQ_PORT=off.`,
    );
  }
}

/** One QUIC connection and its one stream. It lets go of both on closing, since they would keep the port taken. */
export class QuicLink {
  readonly remoteId: string;
  private stream?: { send: Iroh.SendStream; recv: Iroh.RecvStream };

  constructor(
    private connection: Iroh.Connection | undefined,
    readonly address: string,
    readonly dialledByUs: boolean,
  ) {
    this.remoteId = connection?.remoteId().toString() ?? '';
  }

  get datagramsReceived(): number {
    return this.connection?.stats().udpRxDatagrams ?? 0;
  }

  /** On the listening side this waits for the caller's first byte. */
  async openStream(): Promise<void> {
    const stream = await (this.dialledByUs ? this.connection?.openBi() : this.connection?.acceptBi());
    if (!stream || !this.connection) throw new Error('The connection is closed.');
    this.stream = { send: stream.send, recv: stream.recv };
  }

  /** Empty at the end of the stream. */
  async read(): Promise<Buffer> {
    return Buffer.from((await this.stream?.recv.read(CHUNK_BYTES)) ?? []);
  }

  /** Writes that are not awaited get reordered, so await each call before making the next. */
  async write(data: Buffer, progressed: () => void): Promise<void> {
    for (let at = 0; at < data.length; at += CHUNK_BYTES) {
      if (!this.stream) throw new Error('The connection is closed.');
      await this.stream.send.writeAll(bytes(data.subarray(at, at + CHUNK_BYTES)));
      progressed();
    }
  }

  /** Closing alone can discard the last line. */
  async flush(timeoutMs: number): Promise<void> {
    const { send } = this.stream ?? {};
    if (send)
      await finishesWithin(
        timeoutMs,
        send
          .finish()
          .then(() => send.stopped())
          .catch(() => undefined),
      );
  }

  close(code: 0 | 1, reason: string): void {
    this.connection?.close(BigInt(code), bytes(reason));
    this.connection = undefined;
    this.stream = undefined;
  }
}

export interface IncomingConnection {
  address: string;
  accept(): Promise<QuicLink>;
  refuse(): void;
}

export interface Binding {
  seedHex: string;
  host: string;
  port: number;
  relays: boolean;
  relayUrl: string | undefined;
}

export class QuicEndpoint {
  private constructor(
    private readonly iroh: typeof Iroh,
    private endpoint: Iroh.Endpoint | undefined,
    readonly port: number,
    private readonly binding: Omit<Binding, 'seedHex' | 'port'>,
  ) {}

  /** A closed endpoint keeps its port until it is collected, so after a failure this collects garbage and tries again. */
  static async bind(binding: Binding, attempts: number): Promise<QuicEndpoint> {
    const iroh = loadIroh();
    const [host = binding.host] = await addressesOf(binding.host);
    for (let attempt = 1; ; attempt++) {
      try {
        // Where the system has no IPv6, only the second form binds.
        const endpoint = await build(iroh, binding, host, true).catch(() => build(iroh, binding, host, false));
        const bound = endpoint.boundSockets().find((socket) => socket.startsWith('[') === host.includes(':'));
        const port = splitHostPort(bound ?? '')?.port ?? binding.port;
        return new QuicEndpoint(iroh, endpoint, port, { host, relays: binding.relays, relayUrl: binding.relayUrl });
      } catch (error) {
        if (attempt >= attempts) {
          throw new StartupError(
            `Cannot listen on ${host} UDP port ${binding.port}: ${messageOf(error)}. If it is in use, set HANDFAST_FREEQ_PORT to another.`,
          );
        }
        collectGarbage();
        await delay(100);
      }
    }
  }

  /** Undefined once the endpoint is closed. */
  async nextCaller(): Promise<IncomingConnection | undefined> {
    const incoming = await this.endpoint?.acceptNext();
    if (!incoming) return undefined;
    const address = splitHostPort((await incoming.remoteAddr()).addr ?? '')?.host ?? 'a relay';
    return {
      address,
      accept: async () => new QuicLink(await (await incoming.accept()).connect(), address, false),
      refuse: () => void incoming.refuse().catch(() => undefined),
    };
  }

  async dial(endpointId: string, address: string | undefined): Promise<QuicLink> {
    const { EndpointAddr, EndpointId } = this.iroh;
    const given = address === undefined ? undefined : splitHostPort(address);
    const host = given && (await this.reachableAddressOf(given.host));
    const direct = given && host ? [joinHostPort(host, given.port)] : [];
    const connection = await this.endpoint?.connect(
      new EndpointAddr(EndpointId.fromString(endpointId), this.binding.relayUrl, direct),
      ALPN,
    );
    if (!connection) throw new Error('The endpoint is closed.');
    return new QuicLink(connection, host ?? 'a relay', true);
  }

  async close(): Promise<void> {
    const closing = this.endpoint?.close();
    this.endpoint = undefined;
    if (closing) await finishesWithin(3500, closing);
    collectGarbage();
  }

  /** iroh would only time out on an address that the bound socket cannot send to. */
  private async reachableAddressOf(host: string): Promise<string | undefined> {
    const addresses = await addressesOf(host);
    const reachable = addresses.find((address) => !whyUnreachable(this.binding.host, address));
    if (reachable ?? hasRelay(this.binding)) return reachable;
    throw new Error(whyUnreachable(this.binding.host, addresses[0] ?? host));
  }
}

async function addressesOf(host: string): Promise<string[]> {
  if (parseAddress(host)) return [host];
  if (host === 'localhost') return ['127.0.0.1'];
  return (await lookup(host, { all: true })).map(({ address }) => address);
}

/** A builder is never used twice: after a refused address that would abort the process. */
async function build(
  iroh: typeof Iroh,
  { seedHex, port, relays, relayUrl }: Binding,
  host: string,
  confineOtherFamily: boolean,
): Promise<Iroh.Endpoint> {
  const builder = iroh.Endpoint.builder();
  if (relays) builder.applyN0();
  else {
    builder.applyMinimal();
    builder.relayMode(iroh.RelayMode.disabled());
  }
  if (relayUrl) builder.relayMode(iroh.RelayMode.customFromUrls([relayUrl]));
  builder.secretKey(bytes(Buffer.from(seedHex, 'hex')));
  builder.alpns([ALPN]);
  builder.bindAddr(joinHostPort(host, port));
  // Left alone, the other address family would listen on every interface.
  if (confineOtherFamily && host !== '0.0.0.0' && host !== '::')
    builder.bindAddr(host.includes(':') ? '127.0.0.1:0' : '[::1]:0');
  return builder.bind();
}

function collectGarbage(): void {
  setFlagsFromString('--expose-gc');
  (runInNewContext('gc') as () => void)();
}
