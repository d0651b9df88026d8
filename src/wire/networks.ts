import ipaddr from 'ipaddr.js';

type Address = ipaddr.IPv4 | ipaddr.IPv6;

/** Parses an address in its usual spelling. An IPv4 address mapped into IPv6 counts as IPv4. */
export function parseAddress(text: string): Address | undefined {
  return ipaddr.IPv4.isValidFourPartDecimal(text) || ipaddr.IPv6.isValid(text) ? ipaddr.process(text) : undefined;
}

export const remoteAddressOf = ({ remoteAddress = '' }: { remoteAddress?: string }): string =>
  parseAddress(remoteAddress)?.toString() ?? 'unknown';

function parseRange(text: string): [Address, number] | undefined {
  const [, host = '', bits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const address = parseAddress(host);
  if (!address) return undefined;
  const width = address.kind() === 'ipv4' ? 32 : 128;
  const prefix = bits === undefined ? width : Number(bits);
  return prefix <= width ? [address, prefix] : undefined;
}

export const isNetwork = (text: unknown): boolean => typeof text === 'string' && parseRange(text) !== undefined;

/** A list of addresses and CIDR ranges. */
export class Networks {
  private readonly ranges: [Address, number][];

  constructor(entries: readonly string[]) {
    this.ranges = entries.map(parseRange).filter((range) => range !== undefined);
  }

  includes(text: string): boolean {
    const address = this.ranges.length > 0 ? parseAddress(text) : undefined;
    return !!address && this.ranges.some(([base, bits]) => base.kind() === address.kind() && address.match(base, bits));
  }
}

const GLOBAL_IPV6 = new Networks(['2000::/3']);

/** False for every special range, those that carry an IPv4 address inside an IPv6 one among them. */
export function isPublicAddress(text: string): boolean {
  const address = parseAddress(text);
  return address?.range() === 'unicast' && (address.kind() === 'ipv4' || GLOBAL_IPV6.includes(text));
}

export const isLoopback = (host: string): boolean => host === 'localhost' || parseAddress(host)?.range() === 'loopback';

export const joinHostPort = (host: string, port: number | string): string =>
  `${host.includes(':') ? `[${host}]` : host}:${port}`;

export function splitHostPort(text: string): { host: string; port: number } | undefined {
  const [, bracketed, plain, port] = /^(?:\[([0-9a-f:.]+)\]|([\w.-]{1,253})):(\d{1,5})$/i.exec(text) ?? [];
  const host = plain ?? (bracketed && parseAddress(bracketed)?.toString());
  return host && Number(port) > 0 && Number(port) < 65_536 ? { host, port: Number(port) } : undefined;
}

/** The URL at which this machine reaches one of its own listeners. */
export function localUrl(scheme: string, host: string, port: number | string): string {
  const reachable = { '0.0.0.0': '127.0.0.1', '::': '::1' }[host] ?? host;
  return `${scheme}://${joinHostPort(reachable, port)}`;
}
