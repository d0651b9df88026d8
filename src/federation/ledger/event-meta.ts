import { packedMeta } from '../../events/packed-meta.service.js';
import type { VerifiedItem } from './item-validator.service.js';

const UUID_CHARACTERS = 22;

/** The short form is the event id's UUID in base64url, 1 or 0 for `payloadVerified`, and the origin unless it is the peer. */
export function metaOf(
  { item: { eventId, nodeId }, payloadVerified, audience }: VerifiedItem,
  peerId: string | null,
): string {
  // Routes look for an audience in the stored text.
  if (audience !== undefined || eventId !== eventId.toLowerCase())
    return JSON.stringify({ eventId, origin: nodeId, payloadVerified, audience });
  const uuid = Buffer.from(eventId.slice(4).replaceAll('-', ''), 'hex').toString('base64url');
  return packedMeta(`${uuid}${payloadVerified ? 1 : 0}${nodeId === peerId ? '' : nodeId}`);
}

export function unpackMeta(packed: string, peerId: string | null): string {
  const hex = Buffer.from(packed.slice(0, UUID_CHARACTERS), 'base64url').toString('hex');
  const uuid = `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;
  const origin = packed.slice(UUID_CHARACTERS + 1) || peerId;
  return `{"eventId":"ack-${uuid}","origin":${JSON.stringify(origin)},"payloadVerified":${packed[UUID_CHARACTERS] === '1'}}`;
}
