import { Injectable } from '@nestjs/common';
import { HubClock } from '../../config/hub-clock.js';
import { BackgroundService } from '../../database/background.service.js';
import { KeyedWorkers, type NextStep } from '../../database/keyed-workers.js';
import { LeaseService } from '../../database/lease.service.js';
import type { OutgoingMessage } from '../../links/link.js';
import { MessageQueueService } from '../../messages/message-queue.service.js';
import type { QueueWindow } from '../../messages/message.repository.js';
import { PanicService } from '../../peers/panic.service.js';
import { PeerRegistryService } from '../../peers/peer-registry.service.js';
import { REMOVED, whyBarred } from '../../peers/peer.js';
import { AccessLost, type Publisher, writeAuthority } from '../../wire/authority.js';
import type { FederationPeer, FederationPeerSettings } from '../federation-peer.js';
import { FEDERATION, FederationSettings, ratesOf } from '../federation.settings.js';
import { AckPublisherService } from '../ledger/ack-publisher.service.js';
import { LedgerEntryRepository } from '../ledger/ledger-entry.repository.js';
import { LedgerReaderService } from '../ledger/ledger-reader.service.js';
import type { LedgerRow } from '../ledger/ledger.repository.js';
import type { ItemOutcome } from '../wire/batch.js';
import { uuidOf } from '../wire/item.js';
import { SyncLinkService } from './sync-link.service.js';

const MAX_SIGNED_AHEAD = 200;

/**
 * Turns messages to federation peers into ACKs. An ACK's id is its message's, so a message is signed once however often
 * this runs. A signed ACK can be pushed for five minutes only, so signing stays just ahead of the push, and waits while
 * the peer's circuit is open.
 */
@Injectable()
export class DirectMessageService {
  private readonly workers: KeyedWorkers;
  private wakePusher?: (peerId: string) => void;

  constructor(
    private readonly entries: LedgerEntryRepository,
    private readonly messageQueue: MessageQueueService,
    private readonly registry: PeerRegistryService,
    private readonly ackPublisher: AckPublisherService,
    private readonly ledger: LedgerReaderService,
    private readonly states: SyncLinkService,
    private readonly panic: PanicService,
    private readonly settings: FederationSettings,

    leases: LeaseService,
    background: BackgroundService,
    clock: HubClock,
  ) {
    this.workers = new KeyedWorkers(
      { name: 'federation messages', keys: () => [], step: (id) => this.sign(id) },
      leases,
      background,
      clock,
    );
    messageQueue.onWaiting((peerId) => {
      if (!registry.of(FEDERATION, peerId)) return;
      this.workers.wake(peerId);
      this.wakePusher?.(peerId);
    });
  }

  onWaiting(wake: (peerId: string) => void): void {
    this.wakePusher = wake;
  }

  /** The ACKs of a peer's oldest open messages. */
  async signed(peer: FederationPeer, limit: number): Promise<LedgerRow[]> {
    await this.messageQueue.flush();
    return this.rowsOf(await this.messageQueue.peek(this.windowOf(peer, limit)));
  }

  /** Ends the messages behind these rows according to the peer's outcomes. Rows that are not messages are skipped. */
  async settle(rows: LedgerRow[], outcomes: ItemOutcome[]): Promise<void> {
    await this.entries.release(rows.filter(({ audience }) => audience !== null).map(({ eventId }) => uuidOf(eventId)));
    for (const [index, { eventId, audience }] of rows.entries()) {
      const outcome = outcomes[index];
      if (audience === null || !outcome) continue;
      const reply = JSON.stringify({ event_id: eventId, ...outcome });
      const error = `${outcome.reason ?? 'refused'}: ${outcome.message ?? 'The peer refused the item.'}`;
      this.messageQueue.finish(
        audience,
        uuidOf(eventId),
        outcome.status === 'error' ? { status: 'failed', reply, error } : { status: 'acknowledged', reply },
      );
    }
    await this.messageQueue.flush();
    for (const peerId of new Set(rows.flatMap(({ audience }) => audience ?? []))) this.messageQueue.announce(peerId);
  }

  private async sign(peerId: string): Promise<NextStep> {
    const peer = this.registry.of<FederationPeerSettings>(FEDERATION, peerId);
    if (!peer || whyBarred(peer) || this.panic.active) return 'idle';
    const { url, isOpen } = this.states.messageUrlOf(peer) ?? {};
    if (isOpen) {
      // The peer can still pull what is signed, so messages of a revoked publisher must end now.
      await this.messageQueue.peek(this.windowOf(peer, MAX_SIGNED_AHEAD));
      return 'idle';
    }
    const limit = url ? Math.min(MAX_SIGNED_AHEAD, ratesOf(peer, this.settings).itemsPerMinute) : MAX_SIGNED_AHEAD;
    await this.messageQueue.flush();
    const open = await this.messageQueue.claim(this.windowOf(peer, limit));
    const signed = new Set((await this.rowsOf(open)).map(({ eventId }) => uuidOf(eventId)));
    const unsigned = open.filter(({ id }) => !signed.has(id));
    const common = { audience: peerId, awaitsDelivery: url !== undefined, publisher: this.whileListed(peer) };
    try {
      await Promise.all(
        unsigned.map(({ id, type, payload }) =>
          this.ackPublisher.originate({ ...common, uuid: id, type, payloadText: payload }),
        ),
      );
    } catch (error) {
      if (error instanceof AccessLost) return 'idle';
      throw error;
    }
    if (url) {
      if (unsigned.length > 0) this.messageQueue.announce(peerId);
      return 'idle';
    }
    // Without a URL, being in the ledger for the peer to pull is as far as a message gets.
    await this.entries.release([...signed]);
    for (const { id } of open) this.messageQueue.finish(peerId, id, { status: 'sent' });
    return open.length > 0 ? 'more' : 'idle';
  }

  /** The ledger names an audience by its id, so nothing may be entered for a peer that has been removed or barred. */
  private whileListed({ identity }: FederationPeer): Publisher {
    return {
      authorize: () => {
        const peer = this.registry.withIdentity(identity);
        const denial = peer ? whyBarred(peer) : REMOVED;
        if (denial) throw new AccessLost(denial);
        return writeAuthority({ kind: 'hub' });
      },
    };
  }

  private windowOf({ identity }: FederationPeer, limit: number): QueueWindow {
    return { identity, limit, maxBytes: this.settings.maxBodyBytes };
  }

  private async rowsOf(messages: OutgoingMessage[]): Promise<LedgerRow[]> {
    return messages.length === 0 ? [] : this.ledger.find({ eventUuids: messages.map(({ id }) => id) });
  }
}
