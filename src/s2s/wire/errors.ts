import { skewInWords } from '../../wire/clock.js';
import { isJsonObject, type JsonObject } from '../../wire/json-text.js';

export const AUTH_ERRORS = {
  2010: 'ERR_S2S_UNKNOWN_PEER',
  2011: 'ERR_S2S_PEER_DISABLED',
  2012: 'ERR_S2S_PEER_KEY_MISSING',
  2013: 'ERR_S2S_BAD_HANDSHAKE',
  2014: 'ERR_S2S_BAD_HMAC',
  2016: 'ERR_S2S_REPLAY',
  2017: 'ERR_S2S_TIMESTAMP_SKEW',
} as const;

export type S2sErrorCode =
  | keyof typeof AUTH_ERRORS
  | 'bad_envelope'
  | 'bad_request'
  | 'unsupported_type'
  | 'toolarge'
  | 'internal_error'
  | 'forbidden';

/** A fault in the protocol's own terms. Those with a number end the connection. */
export class S2sError extends Error {
  constructor(
    readonly code: S2sErrorCode,
    message: string,
    /** `reason` is a word for the exact cause, and `retryable` says that the same frame may pass later. */
    readonly details: { reason?: string; retryable?: boolean } = {},
  ) {
    super(message);
  }

  static from({ code, message, reason, details }: JsonObject): S2sError {
    const words =
      [message, reason].find((text) => typeof text === 'string') ?? 'The other side answered with an error.';
    return new S2sError(code as S2sErrorCode, words, isJsonObject(details) ? details : {});
  }

  get payload(): JsonObject {
    const { code, message, details } = this;
    return { code, message, details: typeof code === 'number' ? { symbol: AUTH_ERRORS[code], ...details } : details };
  }

  /** For the audit log. */
  get reason(): string {
    const { code, details } = this;
    return (
      details.reason ?? (typeof code === 'number' ? AUTH_ERRORS[code].slice('ERR_S2S_'.length).toLowerCase() : code)
    );
  }
}

export function checkTime(ts: number, nowSeconds: number, maxSkewSeconds: number): void {
  const ahead = ts - nowSeconds;
  if (Math.abs(ahead) <= maxSkewSeconds) return;
  throw new S2sError(
    2017,
    `The sender's clock is ${skewInWords(ahead)}, and the limit is ${maxSkewSeconds} s. Set it by NTP.`,
  );
}
