import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Database } from '../../database/database.js';
import { HubIdentity, readState, writeState } from '../../database/hub-state.js';
import { lock } from '../../database/locks.js';
import { AppendQueue } from '../../events/append-queue.js';
import { Problem } from '../../http/problem.js';
import { isUsable } from '../../keys/keyring.js';
import { Registry } from '../../peers/registry.js';
import { Clock } from '../../wire/clock.js';
import { measured } from '../../wire/json-text.js';
import { SHARED_PEER } from '../federation-peer.js';
import { FEDERATION, FederationSettings } from '../federation-settings.js';
import { NodeKey } from '../node-key.js';
import { payloadError } from '../wire/item.js';
import { fullSignatureOf, signatureOf } from '../wire/signature.js';
import { LedgerWriter, type NewEntry } from './ledger-writer.js';

const CHAIN_HEAD = 'federation-chain-head';

export interface NewAck {
  uuid: string;
  type: string;
  payloadText: string;
  /** An ACK for one peer stands outside the chain, where the others would see a hole. */
  audience?: string;
}

/** Signs new ACKs as this node. */
@Injectable()
export class Originator {
  private readonly queue = new AppendQueue<NewAck, string>((acks, attempt) => this.write(acks, attempt));

  constructor(
    private readonly database: Database,
    private readonly ledger: LedgerWriter,
    private readonly registry: Registry,
    private readonly nodeKey: NodeKey,
    private readonly identity: HubIdentity,
    private readonly settings: FederationSettings,
    private readonly clock: Clock,
  ) {}

  /** Throws a `Problem` for a payload that no node would take. */
  check(payloadText: string): void {
    const error = payloadError(measured(payloadText), this.settings.maxPayloadBytes);
    if (error) throw Problem.invalid({ field: 'payload', message: error.message.replace(/^payload |\.$/g, '') });
  }

  /** Resolves with the event id once the ACK is committed. The same `uuid` never makes a second one. */
  originate(ack: NewAck): Promise<string> {
    return this.queue.submit(ack, { bytes: ack.payloadText.length });
  }

  private async write(acks: NewAck[], attempt: number): Promise<string[]> {
    const count = await this.database.transaction(async (transaction) => {
      await lock(transaction, 'ackChain');
      const statement = 'select event_uuid from federation_ledger where event_uuid = any($1)';
      const held =
        attempt > 0 ? await transaction.rows<{ event_uuid: string }>(statement, [acks.map(({ uuid }) => uuid)]) : [];
      const head = `${CHAIN_HEAD} ${this.identity.nodeId}`;
      let previous = (await readState(transaction, head)) ?? null;
      const batchId = `batch-${randomUUID()}`;
      const entries = acks
        .filter(({ uuid }) => !held.some((row) => row.event_uuid === uuid))
        .map((ack) => {
          const entry = this.sign(ack, ack.audience ? null : previous, batchId);
          if (!ack.audience) previous = entry.proven.item.signature;
          return entry;
        });
      if (previous) await writeState(transaction, head, previous);
      await this.ledger.write(transaction, entries);
      return entries.length;
    });
    this.ledger.announce(count);
    return acks.map(({ uuid }) => `ack-${uuid}`);
  }

  /** On a network with one shared key, the first signature is made with that, so that originals can follow the chain. */
  private sign({ uuid, type, payloadText, audience }: NewAck, prevSignature: string | null, batchId: string): NewEntry {
    const timestamp = this.clock.now();
    const shared = this.registry.of(FEDERATION, SHARED_PEER)?.keys.find((key) => isUsable(key, timestamp));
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
      signature: signatureOf(fields, shared?.secret ?? this.nodeKey.chainKey),
      originSignature: null,
      fullSignature: fullSignatureOf(fields, this.nodeKey.privateKey),
      isPrivate: audience !== undefined,
    };
    return {
      proven: { item, keySerial: shared?.serial ?? null, payloadVerified: true, audience },
      peerId: null,
      batchId,
    };
  }
}
