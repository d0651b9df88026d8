import type * as federation from '../federation/wire/api.js';
import type { ChannelDocument, RotationDocument } from '../freeq/wire/api.js';
import type * as s2s from '../s2s/wire/api.js';
import type * as api from '../wire/api.js';
import type { EnrolmentDocument, NewEnrolment } from '../wire/enrolment-api.js';
import type { ClientDocument, ClientImport, ClientImportDocument, PairingDocument } from '../yonexus/wire/api.js';
import { consume, type ConsumeOptions, type Consumption, type EventHandler } from './consume.js';
import { consumersApi, deadEventsApi } from './consumers.js';
import { envctlApi } from './envctl.js';
import { type HubEvent, streamEvents, type StreamOptions, withPayloadTexts } from './event-stream.js';
import { type Paging, route, Transport } from './transport.js';

/** Goes through every page of a list. */
export async function* everyItem<Item>(list: (paging: Paging) => Promise<api.Page<Item>>): AsyncGenerator<Item> {
  for (let page = await list({ limit: 1000 }); ; page = await list({ limit: 1000, cursor: page.nextCursor })) {
    yield* page.items;
    if (!page.hasMore) return;
  }
}

export async function allItems<Item>(list: (paging: Paging) => Promise<api.Page<Item>>): Promise<Item[]> {
  const items: Item[] = [];
  for await (const item of everyItem(list)) items.push(item);
  return items;
}

async function* parsed<Line>(lines: AsyncIterable<string>): AsyncGenerator<Line> {
  for await (const line of lines) yield JSON.parse(line) as Line;
}

/** A typed client for the hub's REST API. */
export class HubClient extends Transport {
  node = () => this.call<api.NodeDocument>('GET', '/node');
  status = () => this.call<api.StatusDocument>('GET', '/status');
  ports = () => this.call<api.PortsDocument>('GET', '/ports');
  activity = (minutes = 1, bars?: number) =>
    this.call<api.ActivityDocument>('GET', '/activity', { query: { minutes, bars } });
  nonceStats = () => this.call<api.Page<api.NonceStats>>('GET', '/nonces/stats');

  audit = (query: Paging & { peer?: string; action?: string; outcome?: string } = {}) =>
    this.call<api.Page<api.AuditDocument>>('GET', '/audit', { query });

  readonly panic = {
    get: () => this.call<{ active: boolean }>('GET', '/panic'),
    set: (active: boolean) => this.call<{ active: boolean }>('PUT', '/panic', { body: { active } }),
  };

  readonly peers = {
    add: (body: api.NewPeer) => this.call<api.PeerDocument>('POST', '/peers', { body }),
    list: (query: Paging & { protocol?: string; status?: api.PeerStatus; search?: string; tag?: string } = {}) =>
      this.call<api.Page<api.PeerDocument>>('GET', '/peers', { query }),
    get: (id: string) => this.call<api.PeerDocument>('GET', route`/peers/${id}`),
    update: (id: string, body: api.PeerChanges) => this.call<api.PeerDocument>('PATCH', route`/peers/${id}`, { body }),
    revoke: (id: string) => this.call<api.PeerDocument>('POST', route`/peers/${id}/revoke`),
    remove: (id: string) => this.call<undefined>('DELETE', route`/peers/${id}`),
    pairing: (id: string) => this.call<ClientDocument>('GET', route`/peers/${id}/pairing`),
    reset: (id: string) => this.call<ClientDocument>('POST', route`/peers/${id}/reset`),
  };

  readonly pairings = {
    list: (query: Paging = {}) => this.call<api.Page<PairingDocument>>('GET', '/pairings', { query }),
    clear: (peerId: string) => this.call<undefined>('DELETE', route`/pairings/${peerId}`),
    import: (body: ClientImport) => this.call<ClientImportDocument>('POST', '/pairings/import', { body }),
  };

