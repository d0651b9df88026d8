import { Body, Controller, Delete, Get, HttpCode, Param, Patch, Post, Query } from '@nestjs/common';
import { ApiCreatedResponse, ApiNoContentResponse, ApiOkResponse } from '@nestjs/swagger';
import { firstOrThrow } from '../database/queries.js';
import { EventReaderService } from '../events/event-reader.service.js';
import { filterOf } from '../events/follower.entity.js';
import { type Caller, CurrentCaller, RequireScope } from '../http/access.decorators.js';
import { PageQueryDto } from '../http/paging.dto.js';
import { pageOf } from '../http/paging.js';
import { ApiPageResponse } from '../http/swagger.decorators.js';
import type { Page, RouteDocument } from '../wire/api.js';
import { type RouteEntity, targetOf } from './route.entity.js';
import { CreateRouteDto, RouteDto, UpdateRouteDto } from './routes.dto.js';
import { RoutesService } from './routes.service.js';

@Controller('api/v1/routes')
export class RoutesController {
  constructor(
    private readonly routes: RoutesService,
    private readonly reader: EventReaderService,
  ) {}

  @Post()
  @RequireScope('admin', 'Make each matching event that follows a message to a peer, or to each peer with a tag')
  @ApiCreatedResponse({ type: RouteDto })
  async create(@Body() route: CreateRouteDto, @CurrentCaller() caller: Caller): Promise<RouteDocument> {
    return this.view(await this.routes.create(caller, route));
  }

  @Get()
  @RequireScope('read', 'List routes')
  @ApiPageResponse(RouteDto)
  async list(@Query() query: PageQueryDto): Promise<Page<RouteDocument>> {
    const page = pageOf(await this.routes.followers.all(), query, ({ createdAt, id }) => createdAt.toISOString() + id);
    return { ...page, items: await this.views(page.items) };
  }

  @Get(':id')
  @RequireScope('read', 'Show a route; GET /messages?route= lists what it has made')
  @ApiOkResponse({ type: RouteDto })
  async show(@Param('id') id: string): Promise<RouteDocument> {
    return this.view(await this.routes.followers.get(id));
  }

  @Patch(':id')
  @RequireScope('admin', 'Disable or enable a route')
  @ApiOkResponse({ type: RouteDto })
  async update(
    @Param('id') id: string,
    @Body() { enabled }: UpdateRouteDto,
    @CurrentCaller() caller: Caller,
  ): Promise<RouteDocument> {
    return this.view(
      await this.routes.followers.change(caller, id, enabled ? 'resume' : 'disable', () => ({ enabled })),
    );
  }

  @Delete(':id')
  @RequireScope('admin', 'Remove a route; the messages that it has queued stay')
  @HttpCode(204)
  @ApiNoContentResponse()
  remove(@Param('id') id: string, @CurrentCaller() caller: Caller): Promise<void> {
    return this.routes.followers.remove(caller, id);
  }

  private async view(route: RouteEntity): Promise<RouteDocument> {
    return firstOrThrow(await this.views([route]));
  }

  private async views(routes: RouteEntity[]): Promise<RouteDocument[]> {
    return (await this.routes.followers.withBacklog(routes)).map((route) => {
      const { id, enabled, position, pending, oldestPendingAt, createdAt } = route;
      return {
        id,
        from: filterOf(route),
        to: targetOf(route),
        enabled,
        warning: this.routes.warningFor(route) ?? null,
        cursor: this.reader.cursorAt(position),
        pending,
        oldestPendingAt,
        createdAt: createdAt.toISOString(),
      };
    });
  }
}
