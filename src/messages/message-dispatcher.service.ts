import { Injectable } from '@nestjs/common';
import { BackgroundService } from '../database/background.service.js';
import type { Link, OutgoingMessage } from '../links/link.js';
import { LinksService } from '../links/links.service.js';
import { LogService } from '../observability/log.service.js';
import { PanicService } from '../peers/panic.service.js';
import { idOfIdentity } from '../peers/peer.js';
import { coalesce } from '../wire/async.js';
import type { ReadyLink } from './message-intake.repository.js';
import { MessageQueueService } from './message-queue.service.js';

const MAX_BYTES_UNDER_WAY = 2 ** 20;
/** A link counts as flowing while it finishes this many messages within this time. */
const FLOW = { messages: 200, ms: 500 };

/** What one link has been handed. */
interface LinkQueue {
  afterSeq: number;
  count: number;
  bytes: number;
  /** Whether the database may hold messages after `afterSeq`. */
  hasMore: boolean;
  /** Set where the queue has to be read from its start, once nothing is under way. */
  startsOver: boolean;
  fill: () => Promise<void>;
  isWoken: boolean;
  /** Messages that have ended since `flowSince`. */
  flow: number;
  flowSince: number;
  flowsUntil: number;
}

const bytesOf = (messages: OutgoingMessage[]) => messages.reduce((sum, { payload }) => sum + payload.length, 0);

/** Hands each peer's open messages to its link on this replica, in order and a window at a time. The rest stay in the database. */
@Injectable()
export class MessageDispatcherService {
  private readonly queues = new WeakMap<Link, LinkQueue>();

  constructor(
    private readonly messageQueue: MessageQueueService,
    private readonly links: LinksService,
    private readonly panic: PanicService,
    private readonly background: BackgroundService,
    private readonly log: LogService,
  ) {
    messageQueue.onWaiting((peerId, isPoll) => {
      const link = links.of(peerId);
      if (!link) return;
      const queue = this.queueOf(link);
      // A message that looked expired while the clock was wrong has been passed over, and is found this way.
      if (isPoll && queue.count === 0) queue.startsOver = true;
      this.wake(link);
    });
    links.onOpen((link) => {
      if (link.connection.window > 0) this.wake(link);
    });
    panic.onChange(() => void background.run('Delivering messages', messageQueue.lookForWaiting));
  }

  /** The peer's link, if it could take these messages at once. That spares them a second commit and a read. */
  readyFor(identity: string, messages: OutgoingMessage[]): ReadyLink | undefined {
    const link = this.links.of(idOfIdentity(identity));
    const queue = link?.identity === identity ? this.queues.get(link) : undefined;
    if (!link || !queue || queue.startsOver || !this.isOpen(link)) return undefined;
    const fits =
      queue.count + messages.length <= link.connection.window && queue.bytes + bytesOf(messages) <= MAX_BYTES_UNDER_WAY;
    return fits ? { linkId: link.id, afterSeq: queue.afterSeq } : undefined;
  }

  /** Whether the peer's link takes messages so fast that new ones may as well be stored as dispatched. That spares each a write. */
  isFlowing(identity: string): boolean {
    const link = this.links.of(idOfIdentity(identity));
    return link?.identity === identity && performance.now() < (this.queues.get(link)?.flowsUntil ?? 0);
  }

  /** For messages that were stored as direct. False if the link is no longer as it was then. */
  handOverDirectly(identity: string, messages: OutgoingMessage[], stored: ReadyLink, lastSeq: number): boolean {
    const link = this.links.of(idOfIdentity(identity));
    const ready = this.readyFor(identity, messages);
    if (!link || ready?.linkId !== stored.linkId || ready.afterSeq !== stored.afterSeq) return false;
    const queue = this.queueOf(link);
    queue.afterSeq = lastSeq;
    for (const message of messages) void this.deliver(link, queue, message);
    return true;
  }

  private queueOf(link: Link): LinkQueue {
    const known = this.queues.get(link);
    if (known) return known;
    const queue: LinkQueue = {
      afterSeq: 0,
      count: 0,
      bytes: 0,
      hasMore: true,
      startsOver: true,
      isWoken: false,
      flow: 0,
      flowSince: -Infinity,
      flowsUntil: 0,
      fill: coalesce(() => this.fill(link, queue)),
    };
    this.queues.set(link, queue);
    return queue;
  }

  private wake(link: Link): void {
    if (this.background.stopping.aborted) return;
    const queue = this.queueOf(link);
    queue.hasMore = true;
    if (queue.isWoken) return;
    queue.isWoken = true;
    void this.background.run('Delivering messages', queue.fill);
  }

  private async fill(link: Link, queue: LinkQueue): Promise<void> {
    queue.isWoken = false;
    if (queue.startsOver && queue.count === 0) {
      // Until its end is stored, a finished message would be read as open and sent again.
      await this.messageQueue.flush();
      queue.afterSeq = 0;
    }
    const limit = link.connection.window - queue.count;
    const maxBytes = MAX_BYTES_UNDER_WAY - queue.bytes;
    if (limit <= 0 || maxBytes <= 0 || !this.isOpen(link)) return;

    const { afterSeq } = queue;
    queue.hasMore = false;
    const due = await this.messageQueue.claim({ identity: link.identity, linkId: link.id, afterSeq, limit, maxBytes });
    queue.startsOver = false;
    // Messages were handed over directly meanwhile, so this read is out of date.
    if (queue.afterSeq !== afterSeq) return this.wake(link);
    if (due.length === limit || due.reduce((sum, { payload }) => sum + Buffer.byteLength(payload), 0) >= maxBytes)
      queue.hasMore = true;
    for (const message of due) {
      if (!this.isOpen(link)) return;
      queue.afterSeq = message.seq;
      void this.deliver(link, queue, message);
    }
  }

  private isOpen(link: Link): boolean {
    return this.links.of(link.peerId) === link && !this.panic.active;
  }

  private async deliver(link: Link, queue: LinkQueue, message: OutgoingMessage): Promise<void> {
    const { id, payload } = message;
    queue.count++;
    queue.bytes += payload.length;
    try {
      const outcome = await link.connection.deliver(message, () => this.messageQueue.awaitingAnswer(id));
      if (!outcome) return;
      this.messageQueue.finish(link.peerId, id, outcome);
    } catch (error) {
      this.log.error('A message could not be handed to its peer.', error, { peerId: link.peerId });
      this.messageQueue.finish(link.peerId, id, {
        status: 'failed',
        error: "The hub met an error of its own. The hub's log has the details.",
      });
    }
    queue.count--;
    queue.bytes -= payload.length;
    if (++queue.flow === FLOW.messages) {
      const now = performance.now();
      if (now - queue.flowSince < FLOW.ms) queue.flowsUntil = now + FLOW.ms;
      queue.flow = 0;
      queue.flowSince = now;
    }
    if (queue.hasMore) this.wake(link);
  }
}
