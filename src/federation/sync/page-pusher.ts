import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Background } from '../../database/background.js';
import { Database } from '../../database/database.js';
import { ExchangeFailed } from '../../http/outbound.js';
import { Panic } from '../../peers/panic.js';
import { whyBarred } from '../../peers/peer.js';
import { Registry } from '../../peers/registry.js';
import { Clock } from '../../wire/clock.js';
import { Tally } from '../../wire/collections.js';
import type { FederationPeerSettings } from '../federation-peer.js';
import { FEDERATION } from '../federation-settings.js';
import { LedgerReader } from '../ledger/ledger-reader.js';
import { type ItemProblem, Problems } from './problems.js';
import { refusalsIn } from './pusher.js';
import { Declined, Remote } from './remote.js';

const MAX_WAITING_PAGES = 1000;
const MAX_ATTEMPTS = 3;

/** The spec's step 4 of a cold start: the page is also pushed. The peer has it in the answer already, so this is not durable. */
@Injectable()
export class PagePusher {
  private readonly waiting = new Tally();
  private readonly last = new Map<string, Promise<void>>();

  constructor(
    private readonly registry: Registry,
    private readonly ledger: LedgerReader,
    private readonly remote: Remote,
    private readonly problems: Problems,
    private readonly database: Database,
    private readonly panic: Panic,
    private readonly background: Background,
    private readonly clock: Clock,
  ) {}

  /** False where too many of the peer's pages are waiting already. */
  offer(peerId: string, seqs: number[]): boolean {
    if (this.waiting.of(peerId) >= MAX_WAITING_PAGES) return false;
    const [before, leave] = [this.last.get(peerId), this.waiting.add(peerId)];
    const pushed = this.background.run('Pushing a cold-start page', async () => {
      await before;
      await this.problems.record(this.database, peerId, 'push', await this.push(peerId, seqs));
    });
    this.last.set(peerId, pushed.finally(leave));
    return true;
  }

  private async push(peerId: string, seqs: number[]): Promise<ItemProblem[]> {
    const { stopping } = this.background;
    const batchId = `batch-${randomUUID()}`;
    for (let attempt = 1; ; attempt++) {
      const peer = this.registry.of<FederationPeerSettings>(FEDERATION, peerId);
      if (!peer?.settings.url || whyBarred(peer) || this.panic.active || stopping.aborted) return [];
      const rows = await this.ledger.find({ seqs });
      try {
        return refusalsIn(rows, await this.remote.push(peer, batchId, rows, stopping));
      } catch (error) {
        if (!(error instanceof ExchangeFailed)) throw error;
        if (!(error instanceof Declined) || error.waitMs === undefined || attempt === MAX_ATTEMPTS) {
          return [
            {
              reason: 'push_failed',
              message: `A cold-start page was not pushed: ${error.message}.`,
              eventIds: rows.map(({ eventId }) => eventId),
            },
          ];
        }
        await this.clock.sleep(error.waitMs, stopping);
      }
    }
  }
}