  readonly messages = {
    /** Give the payload as `RawJson` to send exact text. */
    send: (peerId: string, body: api.NewMessage, idempotencyKey?: string) =>
      this.call<Pick<api.MessageDocument, 'id' | 'status'>>('POST', route`/peers/${peerId}/messages`, {
        body,
        headers: idempotencyKey === undefined ? {} : { 'idempotency-key': idempotencyKey },
      }),
    /** Each message goes to a peer or a tag. Each recipient's is stored or refused on its own, and has an item in the answer. */
    sendBatch: (messages: api.BatchMessage[]) =>
      this.call<api.BatchReceipt>('POST', '/messages', { body: { messages } }),
    /** Sends a message and waits for its outcome. If the wait times out, the answer has only `id` and `status`. */
    request: (
      peerId: string,
      body: api.NewMessage,
      { waitSeconds = 30, idempotencyKey }: { waitSeconds?: number; idempotencyKey?: string } = {},
    ) =>
      this.call<Pick<api.MessageDocument, 'id' | 'status'> & Partial<api.MessageDocument>>(
        'POST',
        route`/peers/${peerId}/messages`,
        {
          body,
          query: { wait: waitSeconds },
          wait: { seconds: waitSeconds },
          headers: idempotencyKey === undefined ? {} : { 'idempotency-key': idempotencyKey },
        },
      ),
    get: (id: string) => this.call<api.MessageDocument>('GET', route`/messages/${id}`),
    /** Returns the message once it has ended, or in its current state after `seconds`. */
    wait: (id: string, seconds = 30) =>
      this.call<api.MessageDocument>('GET', route`/messages/${id}`, { query: { wait: seconds }, wait: { seconds } }),
    list: (query: Paging & api.MessageFilter = {}) =>
      this.call<api.Page<api.MessageDocument>>('GET', '/messages', { query }),
  };

  readonly keys = {
    list: (query: Paging & { peer?: string } = {}) => this.call<api.Page<api.KeyDocument>>('GET', '/keys', { query }),
    rotate: (peerId: string, body: api.KeyRotation = {}) =>
      this.call<api.KeySecret>('POST', route`/peers/${peerId}/keys/rotate`, { body }),
    revoke: (id: string) => this.call<undefined>('DELETE', route`/keys/${id}`),
  };

  readonly tokens = {
    create: (name: string, scope: api.Scope, limits: api.TokenLimits = {}) =>
      this.call<api.TokenDocument>('POST', '/tokens', { body: { name, scope, ...limits } }),
    list: (query: Paging = {}) => this.call<api.Page<api.TokenDocument>>('GET', '/tokens', { query }),
    current: () => this.call<api.CurrentToken>('GET', '/tokens/current'),
    withdraw: (id: string) => this.call<undefined>('DELETE', route`/tokens/${id}`),
  };

  readonly enrolments = {
    create: (body: NewEnrolment) => this.call<EnrolmentDocument & { key: string }>('POST', '/enrolments', { body }),
    list: (query: Paging = {}) => this.call<api.Page<EnrolmentDocument>>('GET', '/enrolments', { query }),
    withdraw: (id: string) => this.call<undefined>('DELETE', route`/enrolments/${id}`),
    /** Also revokes every peer that the key has admitted, which takes a while for thousands. It can be repeated. */
    withdrawAndRevoke: (id: string) =>
      this.call<{ revoked: number }>('DELETE', route`/enrolments/${id}`, {
        query: { revokePeers: true },
        wait: { seconds: 270 },
      }),
  };

  readonly webhooks = {
    add: (body: { url: string; filter?: api.EventFilter } & api.WebhookDelivery) =>
      this.call<api.WebhookDocument & { secret: string }>('POST', '/webhooks', { body }),
    list: (query: Paging = {}) => this.call<api.Page<api.WebhookDocument>>('GET', '/webhooks', { query }),
    get: (id: string) => this.call<api.WebhookDocument>('GET', route`/webhooks/${id}`),
    update: (id: string, body: { url?: string; enabled?: boolean } & api.WebhookDelivery) =>
      this.call<api.WebhookDocument>('PATCH', route`/webhooks/${id}`, { body }),
    attempts: (id: string, query: Paging = {}) =>
      this.call<api.Page<api.AttemptDocument>>('GET', route`/webhooks/${id}/attempts`, { query }),
    skip: (id: string, eventId?: string) =>
      this.call<api.WebhookDocument>('POST', route`/webhooks/${id}/skip`, { body: { eventId } }),
    replay: (id: string, cursor?: string) =>
      this.call<api.WebhookDocument>('POST', route`/webhooks/${id}/replay`, { body: { cursor } }),
    rotate: (id: string, overlapSeconds?: number) =>
      this.call<{ secret: string }>('POST', route`/webhooks/${id}/secret/rotate`, { body: { overlapSeconds } }),
    remove: (id: string) => this.call<undefined>('DELETE', route`/webhooks/${id}`),
    dead: deadEventsApi(this.call.bind(this), 'webhooks'),
  };

  readonly consumers = consumersApi(this.call.bind(this));

  /** Works on a consumer's events until it is stopped: it claims them, extends their leases and acknowledges or retries each. */
  consume = (name: string, handler: EventHandler, options: ConsumeOptions = {}): Consumption =>
    consume(this.consumers, name, handler, options);

