// The documents of the REST API for Yonexus.

export interface PairingDocument {
  peerId: string;
  fingerprint: string;
  expiresAt: string;
  /** Where the request came from. */
  address: string;
  notification: 'sending' | 'sent' | 'failed';
  notificationError: string | null;
  /** For admin tokens, and only once the code can be used. */
  code?: string;
}

export const TRUST_STATES = ['unpaired', 'pending', 'paired', 'revoked'] as const;

export interface ClientDocument {
  peerId: string;
  state: (typeof TRUST_STATES)[number];
  fingerprint: string | null;
  pairedAt: string | null;
}
