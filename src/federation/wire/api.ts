// The documents of the REST API under /federation.

export interface OriginDocument {
  nodeId: string;
  publicKeys: string[];
  required: boolean;
}

export interface LedgerDocument {
  eventId: string;
  origin: string;
  type: string;
  timestamp: string;
  payload: unknown;
  payloadVerified: boolean;
  batchId: string;
  /** Who delivered it; null for what this hub originated. */
  peerId: string | null;
  audience: string | null;
  nonce: string;
  signature: string;
  prevSignature: string | null;
  originSignature: string | null;
  fullSignature: string | null;
  receivedAt: string;
}

export interface LedgerQuery {
  node?: string;
  batch?: string;
  /** Item times, both inclusive: RFC 3339, or milliseconds since 1970. */
  since?: string;
  until?: string;
}

export type Direction = 'push' | 'pull';

export interface LinkDocument {
  peerId: string;
  direction: Direction;
  url: string;
  healthy: boolean;
  circuit: 'closed' | 'open';
  failures: number;
  error: string | null;
  succeededAt: string | null;
  problems: number;
  /** Items that have yet to be pushed, among the next 100,000 events. */
  waiting: number;
  /** Whether some of those items may exceed the node's age limit before they are pushed. */
  atRisk: boolean;
  /** Items that the node will never get by push, until the peer's problems are cleared. */
  undeliverable: number;
  /** What `status` says about these, with the remedy. */
  warnings: string[];
}

export interface ItemProblemDocument {
  id: string;
  peerId: string;
  direction: Direction;
  reason: string;
  message: string;
  eventIds: string[];
  /** Whether the item was set aside, so that it can be retried. */
  retryable: boolean;
  at: string;
}

export interface PullCounts {
  received: number;
  skipped: number;
  refused: number;
}

export interface PullProgress extends PullCounts {
  done: boolean;
  /** From 0 to 1, where the peer says how far its ledger goes. */
  progress: number | null;
  /** With `done`: whether the peer's problems hold a possible gap, so that the hub may lack some of its items. */
  hasGap?: boolean;
}

export interface RetryCounts extends PullCounts {
  /** Items that the peer had refused, and that are now pushed again. */
  resent: number;
}

export interface LedgerBreak {
  kind: 'signature_mismatch' | 'full_signature_mismatch' | 'missing_predecessor' | 'fork';
  eventId: string;
  origin: string;
  detail: string;
}

/** One line of the answer to a verification. The last has `done`. */
export interface VerifyLine {
  break?: LedgerBreak;
  checked?: number;
  progress?: number;
  done?: true;
}

/** The spec's gate G18, in its own field names. */
export interface HealthDocument {
  gate: 'G18_FEDERATION_OK';
  ok: boolean;
  desc: string;
  status: 'pass' | 'fail';
  message: string;
  criteria: Record<'recent_ack' | 'clock_skew' | 'replay_rate' | 'no_panic', boolean>;
  metrics: {
    ack_verified: boolean;
    ack_age_seconds: number | null;
    skew_p50_ms: number;
    skew_p95_ms: number;
    p50_skew_ms: number;
    p95_skew_ms: number;
    max_skew_ms: number;
    sample_count: number;
    replay_rate_percent: number;
    total_acks_synced: number;
  };
  generated_at: string;
}
