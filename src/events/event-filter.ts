import { document, shape } from '../http/answers.js';
import { line, Optional, peerId } from '../http/fields.js';
import type { EventFilter } from '../wire/api.js';
import type { StoredEvent } from './event.entity.js';

export class EventFilterDto implements EventFilter {
  @Optional(peerId, 'Only events from this peer.') peer?: string;
  @Optional(line(64), 'Only events of this protocol.') protocol?: string;
  @Optional(line(), 'Only events of this type.') type?: string;
}

export const FILTER = document<EventFilter>({ peer: shape.text, protocol: shape.text, type: shape.text });

export const matches = (event: StoredEvent, { peer, protocol, type }: EventFilter): boolean =>
  (peer ?? event.peerId) === event.peerId &&
  (protocol ?? event.protocol) === event.protocol &&
  (type ?? event.type) === event.type;
