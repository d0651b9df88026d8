import { Body, Controller, Delete, Get, Param, Patch, Post, Query } from '@nestjs/common';
import { filterOf } from '../events/consumers.js';
import { EventFilterDto, FILTER } from '../events/event-filter.js';
import { EventReader } from '../events/event-reader.js';
import { CalledBy, type Caller, Needs } from '../http/access.js';
import { Answers, document, page, shape } from '../http/answers.js';
import { boolean, line, nested, Optional, peerId, Required } from '../http/fields.js';
import { pageOf, PageQuery } from '../http/paging.js';
import type { NewRoute, Page, RouteDocument } from '../wire/api.js';
import type { RouteEntity } from './route.entity.js';
import { Routes } from './routes.js';

class TargetDto {
  @Required(peerId, 'Who gets the messages.') peer!: string;
  @Optional(line(), "Their type; the event's own by default.") type?: string;
}

class NewRouteDto implements NewRoute {
  @Required(nested(EventFilterDto), 'Which events; an empty object means all.') from!: EventFilterDto;
  @Required(nested(TargetDto), 'Where they go.') to!: TargetDto;
}

class RouteChangesDto {
  @Required(boolean, 'A disabled route keeps its place, and catches up when enabled.') enabled!: boolean;
}

const ROUTE = document<RouteDocument>({
  id: shape.text,
  from: FILTER,
  to: document({ peer: shape.text, type: shape.text }),
  enabled: shape.boolean,
  warning: shape.textOrNull,
  cursor: shape.text,
  createdAt: shape.time,
});

@Controller('api/v1/routes')
export class RoutesController {
  constructor(
    private readonly routes: Routes,
    private readonly reader: EventReader,
  ) {}

  @Post()
  @Needs('admin', 'Make each matching event that follows a message to a peer')
  @Answers(201, ROUTE)
  async create(@Body() route: NewRouteDto, @CalledBy() caller: Caller): Promise<RouteDocument> {
    return this.view(await this.routes.create(caller, route));
  }

  @Get()
  @Needs('read', 'List routes')
  @Answers(200, page(ROUTE))
  async list(@Query() query: PageQuery): Promise<Page<RouteDocument>> {
    return pageOf(
      (await this.routes.consumers.all()).map((route) => this.view(route)),
      query,
      ({ createdAt, id }) => createdAt + id,
    );
  }

  @Get(':id')
  @Needs('read', 'Show a route; GET /messages?route= lists what it has made')
  @Answers(200, ROUTE)
  async show(@Param('id') id: string): Promise<RouteDocument> {
    return this.view(await this.routes.consumers.get(id));
  }

  @Patch(':id')
  @Needs('admin', 'Disable or enable a route')
  @Answers(200, ROUTE)
  async update(
    @Param('id') id: string,
    @Body() { enabled }: RouteChangesDto,
    @CalledBy() caller: Caller,
  ): Promise<RouteDocument> {
    return this.view(
      await this.routes.consumers.change(caller, id, enabled ? 'resume' : 'disable', () => ({ enabled })),
    );
  }

  @Delete(':id')
  @Needs('admin', 'Remove a route; the messages that it has queued stay')
  @Answers(204)
  remove(@Param('id') id: string, @CalledBy() caller: Caller): Promise<void> {
    return this.routes.consumers.remove(caller, id);
  }

  private view(route: RouteEntity): RouteDocument {
    const { id, toPeer, toType, enabled, position, createdAt } = route;
    return {
      id,
      from: filterOf(route),
      to: { peer: toPeer, type: toType ?? undefined },
      enabled,
      warning: this.routes.warningFor(route) ?? null,
      cursor: this.reader.cursorAt(position),
      createdAt: createdAt.toISOString(),
    };
  }
}
