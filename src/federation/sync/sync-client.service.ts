import { Injectable } from '@nestjs/common';
import { HubClock } from '../../config/hub-clock.js';
import { HubIdentity } from '../../database/hub-identity.js';
import { BodyTooLarge, readBodyText } from '../../http/body.js';
import { RequestFailed, retryAfterMs } from '../../http/http-client.js';
import { type HttpClient, HttpClientsService } from '../../http/http-clients.service.js';
import { isUsable } from '../../keys/keyring.service.js';
import { isJsonObject, type JsonObject, toJson, tryParseJson } from '../../wire/json-text.js';
import { printable } from '../../wire/text.js';
import { type FederationPeer, isQontrekEngine, type SyncTarget } from '../federation-peer.js';
import { FederationSettings } from '../federation.settings.js';
import { toItem } from '../ledger/ledger-reader.service.js';
import type { LedgerRow } from '../ledger/ledger.repository.js';
import { NodeKey } from '../node-key.js';
import { BACKLOG, EXTENSIONS_HEADER, type ItemOutcome, PROTOCOL_VERSION, readOutcomes } from '../wire/batch.js';
import { writeItem } from '../wire/item.js';
import { type ChainEnd, chainOn } from '../wire/link-chain.js';

const DEFAULT_WAIT_MS = 60_000;
const LONGEST_WAIT_MS = 3_600_000;

/** The peer answered, with something other than 200. */
export class PeerHttpError extends RequestFailed {
  constructor(
    readonly status: number,
    readonly body: JsonObject,
    /** For a 429, how long the peer asks the hub to wait. */
    readonly waitMs: number | undefined,
    message: string,
  ) {
    super(message);
  }
}

export const NO_ANSWER: Pick<PeerHttpError, 'status' | 'body' | 'waitMs'> = { status: 0, body: {}, waitMs: undefined };

export interface PushAnswer {
  outcomes: ItemOutcome[];
  takesBacklog: boolean;
  chainEnd?: ChainEnd;
}

export interface PullAnswer {
  text: string;
  body: JsonObject;
  items: unknown[];
  /** The node's own time, where it gives that. */
  answeredAt: number | undefined;
}

/** Given this limit, qontrek-engine answers with all the rest of its ledger. */
export const UNPAGED = -1;

type PullQuery = { limit: number } & ({ cursor: string } | { since: number });

/** Calls to a peer's own sync URL. */
@Injectable()
export class SyncClientService {
  private readonly http: HttpClient;

  constructor(
    private readonly identity: HubIdentity,
    private readonly nodeKey: NodeKey,
    private readonly settings: FederationSettings,
    private readonly clock: HubClock,
    clients: HttpClientsService,
  ) {
    this.http = clients.create();
  }

  /** Gives an outcome for each row. */
  async push(
    target: SyncTarget,
    batchId: string,
    rows: LedgerRow[],
    signal: AbortSignal,
    chainStart?: ChainEnd,
  ): Promise<PushAnswer> {
    const { peer } = target;
    const envelope = {
      protocol_version: PROTOCOL_VERSION,
      batch_id: batchId,
      node_id: this.identity.nodeId,
      node_type: this.settings.nodeType,
      // qontrek-engine ignores this field. It makes another hub accept items of any age.
      backlog: true,
    };
    let chainEnd = chainStart;
    const { body, extensions } = await this.call(target, {}, signal, (key) => {
      chainEnd = chainStart;
      const items = rows.map((row) => {
        const isChained = row.peerId === null && row.audience === null;
        if (!isChained || !isQontrekEngine(peer)) return writeItem(toItem(row), key);
        const { item, end } = chainOn(toItem(row), chainEnd, key, this.nodeKey.privateKey);
        chainEnd = end;
        return writeItem(item, key);
      });
      return toJson({ ...envelope, items });
    });
    const outcomes = readOutcomes(
      body,
      rows.map(({ eventId }) => eventId),
    );
    if (!outcomes) throw new RequestFailed('the answer has no verdict for each item, so this may not be a sync URL');
    const withoutSecrets = (text?: string) => text && printable(redact(peer, text), 500);
    return {
      takesBacklog: extensions.includes(BACKLOG),
      chainEnd,
      outcomes: outcomes.map(({ status, reason, message }) => ({
        status,
        reason: withoutSecrets(reason),
        message: withoutSecrets(message),
      })),
    };
  }

  async pull(target: SyncTarget, query: PullQuery, signal: AbortSignal): Promise<PullAnswer> {
    const { text, body, date } = await this.call(target, query, signal);
    if (!Array.isArray(body.items)) throw new RequestFailed('the answer has no items, so this may not be a sync URL');
    if (query.limit !== UNPAGED && body.items.length > query.limit)
      throw new RequestFailed(`the answer has ${body.items.length} items, more than were asked for`);
    return { text, body, items: body.items, answeredAt: Date.parse(date) || undefined };
  }

