import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { Problem } from '../http/problem.js';
import type { MessageOutcome, OutgoingMessage } from '../links/link.js';
import { MessageQueueService } from '../messages/message-queue.service.js';
import { PEER_SAYS } from '../messages/message.repository.js';
import { PanicService } from '../peers/panic.service.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import { isUuid, quote } from '../wire/text.js';
import { type HttpCaller, HttpPeerAuthService } from './http-peer-auth.service.js';

const PAGE = { limit: 100, maxBytes: 2 ** 20 };

/** Hands an HTTP peer its open messages. Each comes again until the peer acknowledges it. */
@Injectable()
export class HttpInboxService {
  /** By peer id, one function for each waiting request, which makes that request check for messages again. */
  private readonly waiters = new Map<string, Set<() => void>>();

  constructor(
    private readonly queue: MessageQueueService,
    private readonly auth: HttpPeerAuthService,
    private readonly clock: HubClock,
    registry: PeerRegistryService,
    panic: PanicService,
  ) {
    queue.onWaiting((peerId) => this.wake(peerId));
    registry.onChange((peerId) => this.wake(peerId));
    panic.onChange(() => [...this.waiters.keys()].forEach((peerId) => this.wake(peerId)));
  }

  /** Returns as soon as there is something, and with nothing once the time is up or `signal` aborts. */
  async take(caller: HttpCaller, waitSeconds: number, signal: AbortSignal): Promise<OutgoingMessage[]> {
    const { id, identity } = caller.peer;
    const giveUpAt = this.clock.elapsed() + waitSeconds * 1000;
    let woken = new AbortController();
    const wake = () => woken.abort(null);
    const waiters = this.waiters.get(id) ?? new Set();
    this.waiters.set(id, waiters.add(wake));
    signal.addEventListener('abort', wake);
    try {
      do {
        woken = new AbortController();
        await this.auth.confirm(caller);
        const due = await this.queue.claim({ identity, ...PAGE });
        // The claim has brought this replica's knowledge of peers up to date.
        this.auth.check(caller);
        for (const message of due) this.queue.awaitingAnswer(message.id);
        if (due.length > 0) return due;
        const leftMs = giveUpAt - this.clock.elapsed();
        if (leftMs > 0 && !signal.aborted) await this.clock.sleep(leftMs, woken.signal);
      } while (woken.signal.aborted && !signal.aborted);
      return [];
    } finally {
      signal.removeEventListener('abort', wake);
      if (waiters.delete(wake) && waiters.size === 0) this.waiters.delete(id);
    }
  }

  /** Resolves once the message's end is on disk. `reply` is JSON text. */
  async acknowledge(
    caller: HttpCaller,
    id: string,
    reply: string | undefined,
    error: string | undefined,
  ): Promise<void> {
    await this.auth.confirm(caller);
    const outcome: MessageOutcome =
      error === undefined ? { status: 'acknowledged', reply } : { status: 'failed', reply, error: PEER_SAYS + error };
    if (!isUuid(id) || !(await this.queue.settle(caller.peer.identity, id, outcome)))
      throw new Problem(
        404,
        'not_found',
        `This peer has no message ${quote(id)}. Use an id from GET /peer/v1/messages.`,
      );
  }

  private wake(peerId: string): void {
    for (const waiter of this.waiters.get(peerId) ?? []) waiter();
  }
}
