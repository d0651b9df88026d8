import { hexKey, integer, optional, setting } from '../config/setting.js';
import { settingsGroup } from '../config/settings-group.js';

export const FEDERATION = 'federation';

const named = (name: string) => `HANDFAST_FEDERATION_${name}`;

export class FederationSettings extends settingsGroup('Federation Sync', {
  sharedKey: optional(
    'FEDERATION_KEY',
    hexKey,
    'Keeps a peer `shared` with this key, which may deliver any origin. A new value starts a rotation.',
  ),
  maxBodyBytes: setting(
    named('MAX_BODY_BYTES'),
    integer(1024, 2 ** 28),
    5 * 2 ** 20,
    'The largest request, as sent and once inflated.',
  ),
  maxItems: setting(named('MAX_ITEMS'), integer(1, 10_000), 100, 'Items in a batch or a page.'),
  maxPayloadBytes: setting(named('MAX_PAYLOAD_BYTES'), integer(2, 2 ** 26), 51_200, "The largest item's payload."),
  maxConcurrentBatches: setting(
    named('MAX_CONCURRENT_BATCHES'),
    integer(1),
    10,
    'Batches of one peer that a replica handles at once.',
  ),
  maxConcurrentTotal: setting(
    named('MAX_CONCURRENT_TOTAL'),
    integer(1),
    100,
    'Batches of all peers that a replica handles at once.',
  ),
  requestsPerMinute: setting(
    named('REQUESTS_PER_MINUTE'),
    integer(1),
    10,
    'Batches a minute, for a peer without a setting of its own.',
  ),
  itemsPerMinute: setting(
    named('ITEMS_PER_MINUTE'),
    integer(1),
    100,
    'Items a minute, for a peer without a setting of its own.',
  ),
  pullsPerMinute: setting(named('PULLS_PER_MINUTE'), integer(1), 30_000, 'Pages a minute that a peer may read.'),
  sharedNodes: setting(
    named('SHARED_NODES'),
    integer(1, 100_000),
    100,
    "How many nodes' worth of rate the peer `shared` has in all.",
  ),
  skewWarningMs: setting(
    named('SKEW_WARNING_MS'),
    integer(0),
    30_000,
    'The clock skew from which a request draws a warning.',
  ),
  maxSkewMs: setting(named('MAX_SKEW_MS'), integer(0), 90_000, 'The clock skew past which a request is refused.'),
  maxItemAgeMs: setting(named('MAX_ITEM_AGE_MS'), integer(0, 1e13), 300_000, 'How old a pushed item may be.'),
  maxItemLeadMs: setting(named('MAX_ITEM_LEAD_MS'), integer(0), 90_000, 'How far ahead an item may be dated.'),
  batchCacheSeconds: setting(
    named('BATCH_CACHE_SECONDS'),
    integer(1),
    86_400,
    'How long a repeated batch gets its first answer.',
  ),
  onlineSeconds: setting(
    named('ONLINE_SECONDS'),
    integer(1),
    300,
    'How long a peer counts as online after its last exchange.',
  ),
}) {}
