import { Injectable } from '@nestjs/common';
import { AccessSyncService } from '../../database/access-sync.service.js';
import { DatabaseService, type DbSession } from '../../database/database.service.js';
import type { Lease } from '../../database/lease.service.js';
import { PanicService, PANIC } from '../../peers/panic.service.js';
import { authorityOf } from '../../peers/peer-access.service.js';
import { REMOVED, whyBarred, whyUntrusted } from '../../peers/peer.js';
import { PeerRegistryService } from '../../peers/peer-registry.service.js';
import { AccessLost, type Denial, type Publisher } from '../../wire/authority.js';
import { isJsonObject } from '../../wire/json-text.js';
import { isName } from '../../wire/text.js';
import type { FederationPeer, FederationPeerSettings } from '../federation-peer.js';
import { ItemReportService } from '../governance/item-report.service.js';
import { type CheckedItem, ItemValidatorService } from '../ledger/item-validator.service.js';
import type { NewEntry } from '../ledger/ledger-entry.repository.js';
import { LedgerWriterService } from '../ledger/ledger-writer.service.js';
import type { PullCounts } from '../wire/api.js';
import { eventIdOf } from '../wire/item.js';
import { type ItemProblem, ItemProblemsService } from './item-problems.service.js';
import { redact } from './sync-client.service.js';

export interface InspectedPage {
  peer: FederationPeer;
  items: unknown[];
  candidates: CheckedItem[];
  publisher: Publisher;
  pulledFrom?: string;
}

type Refusal = ItemProblem & { index: number };

const batchIdOf = (item: unknown) =>
  isJsonObject(item) && isName(item.batch_id, 126) ? item.batch_id : 'batch-pulled';

/** Enters pulled items. They get every check that pushed ones do, but for the age limit. */
@Injectable()
export class ItemImportService {
  constructor(
    private readonly access: AccessSyncService,
    private readonly registry: PeerRegistryService,
    private readonly panic: PanicService,
    private readonly validator: ItemValidatorService,
    private readonly ledger: LedgerWriterService,
    private readonly problems: ItemProblemsService,
    private readonly report: ItemReportService,
    private readonly database: DatabaseService,
  ) {}

  whyImportRefused(peer: FederationPeer): Denial | undefined {
    return whyBarred(peer) ?? whyUntrusted(peer) ?? (this.panic.active ? PANIC : undefined);
  }

  /** Checks the items against the peer's current state. Throws `AccessLost` if the peer may no longer deliver items. */
  inspect({ identity }: FederationPeer, itemTexts: string[]): InspectedPage {
    const peer = this.registry.withIdentity<FederationPeerSettings>(identity);
    if (!peer) throw new AccessLost(REMOVED);
    const denial = this.whyImportRefused(peer);
    if (denial) throw new AccessLost(denial);
    const documentText = `{"items":[${itemTexts.join()}]}`;
    const { items } = JSON.parse(documentText) as { items: unknown[] };
    const candidates = this.validator.inspect(items, documentText, { peer, anyAge: true, isPulled: true });
    return { peer, items, candidates, publisher: this.access.publisherAsOfNow(authorityOf(peer)) };
  }

  /** `alongside` commits with the items. On `StaleAccess` the page has to be inspected again. */
  async store(
    runner: Pick<Lease, 'transaction'>,
    { peer, items, candidates, publisher, pulledFrom }: InspectedPage,
    alongside: (transaction: DbSession, refusals: Refusal[]) => Promise<void>,
  ): Promise<PullCounts> {
    const peerId = peer.id;
    const duplicates = await this.ledger.lookUp(candidates);
    const entries: NewEntry[] = [];
    const refusals: Refusal[] = [];
    const outcomes = candidates.map((candidate, index) => {
      const outcome = duplicates.classify(candidate, { peerId, pulled: true });
      const { status, reason = '', message = '' } = outcome;
      if (status === 'error')
        refusals.push({
          index,
          reason,
          message: redact(peer, message),
          eventIds: [redact(peer, eventIdOf(items[index]) ?? '(no id)')],
        });
      else if (status === 'received' && !('error' in candidate))
        entries.push({
          proven: candidate,
          peerId,
          batchId: batchIdOf(items[index]),
          pulled: true,
          publisher,
          pulledFrom,
        });
      return outcome;
    });
    await runner.transaction(async (transaction) => {
      await alongside(transaction, refusals);
      if (entries.length > 0) await this.ledger.write(transaction, entries);
    });
    this.ledger.announce(entries.length);
    this.report.pulled(peerId, items, outcomes);
    return {
      received: entries.length,
      refused: refusals.length,
      skipped: items.length - entries.length - refusals.length,
    };
  }

  /** Tries the items that were set aside again, as after a change to the peer's origins. */
  async retry(peer: FederationPeer): Promise<PullCounts> {
    const total = { received: 0, skipped: 0, refused: 0 };
    for await (const rows of this.problems.setAside(peer)) {
      const ids = rows.map(({ id }) => id);
      const texts = rows.map(({ item }) => item);
      const update = async (transaction: DbSession, refusals: Refusal[]) => {
        await this.problems.remove(
          transaction,
          ids.filter((_, index) => !refusals.some((refusal) => refusal.index === index)),
        );
        for (const refusal of refusals) await this.problems.restate(transaction, ids[refusal.index] ?? 0, refusal);
      };
      const counts = await this.access.retryIfStale(() => this.store(this.database, this.inspect(peer, texts), update));
      for (const name of ['received', 'skipped', 'refused'] as const) total[name] += counts[name];
    }
    return total;
  }
}
