import { Injectable } from '@nestjs/common';
import { HubClock } from '../../config/hub-clock.js';
import { HubIdentity } from '../../database/hub-identity.js';
import { isRevokedKey, isUsable, type SharedKey } from '../../keys/keyring.service.js';
import { itemPayloads } from '../../wire/json-text.js';
import { quote } from '../../wire/text.js';
import type { FederationPeer } from '../federation-peer.js';
import { FederationSettings } from '../federation.settings.js';
import { OriginsService } from '../origins.service.js';
import { isItemError, type Item, type ItemError, readItem } from '../wire/item.js';
import { hasFullSignature, hasSignature } from '../wire/signature.js';
import { LedgerHorizonService } from './ledger-horizon.service.js';
import { mismatchCause } from './signature-mismatch.js';

export interface VerifiedItem {
  item: Item;
  keySerial: number | null;
  payloadVerified: boolean;
  audience?: string;
}

/** An invalid item may also be a duplicate, which takes precedence: a late retry is skipped, not refused. */
export type CheckedItem = VerifiedItem | { item?: Item; error: ItemError };

export interface Delivery {
  peer: FederationPeer;
  /** The envelope's node. */
  senderId?: string;
  /** For a pull, or a pushed backlog. The ledger knows every item after its horizon, so an old one cannot be replayed. */
  anyAge?: boolean;
  /** A node serves each item with the signature that it arrived with, so the peer's retired keys count too. */
  isPulled?: boolean;
}

export const BEFORE_HORIZON: ItemError = {
  reason: 'timestamp_expired',
  message:
    "The item is as old as others that retention has removed from this node's ledger, so it cannot be told from a replay.",
};

/** The checks on items that need no database: shape, origin, freshness and signatures, in that order. */
@Injectable()
export class ItemValidatorService {
  constructor(
    private readonly origins: OriginsService,
    private readonly horizon: LedgerHorizonService,
    private readonly identity: HubIdentity,
    private readonly settings: FederationSettings,
    private readonly clock: HubClock,
  ) {}

  /** `items` is the parsed member of that name in `documentText`. */
  inspect(items: unknown[], documentText: string, delivery: Delivery): CheckedItem[] {
    const payloads = itemPayloads(documentText);
    const now = this.clock.now();
    const keys = delivery.peer.keys.filter((key) =>
      delivery.isPulled ? !isRevokedKey(key) : isUsable(key, this.clock.latest()),
    );
    return items.map((raw, index) => {
      const item = readItem(raw, payloads[index], delivery.senderId, this.settings.maxPayloadBytes);
      if (isItemError(item)) return { error: item };
      const verdict =
        this.originError(item, delivery.peer) ??
        this.freshnessError(item, now, delivery) ??
        this.prove(item, keys, delivery);
      return isItemError(verdict) ? { item, error: verdict } : verdict;
    });
  }

  private originError({ nodeId }: Item, { id, settings: { origins = [id] } }: FederationPeer): ItemError | undefined {
    if (origins.includes(nodeId) || origins.includes('*')) return undefined;
    return {
      reason: 'origin_not_allowed',
      message: `The peer ${id} may not deliver items of ${quote(nodeId)}. Add that node to its origins setting.`,
    };
  }

  private freshnessError({ timestamp }: Item, now: number, { anyAge }: Delivery): ItemError | undefined {
    const { maxItemAgeMs, maxItemLeadMs } = this.settings;
    if (!anyAge && now - timestamp > maxItemAgeMs) {
      const hint =
        timestamp < 1e11
          ? 'timestamp must be in milliseconds, not seconds'
          : "Check the sender's clock, or pull older items";
      return {
        reason: 'timestamp_expired',
        message: `The item is ${(now - timestamp) / 1000} s old, and the limit is ${maxItemAgeMs / 1000} s. ${hint}.`,
      };
    }
    if (this.horizon.mayBePruned(timestamp)) return BEFORE_HORIZON;
    if (timestamp - now > maxItemLeadMs) {
      const message = `The item is dated ${(timestamp - now) / 1000} s ahead, and the limit is ${maxItemLeadMs / 1000} s. Check the sender's clock.`;
      return { reason: 'timestamp_future', message };
    }
    return undefined;
  }

  private prove(item: Item, keys: SharedKey[], { peer, isPulled = false }: Delivery): VerifiedItem | ItemError {
    const key = keys.find(({ secret }) => hasSignature(item, secret, item.signature));
    if (!key)
      return {
        reason: 'signature_mismatch',
        message: `signature does not match. ${mismatchCause(item, peer, isPulled)}`,
      };
    const { nodeId, fullSignature } = item;
    const origin = this.origins.keysOf(nodeId);
    const payloadVerified =
      fullSignature !== null && origin.keys.length > 0 && hasFullSignature(item, origin.keys, fullSignature);
    if (!payloadVerified) {
      if (nodeId === this.identity.nodeId && !peer.settings.origins?.includes(nodeId)) {
        return {
          reason: 'origin_not_allowed',
          message: "The item names this hub as its origin, but does not bear this hub's full signature.",
        };
      }
      if (fullSignature !== null && origin.keys.length > 0) {
        return {
          reason: 'full_signature_mismatch',
          message: `full_signature matches no key that is registered for ${quote(nodeId)}.`,
        };
      }
      if (origin.required)
        return { reason: 'full_signature_missing', message: `Items of ${quote(nodeId)} must bear a full_signature.` };
    }
    return { item, keySerial: key.serial, payloadVerified, audience: item.isPrivate ? peer.id : undefined };
  }
}
