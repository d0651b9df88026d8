import type { IncomingMessage } from 'node:http';
import { readBodyText } from '../http/body.js';
import { RequestFailed, sendRequest } from '../http/http-client.js';
import { Problem } from '../http/problem.js';
import { tryParseJson } from '../wire/json-text.js';
import { documentUrl, endpointIdIn } from './wire/did.js';

const LIMITS = { timeoutMs: 5000, maxBytes: 65_536 };
const LONGEST_CACHE_SECONDS = 3600;
const CUT_SHORT = ['incomplete_body', 'request_timeout'];

/**
 * An outage means that no complete answer came, or that the answer says to try again. Any other answer without a key is
 * a withdrawal.
 */
export type Resolution =
  | { outcome: 'resolved'; endpointId: string; maxAgeSeconds: number }
  | { outcome: 'withdrawn' | 'outage'; cause: string };

export async function fetchDid(did: string, plcUrl: string, signal: AbortSignal): Promise<Resolution> {
  const outbound = {
    timeoutMs: LIMITS.timeoutMs,
    signal,
    headers: { accept: 'application/did+json, application/json' },
  };
  try {
    return await sendRequest(new URL(documentUrl(did, plcUrl)), outbound, (response) => read(response, did));
  } catch (error) {
    if (!(error instanceof RequestFailed)) throw error;
    const isUnusableBody = error.cause instanceof Problem && !CUT_SHORT.includes(error.cause.code);
    return { outcome: isUnusableBody ? 'withdrawn' : 'outage', cause: error.message };
  }
}

async function read(response: IncomingMessage, did: string): Promise<Resolution> {
  const { statusCode = 0, headers } = response;
  if (statusCode !== 200) {
    const isOutage = statusCode >= 500 || statusCode === 408 || statusCode === 429;
    return { outcome: isOutage ? 'outage' : 'withdrawn', cause: `its server answered ${statusCode}` };
  }
  const found = endpointIdIn(tryParseJson(await readBodyText(response, LIMITS)), did);
  if ('fault' in found) return { outcome: 'withdrawn', cause: found.fault };
  return { outcome: 'resolved', ...found, maxAgeSeconds: maxAgeIn(headers['cache-control'] ?? '') };
}

function maxAgeIn(cacheControl: string): number {
  if (/no-store|no-cache/.test(cacheControl)) return 0;
  const given = /max-age=(\d+)/.exec(cacheControl)?.[1];
  return Math.min(Number(given ?? LONGEST_CACHE_SECONDS), LONGEST_CACHE_SECONDS);
}
