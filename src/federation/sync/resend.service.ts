import { Injectable } from '@nestjs/common';
import { type Actor, AuditService } from '../../audit/audit.service.js';
import { DatabaseService } from '../../database/database.service.js';
import { SignalService } from '../../database/signal.service.js';
import { chunksOf } from '../../database/steps.js';
import { type FederationPeer, isQontrekEngine, urlsOf } from '../federation-peer.js';
import { LedgerReaderService } from '../ledger/ledger-reader.service.js';
import { uuidOf } from '../wire/item.js';
import { ItemProblemRepository } from './item-problem.repository.js';
import { SyncLinkRepository } from './sync-link.repository.js';

/** A link's row holds the list, so it has to stay short. */
const MAX_WAITING = 20_000;

/** Pushes again what a peer refused, once an operator has fixed the cause. */
@Injectable()
export class ResendService {
  constructor(
    private readonly problems: ItemProblemRepository,
    private readonly links: SyncLinkRepository,
    private readonly ledger: LedgerReaderService,
    private readonly database: DatabaseService,
    private readonly signals: SignalService,
    private readonly audit: AuditService,
  ) {}

  /**
   * Returns how many items now wait to be pushed again. qontrek-engine would refuse them as too old, so it gets none.
   */
  async resendRefused(actor: Actor, peer: FederationPeer): Promise<number> {
    if (!peer.settings.push || isQontrekEngine(peer)) return 0;
    const links = (await this.links.findAll()).filter(
      ({ peerId, direction }) => peerId === peer.id && direction === 'push',
    );
    if (links.length === 0) return 0;
    const room = MAX_WAITING - Math.max(...links.map(({ resend }) => resend.length));

    const problemIds: number[] = [];
    const eventUuids: string[] = [];
    for await (const { id, eventIds } of this.problems.findUnpushed(peer.identity)) {
      if (eventUuids.length >= room) break;
      problemIds.push(id);
      eventUuids.push(...(JSON.parse(eventIds) as string[]).map(uuidOf));
    }
    const seqs: number[] = [];
    for (const chunk of chunksOf([...new Set(eventUuids)], 100)) {
      // A message that failed has been reported as failed, and stays so.
      const rows = await this.ledger.find({ eventUuids: chunk });
      seqs.push(...rows.filter(({ audience }) => audience === null).map(({ seq }) => seq));
    }
    if (seqs.length === 0) return 0;

    await this.database.transaction(async (transaction) => {
      await this.problems.delete(transaction, problemIds);
      await this.links.addResend(
        transaction,
        peer.id,
        urlsOf(peer),
        seqs.sort((a, b) => a - b),
      );
      await this.audit.record(transaction, actor, {
        action: 'federation.problems.resend',
        peerId: peer.id,
        detail: `${seqs.length} items are pushed again.`,
      });
    });
    await this.signals.raise('events');
    return seqs.length;
  }
}
