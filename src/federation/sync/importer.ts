import { Injectable } from '@nestjs/common';
import { Database, type Session } from '../../database/database.js';
import type { Lease } from '../../database/leases.js';
import { isJsonObject } from '../../wire/json-text.js';
import { isName } from '../../wire/text.js';
import type { FederationPeer } from '../federation-peer.js';
import { ItemReport } from '../governance/item-report.js';
import { type Candidate, Inspector } from '../ledger/inspector.js';
import { LedgerWriter, type NewEntry } from '../ledger/ledger-writer.js';
import type { PullCounts } from '../wire/api.js';
import { eventIdOf } from '../wire/item.js';
import { type ItemProblem, Problems } from './problems.js';
import { redact } from './remote.js';

export interface InspectedPage {
  peer: FederationPeer;
  items: unknown[];
  candidates: Candidate[];
}

type Refusal = ItemProblem & { index: number };

const batchIdOf = (item: unknown) =>
  isJsonObject(item) && isName(item.batch_id, 126) ? item.batch_id : 'batch-pulled';

/** Enters pulled items. They get every check that pushed ones do, but for the age limit. */
@Injectable()
export class Importer {
  constructor(
    private readonly inspector: Inspector,
    private readonly ledger: LedgerWriter,
    private readonly problems: Problems,
    private readonly report: ItemReport,
    private readonly database: Database,
  ) {}

  inspect(peer: FederationPeer, items: unknown[], documentText: string): InspectedPage {
    return { peer, items, candidates: this.inspector.inspect(items, documentText, { peer, anyAge: true }) };
  }

  /** `alongside` commits with the items. */
  async enter(
    runner: Pick<Lease, 'transaction'>,
    { peer, items, candidates }: InspectedPage,
    alongside: (transaction: Session, refusals: Refusal[]) => Promise<void>,
  ): Promise<PullCounts> {
    const peerId = peer.id;
    const known = await this.ledger.lookUp(this.database, candidates);
    const entries: NewEntry[] = [];
    const refusals: Refusal[] = [];
    const outcomes = candidates.map((candidate, index) => {
      const outcome = known.judge(candidate, { peerId, pulled: true });
      const { status, reason = '', message = '' } = outcome;
      if (status === 'error')
        refusals.push({
          index,
          reason,
          message: redact(peer, message),
          eventIds: [redact(peer, eventIdOf(items[index]) ?? '(no id)')],
        });
      else if (status === 'received' && !('error' in candidate))
        entries.push({ proven: candidate, peerId, batchId: batchIdOf(items[index]), pulled: true });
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
    for (
      let rows = await this.problems.setAside(peer.id, 0);
      rows.length > 0;
      rows = await this.problems.setAside(peer.id, rows.at(-1)?.id ?? 0)
    ) {
      const [ids, text] = [rows.map(({ id }) => id), `{"items":[${rows.map(({ item }) => item).join()}]}`];
      const page = this.inspect(peer, (JSON.parse(text) as { items: unknown[] }).items, text);
      const counts = await this.enter(this.database, page, async (transaction, refusals) => {
        await this.problems.remove(
          transaction,
          peer.id,
          ids.filter((_, index) => !refusals.some((refusal) => refusal.index === index)),
        );
        for (const refusal of refusals) await this.problems.restate(transaction, ids[refusal.index] ?? 0, refusal);
      });
      for (const name of ['received', 'skipped', 'refused'] as const) total[name] += counts[name];
    }
    return total;
  }
}
