import pLimit, { type LimitFunction } from 'p-limit';
import { randomBytes } from 'node:crypto';
import type { Clock } from '../../wire/clock.js';
import { messageOf } from '../../wire/errors.js';
import { type JsonObject, RawJson, tryParseJson } from '../../wire/json-text.js';
import {
  isMessageId,
  isRuleName,
  malformed,
  RECEIPTS,
  RULE_NAME,
  type RuleFrame,
  whyUnsendable,
  writeBuiltin,
  writeRule,
} from '../../yonexus/wire/frames.js';
import type { RuleHandler } from '../../yonexus/wire/rules.js';
import { Abandoned, HandledOnce } from '../handled-once.js';
import { Unconfirmed } from '../unconfirmed.js';
import type { WatchedSocket } from './socket.js';
import type { RequestHandler, SendResult } from './types.js';

const MAX_WAITING_MESSAGES = 1000;
/** What a receipt needs around its reply. */
const RECEIPT_BYTES = 200;
const BYTES_FOR_ID = 70;

type Outgoing = RuleFrame & { id: string };

interface Application {
  handlerFor(rule: string): RuleHandler | undefined;
  report(error: Error): void;
}

/** A client's messages in both directions, with their receipts. They outlast any one connection. */
export class RuleTraffic {
  hasReceipts = false;
  private maxFrameBytes = Infinity;
  private readonly unconfirmed: Unconfirmed<Outgoing, SendResult>;
  private readonly receiver = new HandledOnce<RawJson | undefined>();
  private readonly requestHandlers = new Map<string, { handler: RequestHandler; inTurn: LimitFunction }>();
  private handledIds?: { socket: WatchedSocket; ids: string[] };
  private readonly idPrefix = randomBytes(12).toString('base64url');
  private sentCount = 0;

  constructor(
    maxUnconfirmed: number,
    private readonly clock: Clock,
    private readonly application: Application,
  ) {
    this.unconfirmed = new Unconfirmed(maxUnconfirmed);
  }

  /** Applies the extensions and the frame limit from the hub's `hello_ack`. */
  agree({ extensions, maxFrameBytes }: JsonObject): void {
    this.hasReceipts = Array.isArray(extensions) && extensions.includes(RECEIPTS);
    this.maxFrameBytes = typeof maxFrameBytes === 'number' ? maxFrameBytes : Infinity;
  }

  /** Without a socket, the message waits for `resend`. */
  send(
    { rule, content, id = `${this.idPrefix}.${++this.sentCount}` }: RuleFrame,
    socket: WatchedSocket | undefined,
  ): Promise<SendResult> {
    if (typeof content !== 'string') throw malformed('The content must be text. Use JSON.stringify for anything else.');
    if (!isMessageId(id)) throw malformed('id must be 1 to 64 letters, digits, dots, dashes or underscores.');
    const message = { rule, content, id };
    const result = this.unconfirmed.add(id, message);
    this.transmit(message, socket);
    return result;
  }

  resend(socket: WatchedSocket | undefined): void {
    for (const message of this.unconfirmed.requests()) this.transmit(message, socket);
  }

  confirmed({ ids }: JsonObject): void {
    for (const id of Array.isArray(ids) ? ids.map(String) : []) this.unconfirmed.resolve(id, { id, confirmed: true });
  }

  refused(id: string, error: Error): void {
    this.unconfirmed.reject(id, error);
  }

  registerRequestHandler(rule: string, handler: RequestHandler, concurrency: number): () => void {
    if (!isRuleName(rule)) throw new Error(`A rule's name must be ${RULE_NAME}.`);
    if (this.requestHandlers.has(rule)) throw new Error(`The rule ${rule} has a request handler already.`);
    if (!Number.isInteger(concurrency) || concurrency < 1)
      throw new Error('concurrency must be a whole number from 1 up.');
    const entry = { handler, inTurn: pLimit(concurrency) };
    this.requestHandlers.set(rule, entry);
    return () => {
      if (this.requestHandlers.get(rule) === entry) this.requestHandlers.delete(rule);
    };
  }

  async receive({ id, rule, content }: RuleFrame, socket: WatchedSocket | undefined): Promise<void> {
    const { receiver } = this;
    const message = { frame: `${rule}::${content}`, rule, content };
    const request = this.requestHandlers.get(rule);
    const handle = async () => {
      if (request) return this.asReply(await request.handler(message));
      const handler = this.application.handlerFor(rule);
      if (!handler) throw new Error('No handler is registered.');
      await handler(message);
      return undefined;
    };
    const handled = receiver.run(id, handle, request?.inTurn);
    // With receipts, the hub's send window bounds the backlog, and pausing would starve a handler that awaits a send.
    if (!this.hasReceipts) socket?.pauseIf(receiver.waiting > MAX_WAITING_MESSAGES);
    let error: string | undefined;
    let reply: RawJson | undefined;
    try {
      reply = await handled;
    } catch (thrown) {
      if (thrown instanceof Abandoned) return;
      error = `${rule} was not handled: ${messageOf(thrown).slice(0, 500)}`;
    }
    if (receiver.waiting === 0) socket?.pauseIf(false);
    if (error) this.application.report(new Error(error));
    if (id === undefined || !socket) return;
    if (error === undefined && reply === undefined) this.confirm(id, socket);
    else socket.send(writeBuiltin('receipt', { ids: [id], error, reply }, this.clock.seconds()));
  }

  flushReceipt(): void {
    const { handledIds } = this;
    this.handledIds = undefined;
    handledIds?.socket.send(writeBuiltin('receipt', { ids: handledIds.ids }, this.clock.seconds()));
  }

  abandon(reason: Error): void {
    this.unconfirmed.rejectAll(reason);
    this.receiver.abandon();
  }

  /** The hub would close the socket on a reply that is not JSON or is too large, so the request fails instead. */
  private asReply(value: unknown): RawJson | undefined {
    const text = value instanceof RawJson ? value.text : (JSON.stringify(value) as string | undefined);
    if (text === undefined) return undefined;
    if (value instanceof RawJson && tryParseJson(text) === undefined) throw new Error('Its reply is not JSON.');
    const bytes = Buffer.byteLength(text);
    if (bytes + RECEIPT_BYTES > this.maxFrameBytes)
      throw new Error(`Its reply has ${bytes} bytes, which do not fit a frame of ${this.maxFrameBytes}.`);
    return new RawJson(text);
  }

  /** Messages that are handled in one turn share a receipt.  */
  private confirm(id: string, socket: WatchedSocket): void {
    const room = Math.floor((this.maxFrameBytes - RECEIPT_BYTES) / BYTES_FOR_ID);
    if (this.handledIds?.socket !== socket || this.handledIds.ids.length >= room) this.flushReceipt();
    if (!this.handledIds) process.nextTick(() => this.flushReceipt());
    (this.handledIds ??= { socket, ids: [] }).ids.push(id);
  }

  private transmit(message: Outgoing, socket: WatchedSocket | undefined): void {
    const { id, rule, content } = message;
    // The hub would close the socket on such a frame, and the resend after the reconnect likewise.
    const fault = whyUnsendable(message, this.maxFrameBytes);
    if (fault) return this.refused(id, malformed(`The ${fault.field} ${fault.message}.`));
    if (this.hasReceipts) return socket?.send(writeRule(message));
    socket?.send(writeRule({ rule, content }), (error) => {
      if (!error) this.unconfirmed.resolve(id, { id, confirmed: false });
    });
  }
}
