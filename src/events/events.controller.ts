import { Controller, Get, Query } from '@nestjs/common';
import { Needs } from '../http/access.js';
import { Answers, document, page, shape } from '../http/answers.js';
import { line, Optional, peerId } from '../http/fields.js';
import { PageQuery } from '../http/paging.js';
import type { EventDocument, EventFilter, Page } from '../wire/api.js';
import { EventReader } from './event-reader.js';

class EventsQuery extends PageQuery implements EventFilter {
  @Optional(peerId, 'Only events from this peer.') peer?: string;
  @Optional(line(64), 'Only events of this protocol.') protocol?: string;
  @Optional(line(), 'Only events of this type.') type?: string;
}

const EVENT = document<EventDocument>({
  id: shape.text,
  cursor: shape.text,
  protocol: shape.text,
  peerId: shape.textOrNull,
  type: shape.text,
  payload: shape.json,
  receivedAt: shape.time,
  meta: shape.object,
});

@Controller('api/v1/events')
export class EventsController {
  constructor(private readonly reader: EventReader) {}

  @Get()
  @Needs('read', 'Read the log, oldest first; nextCursor works on the last page too')
  @Answers(200, page(EVENT))
  async list(@Query() query: EventsQuery): Promise<Page<EventDocument>> {
    const afterSeq = query.cursor === undefined ? undefined : this.reader.seqOf(query.cursor);
    const { events, throughSeq, hasMore } = await this.reader.read(afterSeq, query, query.limit);
    return {
      items: events.map((event) => this.reader.show(event)),
      nextCursor: this.reader.cursorAt(throughSeq),
      hasMore,
    };
  }
}
