import { ApiPropertyOptional } from '@nestjs/swagger';
import { IsBoolean, Matches } from 'class-validator';
import { IsHttpUrl, IsHttpUrlList, IsIntBetween, IsLineList, IsOmittable } from '../http/validation.decorators.js';
import type { KeyKind } from '../keys/keyring.service.js';
import type { Peer } from '../peers/peer.js';
import { randomHexKey, sha256 } from '../wire/secrets.js';

/** The peer that is configured by `FEDERATION_KEY`. Many nodes may share it. */
export const SHARED_PEER = 'shared';

export class FederationPeerSettings {
  @ApiPropertyOptional({ description: "The peer's full sync URL." })
  @IsOmittable()
  @IsHttpUrl()
  url?: string;

  @ApiPropertyOptional({ description: 'The sync URLs of several nodes that share its key.' })
  @IsOmittable()
  @IsHttpUrlList(100)
  urls?: string[];

  @ApiPropertyOptional({ description: 'The origins whose items it may deliver: its own id by default, "*" for any.' })
  @IsOmittable()
  @IsLineList(1000)
  origins?: string[];

  @ApiPropertyOptional({ description: 'Batches a minute.' })
  @IsOmittable()
  @IsIntBetween(1)
  requestsPerMinute?: number;

  @ApiPropertyOptional({ description: 'Items a minute.' })
  @IsOmittable()
  @IsIntBetween(1)
  itemsPerMinute?: number;

  @ApiPropertyOptional({ description: 'The clock skew past which its requests are refused.' })
  @IsOmittable()
  @IsIntBetween(0, 1e13)
  maxSkewMs?: number;

  @ApiPropertyOptional({ description: 'Push the ledger to it.' })
  @IsOmittable()
  @IsBoolean()
  push?: boolean;

  @ApiPropertyOptional({ description: 'Pull its ledger.' })
  @IsOmittable()
  @IsBoolean()
  pull?: boolean;

  @ApiPropertyOptional({ description: 'The pause between pulls.' })
  @IsOmittable()
  @IsIntBetween(1)
  pullIntervalSeconds?: number;

  @ApiPropertyOptional({ description: 'Also push each cold-start page that it asks for.' })
  @IsOmittable()
  @IsBoolean()
  pushColdStart?: boolean;

  @ApiPropertyOptional({ description: 'The only origins whose items it gets.' })
  @IsOmittable()
  @IsLineList(1000)
  pullOrigins?: string[];

  @ApiPropertyOptional({ description: 'The only types that it gets.' })
  @IsOmittable()
  @IsLineList(1000)
  pullTypes?: string[];

  @ApiPropertyOptional({ description: "A qontrek-engine node's second secret, sent as X-Atlas-Key." })
  @IsOmittable()
  @Matches(/^[\x20-\x7e]{1,1024}$/, { message: 'must be up to 1024 ASCII characters' })
  atlasKey?: string;
}

export type FederationPeer = Peer<FederationPeerSettings>;

export const urlsOf = ({ settings: { url, urls = [] } }: { settings: FederationPeerSettings }): string[] => [
  ...new Set(url ? [url, ...urls] : urls),
];

/** Whether the peer runs qontrek-engine. Only that program has a second secret, the `atlasKey`. */
export const isQontrekEngine = ({ settings }: FederationPeer): boolean => settings.atlasKey !== undefined;

/** One of a peer's nodes. Each is pushed to and pulled from on its own. */
export interface SyncTarget {
  peer: FederationPeer;
  url: string;
}

/** Names a URL where the URL itself would be too long. */
export const urlTag = (url: string): string => sha256(url).toString('base64url', 0, 6);

export const FEDERATION_KEY_KIND: KeyKind = {
  expected: '64 hex digits',
  generate: randomHexKey,
  whenShared: (holderId) =>
    `each peer needs its own key, so put another node that uses this one in the urls setting of ${holderId}`,
  decode: (secret) => (/^[0-9a-f]{64}$/i.test(secret) ? Buffer.from(secret, 'hex') : undefined),
};