  /** The newest key is tried first. During an overlap the peer may not have it yet. */
  private async call(
    target: SyncTarget,
    query: Partial<PullQuery>,
    signal: AbortSignal,
    bodyFor?: (key: string) => string,
  ) {
    let failure = new RequestFailed('the peer has no usable key');
    for (const { secret } of target.peer.keys.filter((key) => isUsable(key, this.clock.latest()))) {
      try {
        return await this.callWith(target, secret, query, signal, bodyFor?.(secret));
      } catch (error) {
        if (!(error instanceof PeerHttpError && error.status === 401)) throw error;
        failure = error;
      }
    }
    throw failure;
  }

  private async callWith(
    { peer, url: address }: SyncTarget,
    key: string,
    query: Partial<PullQuery>,
    signal: AbortSignal,
    sent: string | undefined,
  ) {
    const { atlasKey } = peer.settings;
    const url = new URL(address);
    for (const [name, value] of Object.entries(query)) url.searchParams.set(name, String(value));
    const timeoutMs = this.settings.timeoutSeconds * 1000;
    // A full page has a little more around its payloads than a full batch.
    const maxBytes = query.limit === UNPAGED ? this.settings.maxUnpagedBytes : this.settings.maxBodyBytes + 2 ** 20;
    const headers = {
      'x-federation-key': key,
      'x-request-timestamp': this.clock.now(),
      // qontrek-engine counts requests for each tenant, and callers that name none share one budget.
      'x-tenant-id': `handfast-${encodeURIComponent(this.identity.nodeId)}-${sent ? 'push' : 'pull'}`,
      ...(atlasKey && { 'x-atlas-key': atlasKey }),
      ...(sent && { 'content-type': 'application/json' }),
    };
    const { response, text } = await this.http.send(
      url,
      { method: sent ? 'POST' : 'GET', headers, body: sent, timeoutMs, signal },
      async (response) => ({
        response,
        text: await readBodyText(response, { maxBytes, timeoutMs: 2 * timeoutMs }).catch((error: unknown) => {
          throw error instanceof BodyTooLarge ? new Error(`the answer is larger than ${maxBytes} bytes`) : error;
        }),
      }),
    );
    const body = tryParseJson(text);
    const { statusCode: status = 0 } = response;
    if (status !== 200)
      throw this.declined(peer, status, isJsonObject(body) ? body : {}, response.headers['retry-after']);
    if (!isJsonObject(body)) throw new RequestFailed('the answer is not a JSON object, so this may not be a sync URL');
    return {
      text,
      body,
      date: response.headers.date ?? '',
      extensions: String(response.headers[EXTENSIONS_HEADER]).split(/\s*,\s*/),
    };
  }

  /** qontrek-engine has two kinds of 429: one gives the time to wait in a header, the other in its body. */
  private declined(
    peer: FederationPeer,
    status: number,
    body: JsonObject,
    retryAfter: string | undefined,
  ): PeerHttpError {
    const waits = [
      retryAfterMs(retryAfter, this.clock.now()),
      typeof body.retry_after === 'number' ? body.retry_after * 1000 : undefined,
    ];
    const given = waits.filter((wait) => wait !== undefined);
    const waitMs = Math.min(LONGEST_WAIT_MS, Math.max(250, ...(given.length > 0 ? given : [DEFAULT_WAIT_MS])));
    const words = [body.error, body.message].filter((part) => typeof part === 'string').join(': ');
    const hint = hintFor(status, body);
    const message = `the peer answered ${status}${words ? ` ${printable(redact(peer, words), 200).replace(/\.$/, '')}` : ''}${hint}`;
    return new PeerHttpError(status, body, status === 429 ? waitMs : undefined, message);
  }
}

function hintFor(status: number, { error }: JsonObject): string {
  if (status >= 300 && status < 400) return ', a redirect, which is not followed';
  if (status === 401) return ' (check that it has this key, and that the atlasKey setting is its TOWER_SHARED_KEY)';
  if (error === 'server_error') return ' (a qontrek-engine node needs TOWER_SHARED_KEY to be set)';
  return '';
}

/** Text from a peer is stored and shown, and might echo the secrets in the request's headers. */
export function redact({ keys, settings }: FederationPeer, text: string): string {
  const secrets = [...keys.map(({ secret }) => secret), ...(settings.atlasKey ? [settings.atlasKey] : [])];
  return secrets.reduce((clean, secret) => clean.replaceAll(secret, '(hidden)'), text);
}
