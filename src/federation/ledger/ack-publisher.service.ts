import { Injectable } from '@nestjs/common';
import { randomUUID } from 'node:crypto';
import { HubClock } from '../../config/hub-clock.js';
import { AccessSyncService } from '../../database/access-sync.service.js';
import { DatabaseService } from '../../database/database.service.js';
import { HubIdentity } from '../../database/hub-identity.js';
import { HubStateRepository } from '../../database/hub-state.repository.js';
import { lock } from '../../database/locks.js';
import { GroupCommitQueue } from '../../events/group-commit-queue.js';
import { Problem } from '../../http/problem.js';
import { isUsable, type SharedKey } from '../../keys/keyring.service.js';
import { PANIC, PanicService } from '../../peers/panic.service.js';
import { PeerRegistryService } from '../../peers/peer-registry.service.js';
import { AccessLost, type Publisher } from '../../wire/authority.js';
import { measured } from '../../wire/json-text.js';
import { type FederationPeerSettings, isQontrekEngine, SHARED_PEER, urlsOf } from '../federation-peer.js';
import { FEDERATION, FederationSettings } from '../federation.settings.js';
import { NodeKey } from '../node-key.js';
import { payloadError } from '../wire/item.js';
import { fullSignatureOf, signatureOf } from '../wire/signature.js';
import { LedgerEntryRepository, type NewEntry } from './ledger-entry.repository.js';
import { LedgerWriterService } from './ledger-writer.service.js';

const CHAIN_HEAD = 'federation-chain-head';

export interface NewAck {
  uuid: string;
  type: string;
  payloadText: string;
  /** An ACK for one peer is kept out of the chain, as the other peers would see a gap in its place. */
  audience?: string;
  awaitsDelivery?: boolean;
  publisher: Publisher;
}

/** Signs new ACKs as this node. */
@Injectable()
export class AckPublisherService {
  private readonly dialled: ReadonlySet<string>;
  private readonly queue = new GroupCommitQueue<NewAck, string>(
    (acks, attempt) => this.access.retryIfStale(() => this.write(acks, attempt)),
    { authorize: ({ publisher, type }) => publisher.authorize(type) },
  );

  constructor(
    private readonly entries: LedgerEntryRepository,
    private readonly state: HubStateRepository,
    private readonly access: AccessSyncService,
    private readonly panic: PanicService,
    private readonly database: DatabaseService,
    private readonly ledger: LedgerWriterService,
    private readonly registry: PeerRegistryService,
    private readonly nodeKey: NodeKey,
    private readonly identity: HubIdentity,
    private readonly settings: FederationSettings,
    private readonly clock: HubClock,
  ) {
    this.dialled = registry.follow<FederationPeerSettings>(FEDERATION, (peer) => urlsOf(peer).length > 0);
  }

  /** Throws a `Problem` for a payload that no node would take. */
  check(payloadText: string): void {
    const error = payloadError(measured(payloadText), this.settings.maxPayloadBytes);
    if (error) throw Problem.invalid({ field: 'payload', message: error.message.replace(/^payload |\.$/g, '') });
  }

  /** Resolves with the event id once the ACK is committed. The same `uuid` never makes a second one. */
  originate(ack: NewAck): Promise<string> {
    const authorize = (type: string) => {
      if (this.panic.active) throw new AccessLost(PANIC);
      return ack.publisher.authorize(type);
    };
    return this.queue.submit({ ...ack, publisher: { authorize } }, { bytes: ack.payloadText.length });
  }

  private async write(acks: NewAck[], attempt: number): Promise<string[]> {
    const count = await this.database.transaction(async (transaction) => {
      await lock(transaction, 'ackChain');
      const held =
        attempt > 0
          ? await this.entries.findHeldUuids(
              transaction,
              acks.map(({ uuid }) => uuid),
            )
          : new Set();
      const head = `${CHAIN_HEAD} ${this.identity.nodeId}`;
      let previous = (await this.state.read(head, transaction)) ?? null;
      const batchId = `batch-${randomUUID()}`;
      const key = this.networkKey();
      const entries = acks
        .filter(({ uuid }) => !held.has(uuid))
        .map((ack) => {
          const entry = this.sign(ack, ack.audience ? null : previous, batchId, key);
          if (!ack.audience) previous = entry.proven.item.signature;
          return entry;
        });
      if (previous) await this.state.write(head, previous, transaction);
      await this.ledger.write(transaction, entries);
      return entries.length;
    }, 'appends');
    this.ledger.announce(count);
    return acks.map(({ uuid }) => `ack-${uuid}`);
  }

  /**
   * The key of the network that the hub is part of. Nodes check a chain by the signatures that they hold, so the hub
   * signs its chain with this key.
   */
  private networkKey(): SharedKey | undefined {
    const dialled = [...this.dialled]
      .sort()
      .flatMap((id) => this.registry.of<FederationPeerSettings>(FEDERATION, id) ?? []);
    const candidates = [this.registry.of(FEDERATION, SHARED_PEER), ...dialled.filter(isQontrekEngine), ...dialled];
    const now = this.clock.steadyNow();
    return candidates.flatMap((peer) => peer?.keys ?? []).find((key) => isUsable(key, now));
  }

  private sign(
    { uuid, type, payloadText, audience, awaitsDelivery, publisher }: NewAck,
    prevSignature: string | null,
    batchId: string,
    key: SharedKey | undefined,
  ): NewEntry {
    const timestamp = this.clock.steadyNow();

    const payload: unknown = JSON.parse(payloadText);
    const fields = {
      eventId: `ack-${uuid}`,
      type,
      nodeId: this.identity.nodeId,
      nonce: randomUUID(),
      timestamp,
      payload,
      payloadText,
      prevSignature,
    };
    const item = {
      ...fields,
      signature: signatureOf(fields, key?.secret ?? this.nodeKey.chainKey),
      originSignature: null,
      fullSignature: fullSignatureOf(fields, this.nodeKey.privateKey),
      isPrivate: audience !== undefined,
    };
    return {
      proven: { item, keySerial: key?.serial ?? null, payloadVerified: true, audience },
      peerId: null,
      batchId,
      awaitsDelivery,
      publisher,
    };
  }
}
