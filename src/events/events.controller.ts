import { Controller, Get, Query, Res } from '@nestjs/common';
import { ApiHeader } from '@nestjs/swagger';
import type { FastifyReply } from 'fastify';
import { type Caller, CurrentCaller, RequireScope } from '../http/access.decorators.js';
import { Problem } from '../http/problem.js';
import { ApiPageResponse, ApiTextResponse } from '../http/swagger.decorators.js';
import { millisecondsOf } from '../http/validation.decorators.js';
import type { Page, TimeRange } from '../wire/api.js';
import { RawJson } from '../wire/json-text.js';
import type { LogFilter } from './event-filter.js';
import { EventReaderService } from './event-reader.service.js';
import { EventStreamService } from './event-stream.service.js';
import { EventDto, EventsQueryDto, StreamQueryDto } from './events.dto.js';

const OWN_EVENTS = { tagLimit: 'Only events with one of its tags are given.' };

function timesOf(range: TimeRange): Pick<LogFilter, 'since' | 'until'> {
  const [since, until] = [range.since, range.until].map((text) =>
    text === undefined ? undefined : new Date(millisecondsOf(text) ?? 0),
  );
  if (since && until && until < since)
    throw Problem.invalid({ field: 'until', message: 'is earlier than since; swap them' });
  return { since, until };
}

@Controller('api/v1/events')
export class EventsController {
  constructor(
    private readonly reader: EventReaderService,
    private readonly streams: EventStreamService,
  ) {}

  @Get('stream')
  @RequireScope('read', 'Follow the log as Server-Sent Events: id is the cursor, and data the event', OWN_EVENTS)
  @ApiHeader({ name: 'Last-Event-ID', required: false, description: 'Begin after this cursor.' })
  @ApiTextResponse('text/event-stream', 'The data of each block is an EventDto.')
  async stream(
    @Query() { cursor, ...filter }: StreamQueryDto,
    @CurrentCaller() caller: Caller,
    @Res() reply: FastifyReply,
  ): Promise<void> {
    const { headers, method } = reply.request;
    const afterSeq = await this.streams.startOf(headers['last-event-id']?.toString() || cursor, caller);
    if (method === 'HEAD') return void reply.send();
    reply.request.releaseCallSlot?.();
    await this.streams.serve(reply.hijack().raw, afterSeq, { ...filter, withinTags: caller.tags }, caller);
  }

  @Get()
  @RequireScope('read', 'Read the log, oldest first; nextCursor works on the last page too', OWN_EVENTS)
  @ApiPageResponse(EventDto)
  async list(
    @Query() { cursor, limit, last, since, until, before, ...query }: EventsQueryDto,
    @CurrentCaller() { tags }: Caller,
  ): Promise<Page<RawJson>> {
    const beforeSeq = before === undefined ? undefined : this.reader.seqOf(before);
    const filter = { ...query, beforeSeq, ...timesOf({ since, until }), withinTags: tags };
    let afterSeq = cursor === undefined ? undefined : this.reader.seqOf(cursor);
    if (last) afterSeq = await this.reader.skipToLast(last, afterSeq, filter);
    const { events, throughSeq, hasMore } = await this.reader.read(afterSeq, filter, limit);
    return {
      items: events.map((event) => new RawJson(this.reader.toJson(event))),
      nextCursor: this.reader.cursorAt(throughSeq),
      hasMore,
    };
  }
}
