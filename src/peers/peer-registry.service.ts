import { Injectable } from '@nestjs/common';
import { AccessSyncService } from '../database/access-sync.service.js';
import { chunksOf, WRITE_STEP } from '../database/steps.js';
import { Problem } from '../http/problem.js';
import { KeyringService, type SharedKey, type StoredKey } from '../keys/keyring.service.js';
import { VaultService } from '../keys/vault.service.js';
import { LogService } from '../observability/log.service.js';
import { isVisible, type TagLimit } from '../wire/tags.js';
import { quote } from '../wire/text.js';
import { loadSettings } from './peer-settings.js';
import { PeerEntity } from './peer.entity.js';
import { identityOf, idOfIdentity, type Peer } from './peer.js';
import { PeerRepository } from './peer.repository.js';

export const noSuchPeer = (id: string): Problem => Problem.notFound(`peer ${quote(id)}`, 'peers');

export interface HeldKey<Settings extends object> {
  peer: Peer<Settings>;
  key: SharedKey;
}

/** Every peer with its keys, in memory and kept in step with the database, so that no frame waits for a lookup. */
@Injectable()
export class PeerRegistryService {
  private readonly peers = new Map<string, Peer>();
  private readonly idsByTag = new Map<string, Set<string>>();
  private readonly keyHolders = new Map<string, HeldKey<Peer['settings']>[]>();
  private readonly listeners: ((id: string, peer: Peer | undefined) => void)[] = [];
  private position = { epoch: '', revision: 0 };

  /** Catches up with the database. */
  readonly refresh: () => Promise<void>;

  constructor(
    private readonly repository: PeerRepository,
    private readonly keyring: KeyringService,
    private readonly vault: VaultService,
    private readonly log: LogService,
    access: AccessSyncService,
  ) {
    this.refresh = access.registerCache('peers', () => this.loadChanges());
  }

  all(): Peer[] {
    return [...this.peers.values()];
  }

  get(id: string): Peer | undefined {
    return this.peers.get(id);
  }

  /** The peer, unless the tag restriction hides it. */
  visible(id: string, limit: TagLimit): Peer | undefined {
    const peer = this.peers.get(id);
    return peer && isVisible(peer.tags, limit) ? peer : undefined;
  }

  allVisible(limit: TagLimit): Peer[] {
    return limit ? [...new Set(limit.flatMap((tag) => this.withTag(tag)))] : this.all();
  }

  /** In the order of their ids. */
  withTag(tag: string, limit?: TagLimit): Peer[] {
    return [...(this.idsByTag.get(tag) ?? [])].sort().flatMap((id) => this.visible(id, limit) ?? []);
  }

  hasTag(tag: string, limit?: TagLimit): boolean {
    for (const id of this.idsByTag.get(tag) ?? []) if (this.visible(id, limit)) return true;
    return false;
  }

  /** The peer, unless it has been removed, even if another has its id now. */
  withIdentity<Settings extends object = Peer['settings']>(identity: string): Peer<Settings> | undefined {
    const peer = this.peers.get(identity) ?? this.peers.get(idOfIdentity(identity));
    return peer?.identity === identity ? (peer as Peer<Settings>) : undefined;
  }

  /** The peer, if it speaks this protocol. Its settings were checked against that protocol's class when stored. */
  of<Settings extends object>(protocol: string, id: string): Peer<Settings> | undefined {
    const peer = this.peers.get(id);
    return peer?.protocol === protocol ? (peer as Peer<Settings>) : undefined;
  }

  allOf<Settings extends object = Peer['settings']>(protocol: string): Peer<Settings>[] {
    return this.all().filter((peer) => peer.protocol === protocol) as Peer<Settings>[];
  }

  /** Who holds or held a key with these bytes, the latest first. */
  holdersOf<Settings extends object>(protocol: string, keyBytes: Buffer): HeldKey<Settings>[] {
    const holders = this.keyHolders.get(this.keyring.fingerprintOf(keyBytes)) ?? [];
    return holders.filter(({ peer }) => peer.protocol === protocol) as HeldKey<Settings>[];
  }

  /** Looks again after catching up, since another replica may have added the peer a moment ago. */
  async lookUp<Found>(find: () => Found | undefined): Promise<Found | undefined> {
    const found = find();
    if (found !== undefined) return found;
    await this.refresh();
    return find();
  }

