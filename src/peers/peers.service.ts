import { Injectable } from '@nestjs/common';
import { type Actor, AuditService } from '../audit/audit.service.js';
import { HubClock } from '../config/hub-clock.js';
import { DatabaseService, type DbSession } from '../database/database.service.js';
import { isUniqueViolation } from '../database/errors.js';
import { SignalService } from '../database/signal.service.js';
import { Problem } from '../http/problem.js';
import { KeyringService } from '../keys/keyring.service.js';
import { VaultService } from '../keys/vault.service.js';
import type { KeyRotation, KeySecret, NewPeer, PeerChanges } from '../wire/api.js';
import { distinctTags } from '../wire/tags.js';
import { noSuchPeer } from './peer-registry.service.js';
import { loadSettings, storeSettings } from './peer-settings.js';
import { PeerEntity } from './peer.entity.js';
import { identityOf } from './peer.js';
import { PeerRepository } from './peer.repository.js';
import { type PeerDraft, type ProtocolDriver, ProtocolDriversService } from './protocol-drivers.service.js';

const stillRevoked = (id: string) =>
  new Problem(
    409,
    'peer_revoked',
    `The peer ${id} is revoked, which cannot be undone. Remove it and add it with a new key.`,
  );

/** Changes to peers. Each takes a transaction from `change`, so that several can commit together. */
@Injectable()
export class PeersService {
  constructor(
    private readonly repository: PeerRepository,
    private readonly database: DatabaseService,
    private readonly signals: SignalService,
    private readonly drivers: ProtocolDriversService,
    private readonly keyring: KeyringService,
    private readonly vault: VaultService,
    private readonly audit: AuditService,
    private readonly clock: HubClock,
  ) {}

  /** Resolves once the change holds on this replica. */
  async change<Result>(work: (transaction: DbSession) => Promise<Result>): Promise<Result> {
    const result = await this.database.transaction(work);
    await this.signals.raise('peers');
    return result;
  }

  async add(
    transaction: DbSession,
    actor: Actor,
    peer: NewPeer,
    enrolmentId: number | null = null,
  ): Promise<KeySecret | undefined> {
    const { id, protocol, trust = 'full', notes = null, announcePresence = false } = peer;
    const tags = distinctTags(peer.tags ?? []);
    const driver = this.driverOf(protocol);
    checkCredentials(driver, peer);
    const settings = storeSettings(this.vault, driver, id, peer.settings ?? {});
    const generation = await this.nextGeneration(transaction, id);
    const row = {
      id,
      generation,
      protocol,
      trust,
      notes,
      tags,
      announcePresence,
      enrolmentId,
      enabled: true,
      createdAt: this.clock.date(),
      ...settings,
    };
    await this.repository.insert(transaction, row).catch((error: unknown) => {
      throw isUniqueViolation(error)
        ? Problem.conflict('peer_exists', 'id', `is taken: there is a peer ${id} already`)
        : error;
    });
    if (peer.publicKey !== undefined) await this.setPublicKey(transaction, id, peer.publicKey.toLowerCase());
    await driver.validatePeer?.(transaction, await this.draftOf(transaction, id));
    const key =
      driver.sharedKey &&
      (await this.keyring.issue(
        transaction,
        { id, identity: identityOf(id, generation) },
        driver.sharedKey,
        peer.key ?? {},
        'key.',
      ));
    await this.audit.record(transaction, actor, {
      action: 'peer.add',
      peerId: id,
      detail: `It speaks ${protocol}, with ${trust} trust${tags.length > 0 ? ` and the tags ${tags.join(' ')}` : ''}.`,
    });
    return key;
  }

  async update(transaction: DbSession, actor: Actor, id: string, changes: PeerChanges): Promise<void> {
    const row = await this.lock(transaction, id);
    if (row.revokedAt && changes.enabled) throw stillRevoked(id);
    const {
      enabled = row.enabled,
      trust = row.trust,
      notes = row.notes,
      announcePresence = row.announcePresence,
    } = changes;
    const tags = distinctTags(changes.tags ?? row.tags);
    const merged = { ...loadSettings(this.vault, row), ...changes.settings };
    const settings = changes.settings && storeSettings(this.vault, this.driverOf(row.protocol), id, merged);
    await this.repository.update(transaction, id, { enabled, trust, notes, tags, announcePresence, ...settings });
    if (changes.publicKey !== undefined) {
      if (row.revokedAt) throw stillRevoked(id);
      checkCredentials(this.driverOf(row.protocol), changes);
      await this.setPublicKey(transaction, id, changes.publicKey.toLowerCase());
      await this.driverOf(row.protocol).publicKeyReplaced?.(transaction, id);
    }
    if (!row.revokedAt && (changes.settings ?? changes.publicKey))
      await this.driverOf(row.protocol).validatePeer?.(transaction, await this.draftOf(transaction, id));
    const changed = [
      ...(changes.publicKey ? [`publicKey ${changes.publicKey}`] : []),
      ...(changes.enabled === undefined ? [] : [enabled ? 'enabled' : 'disabled']),
      ...(changes.trust ? [`trust ${trust}`] : []),
      ...(changes.notes === undefined ? [] : ['notes']),
      ...(changes.tags ? [`tags ${tags.join(' ') || '(none)'}`] : []),
      ...(changes.announcePresence === undefined ? [] : [`announcePresence ${String(announcePresence)}`]),
      ...Object.keys(changes.settings ?? {}).map((name) => `settings.${name}`),
    ];
    await this.audit.record(transaction, actor, {
      action: 'peer.update',
      peerId: id,
      detail: `Changed: ${changed.join(', ') || 'nothing'}.`,
    });
  }

