import type { SecureContextOptions } from 'node:tls';
import type { RuleHandler, RuleMessage } from '../../yonexus/wire/rules.js';
import type { ConnectionEvents, ReconnectOptions } from '../reconnecting-client.js';

export interface YonexusClientOptions extends ReconnectOptions {
  /** The hub's full ws:// or wss:// URL, with its path, which is `/yonexus` by default. */
  mainHost: string;
  identifier: string;
  /** Where the key and the secret are kept. It is made on first use. */
  stateFile: string;
  /** Admits a client that is not paired yet, with no pairing code. A paired client ignores it. */
  enrolmentKey?: string;
  /** Gets the messages that no registered rule matches. */
  fallback?: RuleHandler;
  /** Whether to ask for delivery receipts; true by default. */
  receipts?: boolean;
  /** Five minutes by default. */
  heartbeatIntervalMs?: number;
  /** How many messages may wait for their receipt; 10,000 by default. */
  maxUnconfirmed?: number;
  /** For wss://, such as a private CA. */
  tls?: Pick<SecureContextOptions, 'ca' | 'cert' | 'key'>;
}

export type YonexusState =
  | 'idle'
  | 'connecting'
  | 'connected'
  | 'pairing_required'
  | 'pairing_pending'
  | 'paired'
  | 'authenticating'
  | 'authenticated'
  | 'reconnecting'
  | 'error';

export interface PairingRequest {
  /** The admin sees the same one beside the code, and should compare them. */
  fingerprint: string;
  expiresAt: Date;
}

export interface YonexusEvents extends ConnectionEvents {
  state: [state: YonexusState];
  /** The admin has a code for this client. Pass it to `submitPairingCode`. */
  pairing: [request: PairingRequest];
}

export interface SendResult {
  id: string;
  /**
   * True once the hub has committed the message. False if the server has no receipts: the message was only written to
   * the socket.
   */
  confirmed: boolean;
}

/** What it returns, or resolves with, is the message's reply. Return `RawJson` to give exact text. */
export type RequestHandler = (request: RuleMessage) => unknown;