  /** For a protocol's own admin routes. */
  async require<Settings extends object>(protocol: string, id: string, limit?: TagLimit): Promise<Peer<Settings>> {
    await this.refresh();
    const peer = this.visible(id, limit);
    if (!peer) throw noSuchPeer(id);
    if (peer.protocol !== protocol)
      throw new Problem(409, 'wrong_protocol', `This is for ${protocol} peers, and ${id} speaks ${peer.protocol}.`);
    return peer as Peer<Settings>;
  }

  /** The ids of a protocol's peers that pass a test, kept up to date. Call it from a constructor, before the first load. */
  follow<Settings extends object>(protocol: string, test: (peer: Peer<Settings>) => boolean): ReadonlySet<string> {
    const ids = new Set<string>();
    this.onChange((id) => {
      const peer = this.of<Settings>(protocol, id);
      if (peer && test(peer)) ids.add(id);
      else ids.delete(id);
    });
    return ids;
  }

  /** `peer` is undefined where it was removed. */
  onChange(listener: (id: string, peer: Peer | undefined) => void): void {
    this.listeners.push(listener);
  }

  private async loadChanges(): Promise<void> {
    for (;;) {
      const { epoch, changes } = await this.repository.changesAfter(this.position.revision);
      if (epoch !== this.position.epoch) {
        for (const ids of chunksOf([...this.peers.keys()])) await this.reload(ids);
        this.position = { epoch, revision: 0 };
        continue;
      }
      await this.reload(changes.map(({ peerId }) => peerId));
      this.position.revision = changes.at(-1)?.revision ?? this.position.revision;
      if (changes.length < WRITE_STEP) return;
    }
  }

  private async reload(ids: string[]): Promise<void> {
    if (ids.length === 0) return;
    const rows = await this.repository.findMany(ids);
    const keys = await this.keyring.storedKeysOf(ids);
    // Otherwise a peer whose secrets are under the data key of a new rotation would pass for damaged.
    await this.vault.catchUpWith([
      ...rows.flatMap(({ sealedSettings }) => sealedSettings ?? []),
      ...[...keys.values()].flat().map(({ sealed }) => sealed),
    ]);
    const peers = new Map(rows.map((row) => [row.id, this.toPeer(row, keys.get(row.id) ?? [])]));
    for (const id of ids) this.replace(id, peers.get(id));
  }

  private toPeer(row: PeerEntity, keys: StoredKey[]): Peer {
    const {
      id,
      generation,
      logStart,
      protocol,
      trust,
      enabled,
      notes,
      tags,
      announcePresence,
      enrolmentId,
      publicKey,
      createdAt,
    } = row;
    const plain = {
      id,
      generation,
      identity: identityOf(id, generation),
      logStart,
      protocol,
      trust,
      enabled,
      revoked: row.revokedAt !== null,
      notes,
      tags,
      announcePresence,
      enrolmentId,
      publicKey,
      createdAt,
    };
    try {
      return { ...plain, settings: loadSettings(this.vault, row), keys: keys.map((key) => this.keyring.unseal(key)) };
    } catch (error) {
      // One damaged row must not keep this replica from learning of other peers' revocations.
      this.log.error('A peer cannot be read, and is refused.', error, { peerId: id });
      return { ...plain, settings: {}, keys: [], unreadable: true };
    }
  }

  private replace(id: string, peer: Peer | undefined): void {
    const before = this.peers.get(id);
    // Removed and added again between two refreshes: what hung on the old peer must still end.
    if (before && peer && before.identity !== peer.identity) this.replace(id, undefined);
    for (const { fingerprint } of before?.keys ?? []) {
      const others = this.keyHolders.get(fingerprint)?.filter((holder) => holder.peer.id !== id) ?? [];
      if (others.length > 0) this.keyHolders.set(fingerprint, others);
      else this.keyHolders.delete(fingerprint);
    }
    for (const tag of before?.tags ?? []) {
      const ids = this.idsByTag.get(tag);
      if (ids?.delete(id) && ids.size === 0) this.idsByTag.delete(tag);
    }
    if (peer) {
      this.peers.set(id, peer);
      for (const tag of peer.tags) this.idsByTag.set(tag, (this.idsByTag.get(tag) ?? new Set<string>()).add(id));
      for (const key of peer.keys) {
        const holders = [{ peer, key }, ...(this.keyHolders.get(key.fingerprint) ?? [])];
        this.keyHolders.set(
          key.fingerprint,
          holders.sort((a, b) => b.key.serial - a.key.serial),
        );
      }
    } else {
      this.peers.delete(id);
    }
    for (const listener of this.listeners) listener(id, peer);
  }
}
