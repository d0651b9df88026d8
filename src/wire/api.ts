// The REST API's documents, shared by the hub that writes them and the SDK that reads them.

import type { StorageStatus, WarningDocument } from './warnings.js';

export const TRUST_LEVELS = ['full', 'relay', 'readonly'] as const;
export type Trust = (typeof TRUST_LEVELS)[number];

export const PEER_STATUSES = ['online', 'unstable', 'offline'] as const;
export type PeerStatus = (typeof PEER_STATUSES)[number];

/** From least to most. Each scope includes those before it. */
export const SCOPES = ['read', 'send', 'admin'] as const;
export type Scope = (typeof SCOPES)[number];

export interface Page<Item> {
  items: Item[];
  nextCursor: string | null;
  hasMore: boolean;
}

export interface ProblemDocument {
  type: string;
  title: string;
  status: number;
  code: string;
  detail: string;
  errors?: { field: string; message: string }[];
}

export interface KeySecret {
  id: string;
  secret: string;
}

export interface PeerFleetFields {
  /** Up to 16 names of the same form as peer ids. A change replaces the whole list. */
  tags?: string[];
  /** Whether its coming and going are events. */
  announcePresence?: boolean;
}

export interface NewPeer extends PeerFleetFields {
  id: string;
  protocol: string;
  trust?: Trust;
  notes?: string | null;
  key?: Partial<KeySecret>;
  publicKey?: string;
  settings?: Record<string, unknown>;
}

export interface PeerChanges extends PeerFleetFields {
  publicKey?: string;
  enabled?: boolean;
  trust?: Trust;
  notes?: string | null;
  settings?: Record<string, unknown>;
}

export interface PeerDocument extends Required<PeerFleetFields> {
  id: string;
  /** Rises each time the id is removed and added again, which makes a new peer. */
  generation: number;
  protocol: string;
  trust: Trust;
  enabled: boolean;
  revoked: boolean;
  status: PeerStatus;
  lastSeenAt: string | null;
  notes: string | null;
  settings: Record<string, unknown>;
  secretSettings: string[];
  publicKey: string | null;
  /** The enrolment key that admitted it, if one did. */
  enrolmentId: string | null;
  createdAt: string;
  warnings: string[];
  key?: KeySecret;
}

export interface KeyRotation extends Partial<KeySecret> {
  overlapSeconds?: number;
}

export interface KeyDocument {
  id: string;
  peerId: string;
  state: 'active' | 'overlap' | 'retired' | 'revoked';
  createdAt: string;
  expiresAt: string | null;
  ageDays: number;
  warning: string | null;
}

export interface EventFilter {
  peer?: string;
  protocol?: string;
  type?: string;
  typePrefix?: string;
  /** Only events whose publisher had this tag at the time. */
  tag?: string;
}

/** Times in RFC 3339. Both ends are included. */
export interface TimeRange {
  since?: string;
  until?: string;
}

/** What an event's publisher was allowed to do when the event was committed. */
export type EventAuthority =
  | { kind: 'peer'; trust: Trust; generation: number }
  | { kind: 'token'; scope: Scope; tokenId: string }
  | { kind: 'hub' };

export interface EventDocument {
  id: string;
  cursor: string;
  protocol: string;
  peerId: string | null;
  type: string;
  payload: unknown;
  receivedAt: string;
  meta: unknown;
  /** Those that its publisher had when it was committed. */
  tags: string[];
  /** Missing from events that the first release stored. */
  authority?: EventAuthority;
}

export const WEBHOOK_ORDERS = ['log', 'peer', 'none'] as const;
export type WebhookOrder = (typeof WEBHOOK_ORDERS)[number];

export interface WebhookDelivery {
  /** `log`, the default, is one event at a time. `peer` keeps each peer's order. */
  order?: WebhookOrder;
  /** With `peer` or `none`, how many deliveries may be under way; 32 by default. */
  concurrency?: number;
}

export interface BacklogDocument {
  /** Events that it has yet to handle, up to 100,000. */
  pending: number;
  oldestPendingAt: string | null;
}

export interface WebhookDocument extends Required<WebhookDelivery>, BacklogDocument {
  dead: number;
  id: string;
  url: string;
  /** Why its filter matches nothing as things stand. */
  warning: string | null;
  filter: EventFilter;
  enabled: boolean;
  /** It has handled the log up to here. */
  cursor: string;
  failures: number;
  nextAttemptAt: string | null;
  error: string | null;
  createdAt: string;
  secret?: string;
}

