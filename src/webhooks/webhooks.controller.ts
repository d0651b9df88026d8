import { Body, Controller, Delete, Get, HttpCode, Param, Patch, Post, Query } from '@nestjs/common';
import { ApiCreatedResponse, ApiNoContentResponse, ApiOkResponse } from '@nestjs/swagger';
import { HubSettings } from '../config/hub.settings.js';
import { DeadEventsService } from '../consumers/dead-events.service.js';
import { firstOrThrow } from '../database/queries.js';
import { whyNoPeer } from '../events/event-filter.js';
import { EventReaderService } from '../events/event-reader.service.js';
import { filterOf } from '../events/follower.entity.js';
import { type Caller, CurrentCaller, RequireScope } from '../http/access.decorators.js';
import { PageQueryDto } from '../http/paging.dto.js';
import { numberAfter, pageOf, toPage } from '../http/paging.js';
import { ApiPageResponse } from '../http/swagger.decorators.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import type { AttemptDocument, Page, WebhookDocument } from '../wire/api.js';
import type { WebhookEntity } from './webhook.entity.js';
import {
  AttemptDto,
  CreatedWebhookDto,
  CreateWebhookDto,
  ReplayDto,
  RotateSecretDto,
  SkipEventDto,
  UpdateWebhookDto,
  WebhookDto,
  WebhookSecretDto,
} from './webhooks.dto.js';
import { WebhooksService } from './webhooks.service.js';

@Controller('api/v1/webhooks')
export class WebhooksController {
  constructor(
    private readonly registry: PeerRegistryService,
    private readonly dead: DeadEventsService,
    private readonly webhooks: WebhooksService,
    private readonly reader: EventReaderService,
    private readonly settings: HubSettings,
  ) {}

  @Post()
  @RequireScope('admin', 'Add a webhook for the events that follow; its secret is shown this once')
  @ApiCreatedResponse({ type: CreatedWebhookDto })
  async create(
    @Body() { url, filter, ...delivery }: CreateWebhookDto,
    @CurrentCaller() caller: Caller,
  ): Promise<WebhookDocument> {
    const { webhook, secret } = await this.webhooks.create(caller, url, filter, delivery);
    return { ...(await this.view(webhook, caller)), secret };
  }

  @Get()
  @RequireScope('read', 'List webhooks')
  @ApiPageResponse(WebhookDto)
  async list(@Query() query: PageQueryDto, @CurrentCaller() caller: Caller): Promise<Page<WebhookDocument>> {
    const page = pageOf(
      await this.webhooks.followers.all(),
      query,
      ({ createdAt, id }) => createdAt.toISOString() + id,
    );
    return { ...page, items: await this.views(page.items, caller) };
  }

  @Get(':id')
  @RequireScope('read', 'Show a webhook')
  @ApiOkResponse({ type: WebhookDto })
  async show(@Param('id') id: string, @CurrentCaller() caller: Caller): Promise<WebhookDocument> {
    return this.view(await this.webhooks.followers.get(id), caller);
  }

  @Patch(':id')
  @RequireScope('admin', 'Disable or resume a webhook, or change its URL')
  @ApiOkResponse({ type: WebhookDto })
  async update(
    @Param('id') id: string,
    @Body() changes: UpdateWebhookDto,
    @CurrentCaller() caller: Caller,
  ): Promise<WebhookDocument> {
    return this.view(await this.webhooks.update(caller, id, changes), caller);
  }

  @Delete(':id')
  @RequireScope('admin', 'Remove a webhook')
  @HttpCode(204)
  @ApiNoContentResponse()
  remove(@Param('id') id: string, @CurrentCaller() caller: Caller): Promise<void> {
    return this.webhooks.remove(caller, id);
  }

  @Post(':id/secret/rotate')
  @RequireScope('admin', "Replace a webhook's secret")
  @ApiCreatedResponse({ type: WebhookSecretDto })
  async rotate(
    @Param('id') id: string,
    @Body() { overlapSeconds }: RotateSecretDto,
    @CurrentCaller() caller: Caller,
  ): Promise<{ secret: string }> {
    return { secret: await this.webhooks.rotateSecret(caller, id, overlapSeconds ?? this.settings.keyOverlapSeconds) };
  }

  @Post(':id/skip')
  @RequireScope('admin', 'Pass over the event that a webhook is stuck at')
  @HttpCode(200)
  @ApiOkResponse({ type: WebhookDto })
  async skip(
    @Param('id') id: string,
    @Body() { eventId }: SkipEventDto,
    @CurrentCaller() caller: Caller,
  ): Promise<WebhookDocument> {
    return this.view(await this.webhooks.skip(caller, id, eventId), caller);
  }

  @Post(':id/replay')
  @RequireScope('admin', 'Move a webhook to a cursor, and resume it')
  @HttpCode(200)
  @ApiOkResponse({ type: WebhookDto })
  async replay(
    @Param('id') id: string,
    @Body() { cursor }: ReplayDto,
    @CurrentCaller() caller: Caller,
  ): Promise<WebhookDocument> {
    return this.view(await this.webhooks.replay(caller, id, cursor), caller);
  }

  @Get(':id/attempts')
  @RequireScope('read', "List a webhook's attempts, newest first")
  @ApiPageResponse(AttemptDto)
  async attempts(@Param('id') id: string, @Query() query: PageQueryDto): Promise<Page<AttemptDocument>> {
    const rows = await this.webhooks.attempts(id, numberAfter(query), query.limit + 1);
    return toPage(
      rows,
      query,
      (row) => row.id,
      ({ eventSeq, at, status, error, durationMs }) => ({
        eventId: String(eventSeq),
        at: at.toISOString(),
        status,
        error,
        durationMs,
      }),
    );
  }

  private async view(webhook: WebhookEntity, caller: Caller): Promise<WebhookDocument> {
    return firstOrThrow(await this.views([webhook], caller));
  }

  private async views(webhooks: WebhookEntity[], { scope }: Caller): Promise<WebhookDocument[]> {
    const described = await this.webhooks.followers.withBacklog(webhooks);
    const dead = await this.dead.counts();
    return described.map((webhook) => {
      const {
        id,
        url,
        enabled,
        ordering,
        position,
        pending,
        oldestPendingAt,
        failures,
        nextAttemptAt,
        error,
        createdAt,
      } = webhook;
      return {
        id,
        url: scope === 'admin' ? this.webhooks.urlOf(webhook) : new URL(url).origin,
        filter: filterOf(webhook),
        enabled,
        order: ordering,
        concurrency: ordering === 'log' ? 1 : webhook.concurrency,
        cursor: this.reader.cursorAt(position),
        pending,
        oldestPendingAt,
        dead: dead.get(id) ?? 0,
        warning: whyNoPeer(this.registry, filterOf(webhook)) ?? null,
        failures,
        nextAttemptAt: nextAttemptAt?.toISOString() ?? null,
        error,
        createdAt: createdAt.toISOString(),
      };
    });
  }
}
