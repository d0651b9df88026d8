import type { Peer } from '../peers/peer.js';
import type { MessageType, Payload } from './wire/messages.js';

/** Answered with a `reject`. */
export class RequestRefused extends Error {
  constructor(
    readonly code: 'not_member' | 'no_access' | 'invalid_request',
    message: string,
  ) {
    super(message);
  }
}

/** A payload, or a function that builds it just before sending and returns undefined if it is no longer needed. */
export type Outgoing = object | (() => object | undefined);

/** The other end of a connection, whose key TLS has proved. */
export interface RemotePeer {
  readonly key: string;
  readonly address: string;
  /** Undefined for a stranger. */
  readonly peerId: string | undefined;
  readonly isHub: boolean;
  /** Whether the peer's trust level allows it to make changes. */
  readonly mayPublish: boolean;
  /** The registered peer. Throws `RequestRefused` unless its trust level allows it to make changes. */
  publisher(): Peer;
  /** A message that has to wait replaces an earlier one of the same type and `subject`. */
  send(type: MessageType, payload: Outgoing, subject?: string): void;
  warn(reason: string, detail: string): void;
}

export type HandlerMap = { [Type in MessageType]?: (payload: Payload<Type>) => void | Promise<void> };

/** Work that repeats for as long as the connection lasts. Every handler's `catchUp` runs after it. */
export interface Timer {
  everySeconds: number;
  run(): void;
}

/** Handles one group of message types on one connection. Its methods never run at the same time. */
export interface MessageHandler {
  readonly handlers: HandlerMap;
  /** Runs after the handshake, and whenever the hub's own state has changed. */
  catchUp(): void | Promise<void>;
  readonly timers?: Timer[];
}
