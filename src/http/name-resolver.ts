import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';
import { lookup, Resolver } from 'node:dns/promises';
import { readFile } from 'node:fs/promises';
import { finishesWithin } from '../wire/async.js';
import { codeOf } from '../wire/errors.js';
import { maxEntries } from '../wire/lru.js';

const PROBE = { timeout: 1000, tries: 2 };
const PROBE_MS = 2500;
const SLOW_LOOKUP_MS = 2500;
const MAX_SLOW_LOOKUPS_WAITING = 20;

const systemLookup = async (host: string) => (await lookup(host, { all: true })).map(({ address }) => address);

async function isInHostsFile(host: string): Promise<boolean> {
  const text = await readFile('/etc/hosts', 'utf8').catch(() => '');
  return text.replace(/#.*/g, '').toLowerCase().split(/\s+/).includes(host);
}

/**
 * The system's resolver knows the hosts file and the search domains, but Node runs only two of its lookups at once and
 * cannot cancel them, so a few names that get no answer would hold up all others. DNS is therefore asked directly
 * first, which blocks nothing. Names that it does not answer for go to the system one at a time.
 */
export class NameResolver {
  private readonly underWay = new Map<string, Promise<string[]>>();
  private readonly slowLane = pLimit(1);
  /** Names that the system found although DNS was silent, as through a search domain. */
  private readonly foundBySystem = new LRUCache<string, true>(maxEntries(1000));

  /** `servers` replaces the system's name servers for the direct question. */
  constructor(private readonly servers?: string[]) {}

  resolve(host: string): Promise<string[]> {
    const addresses = this.underWay.get(host) ?? this.find(host).finally(() => this.underWay.delete(host));
    this.underWay.set(host, addresses);
    return addresses;
  }

  private async find(host: string): Promise<string[]> {
    if (this.foundBySystem.delete(host)) return this.lookUpAndRemember(host);
    if (await isInHostsFile(host)) return systemLookup(host);

    const answers = await this.askDns(host);
    if (answers.every((answer) => answer !== undefined)) return systemLookup(host);
    // The system would wait for the kind of address that gets no answer.
    const addresses = answers.flatMap((answer) => answer ?? []);
    if (addresses.length > 0) return addresses;

    if (this.slowLane.pendingCount < MAX_SLOW_LOOKUPS_WAITING) {
      const found = this.slowLane(() => this.lookUpAndRemember(host)).catch(() => []);
      if ((await finishesWithin(SLOW_LOOKUP_MS, found)) && (await found).length > 0) return found;
    }
    throw new Error(`no name server answered for ${host}`);
  }

  private async lookUpAndRemember(host: string): Promise<string[]> {
    const addresses = await systemLookup(host);
    this.foundBySystem.set(host, true);
    return addresses;
  }

  /** The IPv4 and the IPv6 addresses, each undefined where no answer came. A refusal is an answer without addresses. */
  private async askDns(host: string): Promise<(string[] | undefined)[]> {
    const resolver = new Resolver(PROBE);
    if (this.servers) resolver.setServers(this.servers);
    const deadline = setTimeout(() => resolver.cancel(), PROBE_MS);
    const orSilence = (error: unknown) => (['ETIMEOUT', 'ECANCELLED'].includes(codeOf(error) ?? '') ? undefined : []);
    const answers = await Promise.all([
      resolver.resolve4(host).catch(orSilence),
      resolver.resolve6(host).catch(orSilence),
    ]);
    clearTimeout(deadline);
    return answers;
  }
}