  async rotateKey(transaction: DbSession, actor: Actor, id: string, rotation: KeyRotation): Promise<KeySecret> {
    const { protocol, revokedAt, generation } = await this.lock(transaction, id);
    const { sharedKey } = this.driverOf(protocol);
    if (!sharedKey)
      throw new Problem(
        409,
        'no_shared_key',
        `Each ${protocol} peer holds its own key, so the hub has none to rotate.`,
      );
    if (revokedAt) throw stillRevoked(id);
    const key = await this.keyring.issue(
      transaction,
      { id, identity: identityOf(id, generation) },
      sharedKey,
      rotation,
    );
    await this.audit.record(transaction, actor, {
      action: 'key.rotate',
      peerId: id,
      detail: `The new key is ${key.id}.`,
    });
    return key;
  }

  async remove(transaction: DbSession, actor: Actor, id: string): Promise<void> {
    const row = await this.lock(transaction, id);
    await this.keyring.retire(transaction, id);
    await this.repository.remove(transaction, row);
    await this.audit.record(transaction, actor, { action: 'peer.remove', peerId: id });
  }

  async setPublicKey(transaction: DbSession, id: string, publicKey: string | null): Promise<void> {
    if (publicKey) await this.checkPublicKey(transaction, id, publicKey);
    await this.repository.update(transaction, id, { publicKey });
  }

  /** Throws for a key that is revoked or, where the protocol knows its peers by their keys, another peer's. */
  async checkPublicKey(transaction: DbSession, id: string, publicKey: string): Promise<void> {
    await this.keyring.lock(transaction);
    await this.keyring.refuseIfRevoked(
      transaction,
      this.keyring.fingerprintOf(Buffer.from(publicKey, 'hex')),
      'publicKey',
    );
    const { protocol } = await this.lock(transaction, id);
    if (!this.driverOf(protocol).publicKey) return;
    const holders = await this.repository.findByPublicKey(transaction, publicKey);
    const holder = holders.find((other) => other.id !== id && other.protocol === protocol);
    if (holder)
      throw Problem.conflict('key_in_use', 'publicKey', `is the key of the peer ${holder.id}; each peer needs its own`);
  }

  /** Reads a peer and keeps others from changing it until the commit. */
  async lock(transaction: DbSession, id: string): Promise<PeerEntity> {
    const row = await this.lockIfThere(transaction, id);
    if (!row) throw noSuchPeer(id);
    return row;
  }

  lockIfThere(transaction: DbSession, id: string): Promise<PeerEntity | null> {
    return this.repository.lock(transaction, id);
  }

  private async nextGeneration(transaction: DbSession, id: string): Promise<number> {
    // This waits for a removal that is under way, so that its generation is seen.
    await this.lockIfThere(transaction, id);
    const removed = await this.repository.findRemoved(id, {}, transaction);
    if (removed) return removed.generation + 1;
    // The first release kept no record of a removed peer but its audit rows.
    return (await this.audit.mentionsPeer(transaction, id)) ? 2 : 1;
  }

  async draftOf(transaction: DbSession, id: string): Promise<PeerDraft> {
    const row = await this.lock(transaction, id);
    return { id, publicKey: row.publicKey, settings: loadSettings(this.vault, row) };
  }

  private driverOf(protocol: string): ProtocolDriver {
    const driver = this.drivers.find(protocol);
    if (driver) return driver;
    const known = this.drivers.all().map((each) => each.protocol);
    throw Problem.invalid({ field: 'protocol', message: `must be one of ${known.join(', ')}` });
  }
}

function checkCredentials(driver: ProtocolDriver, { key, publicKey }: Pick<NewPeer, 'key' | 'publicKey'>): void {
  const { protocol } = driver;
  if (key && !driver.sharedKey)
    throw Problem.invalid({ field: 'key', message: `must be left out: ${protocol} peers have no shared key` });
  if (publicKey !== undefined && !driver.publicKey) {
    throw Problem.invalid({
      field: 'publicKey',
      message: `must be left out: ${protocol} peers are not added by public key`,
    });
  }
  if (publicKey === undefined && driver.publicKey === 'required') {
    throw Problem.invalid({ field: 'publicKey', message: `is required for ${protocol} peers` });
  }
}