  readonly routes = {
    add: (body: api.NewRoute) => this.call<api.RouteDocument>('POST', '/routes', { body }),
    list: (query: Paging = {}) => this.call<api.Page<api.RouteDocument>>('GET', '/routes', { query }),
    get: (id: string) => this.call<api.RouteDocument>('GET', route`/routes/${id}`),
    update: (id: string, body: { enabled: boolean }) =>
      this.call<api.RouteDocument>('PATCH', route`/routes/${id}`, { body }),
    remove: (id: string) => this.call<undefined>('DELETE', route`/routes/${id}`),
  };

  readonly events = {
    /** Follows the log through restarts and lost connections, with no gap or repeat. */
    stream: (options: StreamOptions = {}) => streamEvents(this, options),
    list: async (query: Paging & api.EventFilter & api.TimeRange & { last?: number; before?: string } = {}) =>
      withPayloadTexts(await this.call<api.Page<HubEvent>>('GET', '/events', { query })),
  };

  /** The commands that S2S engines have pushed. */
  readonly commands = {
    list: (query: Paging & s2s.CommandFilter & { status?: s2s.CommandStatus } = {}) =>
      this.call<api.Page<s2s.CommandDocument>>('GET', '/s2s/commands', { query }),
    get: (id: string) => this.call<s2s.CommandDocument>('GET', route`/s2s/commands/${id}`),
    claim: (body: s2s.Claim = {}) =>
      this.call<{ items: (s2s.CommandDocument & { lease: string })[] }>('POST', '/s2s/commands/claim', {
        body,
        wait: { seconds: body.waitSeconds ?? 0 },
      }),
    complete: (id: string, lease: string, result?: unknown) =>
      this.call<s2s.CommandDocument>('POST', route`/s2s/commands/${id}/complete`, { body: { lease, result } }),
    fail: (id: string, lease: string, why: { error?: string; retry?: boolean } = {}) =>
      this.call<s2s.CommandDocument>('POST', route`/s2s/commands/${id}/fail`, { body: { lease, ...why } }),
  };

  readonly envctl = envctlApi(this.call.bind(this));

  readonly freeq = {
    channels: (query: Paging = {}) => this.call<api.Page<ChannelDocument>>('GET', '/freeq/channels', { query }),
    rotate: () => this.call<RotationDocument>('POST', '/freeq/rotate'),
  };

  readonly federation = {
    originate: (type: string, payload: unknown) =>
      this.call<{ eventId: string }>('POST', '/federation/acks', { body: { type, payload } }),
    ledger: (query: Paging & federation.LedgerQuery = {}) =>
      this.call<api.Page<federation.LedgerDocument>>('GET', '/federation/ledger', { query }),
    /** Each row of the ledger as a line of JSON. */
    export: () => this.lines('GET', '/federation/export'),
    verify: () => parsed<federation.VerifyLine>(this.lines('POST', '/federation/verify')),
    health: () => this.call<federation.HealthDocument>('GET', '/federation/health'),
    links: (query: Paging = {}) => this.call<api.Page<federation.LinkDocument>>('GET', '/federation/links', { query }),
    /** Pulls one page. Repeat until it is `done`. */
    pull: (peerId: string, body: { restart?: boolean; url?: string } = {}) =>
      this.call<federation.PullProgress>('POST', route`/federation/peers/${peerId}/pull`, { body }),
    problems: (query: Paging & { peer?: string } = {}) =>
      this.call<api.Page<federation.ItemProblemDocument>>('GET', '/federation/problems', { query }),
    retry: (peerId: string) =>
      this.call<federation.RetryCounts>('POST', route`/federation/peers/${peerId}/problems/retry`),
    /** Adds a key that the peer used earlier. It verifies pulled items, and admits nobody. */
    addOldKey: (peerId: string, secret: string) =>
      this.call<api.KeyDocument>('POST', route`/federation/peers/${peerId}/old-keys`, { body: { secret } }),
    clearProblems: (peerId: string) => this.call<undefined>('DELETE', route`/federation/peers/${peerId}/problems`),
    origins: (query: Paging = {}) =>
      this.call<api.Page<federation.OriginDocument>>('GET', '/federation/origins', { query }),
    setOrigin: (nodeId: string, body: { publicKeys: string[]; required?: boolean }) =>
      this.call<federation.OriginDocument>('PUT', route`/federation/origins/${nodeId}`, { body }),
    removeOrigin: (nodeId: string) => this.call<undefined>('DELETE', route`/federation/origins/${nodeId}`),
  };
}
