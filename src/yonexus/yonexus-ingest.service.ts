import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { hourOf } from '../database/idempotency-pruner.service.js';
import { GroupCommitQueue, type Submission } from '../events/group-commit-queue.js';
import { appendKind } from '../events/append.repository.js';
import { EventLogService } from '../events/event-log.service.js';
import { packedMeta, PackedMetaService } from '../events/packed-meta.service.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import type { Publisher } from '../wire/authority.js';
import type { Receipt } from './receipt.js';
import { RECEIPT_RUNS_RECORD, RECEIPTS_RECORD } from './receipt.repository.js';
import { ReceiptsService } from './receipts.service.js';
import { RuleDispatcherService } from './rule-dispatcher.service.js';
import type { RuleFrame } from './wire/frames.js';
import { payloadOf, type YonexusPeerSettings } from './yonexus-peer.js';
import { YONEXUS } from './yonexus.settings.js';

interface Published {
  peerId: string;
  publisher: Publisher;
  frame: RuleFrame;
  /** For a frame that has an id. */
  receipt?: Receipt;
}

const APPEND = appendKind(YONEXUS, {}, RECEIPTS_RECORD, RECEIPT_RUNS_RECORD);

/** Appends rule frames to the log in order, then hands them to the rules registered in this process. */
@Injectable()
export class YonexusIngestService {
  private readonly queue = new GroupCommitQueue<Published, boolean>(
    (messages, attempt) => this.write(messages, attempt),
    {
      authorize: ({ publisher, frame }) => publisher.authorize(frame.rule),
    },
  );

  constructor(
    private readonly registry: PeerRegistryService,
    private readonly events: EventLogService,
    private readonly receipts: ReceiptsService,
    private readonly rules: RuleDispatcherService,
    private readonly clock: HubClock,
    meta: PackedMetaService,
  ) {
    meta.register(YONEXUS, (id) => `{"messageId":"${id}"}`);
  }

  /** Resolves once the frame is committed, now or at any time before. False means that another message has its id. */
  publish(message: Published, submission: Submission): Promise<boolean> {
    return this.queue.submit(message, submission);
  }

  private async write(messages: Published[], attempt: number): Promise<boolean[]> {
    const receipts = messages.map(({ receipt }) => receipt).filter((receipt) => receipt !== undefined);
    const plan = await this.receipts.planFor(receipts, attempt > 0);
    const verdicts = messages.map(({ receipt }) => (receipt ? plan.add(receipt) : 'new'));
    const fresh = messages.filter((_, index) => verdicts[index] === 'new');
    const events = fresh.map(({ peerId, publisher, frame: { rule, content, id } }) => ({
      peerId,
      publisher,
      type: rule,
      payload: payloadOf(content, this.registry.of<YonexusPeerSettings>(YONEXUS, peerId)?.settings),
      meta: id === undefined ? '{}' : packedMeta(id),
    }));
    const storedHour = hourOf(this.clock.steadyNow());
    const singles = plan.singles.map(({ sender, messageId, crc }) => ({ sender, messageId, crc, storedHour }));
    const runs = plan.runs.map((run) => ({ ...run, storedHour }));
    if (fresh.length > 0) await this.events.append(APPEND, events, singles, runs);
    this.receipts.committed(plan);
    for (const { peerId, frame } of fresh) this.rules.dispatch(peerId, frame);
    return verdicts.map((verdict) => verdict !== 'conflict');
  }
}
