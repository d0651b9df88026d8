import { Problem } from '../http/problem.js';
import type { Finding } from '../observability/warnings.service.js';
import type { PeerRegistryService } from '../peers/peer-registry.service.js';
import type { ProtocolDriversService } from '../peers/protocol-drivers.service.js';
import type { EventFilter } from '../wire/api.js';
import { isVisible, type TagLimit } from '../wire/tags.js';
import type { StoredEvent } from './event.entity.js';

/** The protocol of what the hub itself says about its peers. */
export const HUB_PROTOCOL = 'hub';

export interface LogFilter extends EventFilter {
  /** The tag restriction of the token that reads, or that made the consumer. */
  withinTags?: TagLimit;
  /** Only lists have these. */
  since?: Date;
  until?: Date;
  beforeSeq?: number;
}

/** An event's tags are stored as one text, with spaces between them. */
export const tagsOf = ({ tags }: Pick<StoredEvent, 'tags'>): string[] => tags?.split(' ') ?? [];

export const matchesAll = ({
  peer,
  protocol,
  type,
  typePrefix,
  tag,
  withinTags,
  since,
  until,
  beforeSeq,
}: LogFilter): boolean =>
  (peer ?? protocol ?? type ?? typePrefix ?? tag ?? withinTags ?? since ?? until ?? beforeSeq) === undefined;

/** It has a twin in SQL: `filterCondition`. */
export const matches = (
  event: Pick<StoredEvent, 'peerId' | 'protocol' | 'type' | 'tags'>,
  { peer, protocol, type, typePrefix, tag, withinTags }: LogFilter,
): boolean =>
  (peer === undefined || peer === event.peerId) &&
  (protocol === undefined || protocol === event.protocol) &&
  (type === undefined || type === event.type) &&
  (typePrefix === undefined || event.type.startsWith(typePrefix)) &&
  (tag === undefined || tagsOf(event).includes(tag)) &&
  (withinTags === undefined || isVisible(tagsOf(event), withinTags));

/** Refuses a filter that would match nothing, for ever. */
export function checkFilter(
  drivers: ProtocolDriversService,
  field: string,
  { protocol, type, typePrefix }: EventFilter,
): void {
  if (type !== undefined && !type.startsWith(typePrefix ?? ''))
    throw Problem.invalid({
      field: `${field}.typePrefix`,
      message: 'would match nothing together with that type; give one of the two',
    });
  const known = [...drivers.all().map((driver) => driver.protocol), HUB_PROTOCOL];
  if (protocol !== undefined && !known.includes(protocol))
    throw Problem.invalid({ field: `${field}.protocol`, message: `must be one of ${known.join(', ')}` });
}

/** Why no peer fits this name or tag as things stand. To a limited reader, a hidden peer is one that does not exist. */
export function whyNoPeer(registry: PeerRegistryService, { peer: id, tag, withinTags }: LogFilter): string | undefined {
  if (id !== undefined) {
    const peer = registry.visible(id, withinTags);
    if (!peer || peer.revoked) return peer ? `The peer ${id} is revoked.` : `There is no peer ${id}.`;
    if (tag !== undefined && !peer.tags.includes(tag)) return `The peer ${id} does not have the tag ${tag}.`;
  }
  return tag === undefined || registry.hasTag(tag, withinTags) ? undefined : `No peer has the tag ${tag}.`;
}

/** The same, as a warning about the consumer or webhook that has the filter. */
export function unmatched(registry: PeerRegistryService, subject: string, filter: LogFilter): Finding[] {
  const cause = whyNoPeer(registry, filter);
  return cause ? [{ subject, message: `The ${subject} gets no new events. ${cause}` }] : [];
}