export interface AttemptDocument {
  eventId: string;
  at: string;
  status: number | null;
  /** Null where the event was delivered. */
  error: string | null;
  durationMs: number;
}

/** It has either `peer` or `tag`. */
export interface RouteTarget {
  peer?: string;
  /** Each peer with this tag gets a message, except the sender. */
  tag?: string;
  type?: string;
  /** The payload is the text `PEER::REST`, and `REST` goes to that peer alone. */
  addressed?: boolean;
  /** Text gets `SENDER::` in front, and any other payload becomes `{from, payload}`. */
  withSender?: boolean;
}

export interface NewRoute {
  from: EventFilter;
  to: RouteTarget;
}

export interface RouteDocument extends NewRoute, BacklogDocument {
  /** Why it cannot work as things stand. */
  warning: string | null;
  id: string;
  enabled: boolean;
  cursor: string;
  createdAt: string;
}

export interface MessageFilter {
  peer?: string;
  status?: MessageStatus;
  route?: string;
}

export const MESSAGE_STATUSES = ['queued', 'sent', 'acknowledged', 'failed'] as const;
export type MessageStatus = (typeof MESSAGE_STATUSES)[number];

export interface NewMessage {
  type: string;
  payload: unknown;
  queue?: boolean;
  expiresInSeconds?: number;
}

/** It has either `peer` or `tag`. */
export interface BatchMessage extends NewMessage {
  peer?: string;
  /** Each peer with this tag gets the message. */
  tag?: string;
  idempotencyKey?: string;
}

export type BatchItem =
  | { peerId: string; id: string; status: MessageStatus; error?: undefined }
  | { peerId: string; id?: undefined; status?: undefined; error: { code: string; detail: string } };

export interface BatchReceipt {
  /** One for each recipient. */
  items: BatchItem[];
  /** Present where a tag had no recipients. */
  warnings?: string[];
}

export interface MessageDocument {
  id: string;
  peerId: string | null;
  type: string;
  status: MessageStatus;
  /** Whether the status can still change. */
  open: boolean;
  /** Lists leave this and `reply` out. */
  payload?: unknown;
  reply?: unknown;
  /** For a message that a route made of an event. */
  routeId?: string;
  eventId?: string;
  error?: string;
  createdAt: string;
  expiresAt: string;
}

export interface AuditDocument {
  id: string;
  at: string;
  lastAt: string;
  count: number;
  action: string;
  outcome: 'ok' | 'refused';
  reason: string | null;
  detail: string | null;
  peerId: string | null;
  address: string | null;
  actor: string | null;
}

export interface TokenLimits {
  /** For the scopes `read` and `send`: it sees and reaches only peers and events that bear one of these. */
  tags?: string[];
  expiresInSeconds?: number;
}

/** `tags` and `expiresAt` are there only for a token that has such a limit. */
export type CurrentToken = Pick<TokenDocument, 'name' | 'scope' | 'tags' | 'expiresAt'>;

export interface TokenDocument {
  id: string;
  name: string;
  scope: Scope;
  tags?: string[];
  expiresAt?: string;
  createdAt: string;
  token?: string;
}

export interface NonceStats {
  protocol: string;
  stored: number;
  replaysRefused: number;
}

export interface NodeDocument {
  nodeId: string;
  version: string;
  federation: { publicKey: string };
  freeq: { endpointId: string } | null;
  envctl: { fingerprint: string; publicKey: string; pubkeyHash: string } | null;
}

export interface PortsDocument {
  peers: { scheme: 'http' | 'https'; port: number } | null;
  s2s: number | null;
  /** The first of the paths on which Yonexus clients connect. */
  yonexusPath?: string;
}

export interface ActivityDocument {
  bars: { at: string; events: number; refusals: number }[];
}

export interface LogStatus {
  lastEventId: string | null;
  headCursor: string;
  prunedEvents: number;
  retentionDays: number | null;
  heldBy: { holder: string; cursor: string }[];
}

export type { Severity, StorageStatus, WarningCode, WarningDocument } from './warnings.js';

export interface StatusDocument {
  nodeId: string;
  version: string;
  uptimeSeconds: number;
  database: 'embedded' | 'external';
  panic: boolean;
  peers: Record<'total' | PeerStatus, number>;
  log: LogStatus;
  storage: StorageStatus;
  /** Up to 100, gravest first. */
  warnings: string[];
  /** The same warnings, in the same order. */
  warningDetails: WarningDocument[];
  /** How many there are, with those that the lists leave out. */
  warningCount: number;
}
