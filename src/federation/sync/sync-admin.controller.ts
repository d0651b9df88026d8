import { Body, Controller, Delete, Get, HttpCode, Param, Post, Query } from '@nestjs/common';
import { ApiNoContentResponse, ApiOkResponse } from '@nestjs/swagger';
import { type Caller, CurrentCaller, RequireScope } from '../../http/access.decorators.js';
import { PageQueryDto } from '../../http/paging.dto.js';
import { numberAfter, pageOf, toPage } from '../../http/paging.js';
import { Problem } from '../../http/problem.js';
import { ApiPageResponse } from '../../http/swagger.decorators.js';
import { MetricsService } from '../../observability/metrics.service.js';
import { PANIC } from '../../peers/panic.service.js';
import { PeerRegistryService } from '../../peers/peer-registry.service.js';
import type { Page } from '../../wire/api.js';
import { type FederationPeer, type FederationPeerSettings, urlsOf, urlTag } from '../federation-peer.js';
import { FEDERATION } from '../federation.settings.js';
import type { ItemProblemDocument, LinkDocument, PullProgress, RetryCounts } from '../wire/api.js';
import { ItemImportService } from './item-import.service.js';
import { ItemProblemsService } from './item-problems.service.js';
import { LinkHealthService } from './link-health.service.js';
import { PullService } from './pull.service.js';
import { ResendService } from './resend.service.js';
import {
  ItemProblemDto,
  ProblemsQueryDto,
  PullCountsDto,
  PullDto,
  PullProgressDto,
  SyncLinkDto,
} from './sync-admin.dto.js';
import { SyncLinkService } from './sync-link.service.js';

@Controller('api/v1/federation')
export class SyncAdminController {
  constructor(
    private readonly resender: ResendService,
    private readonly registry: PeerRegistryService,
    states: SyncLinkService,
    private readonly health: LinkHealthService,
    private readonly problems: ItemProblemsService,
    private readonly puller: PullService,
    private readonly importer: ItemImportService,

    metrics: MetricsService,
  ) {
    metrics.gauge('federation_failing_links', 'Pushes and pulls whose last attempt failed.', [], () => [
      [{}, registry.allOf<FederationPeerSettings>(FEDERATION).flatMap((peer) => states.failingOf(peer)).length],
    ]);
  }

  @Get('links')
  @RequireScope('read', "Show how each peer's push and pull are doing")
  @ApiPageResponse(SyncLinkDto)
  async links(@Query() query: PageQueryDto): Promise<Page<LinkDocument>> {
    return pageOf(
      await this.health.all(),
      query,
      ({ peerId, direction, url }) => `${peerId} ${direction} ${urlTag(url)}`,
    );
  }

  @Post('peers/:id/pull')
  @RequireScope('admin', 'Pull the next page from a peer now; repeat until done is true')
  @HttpCode(200)
  @ApiOkResponse({ type: PullProgressDto })
  async pull(@Param('id') id: string, @Body() { restart, url: wanted }: PullDto): Promise<PullProgress> {
    const peer = await this.importablePeer(id);
    const url = wanted ?? urlsOf(peer)[0];
    if (wanted && !urlsOf(peer).includes(wanted))
      throw Problem.invalid({ field: 'url', message: `must be one of the URLs of ${id}` });
    if (!url)
      throw new Problem(
        409,
        'no_url',
        `The peer ${id} has no url. Give it one: handfast peers update ${id} --set url=URL`,
      );
    const { failure, pauseMs = 0, isBusy, ...progress } = await this.puller.pullNow({ peer, url }, restart);
    if (failure)
      throw new Problem(502, isBusy ? 'peer_busy' : 'peer_unhealthy', `The pull failed: ${failure}`, {
        retryAfterSeconds: Math.ceil(pauseMs / 1000),
      });
    return progress.done ? { ...progress, hasGap: await this.problems.hasGap(peer) } : progress;
  }

  @Get('problems')
  @RequireScope('read', 'List items that could not be pushed or were set aside, newest first')
  @ApiPageResponse(ItemProblemDto)
  async list(@Query() query: ProblemsQueryDto): Promise<Page<ItemProblemDocument>> {
    const { peer: id } = query;
    const peer = id === undefined ? undefined : await this.registry.lookUp(() => this.registry.get(id));
    const rows = id !== undefined && !peer ? [] : await this.problems.list(peer, numberAfter(query), query.limit + 1);
    return toPage(
      rows,
      query,
      ({ id }) => id,
      (row) => ({
        ...row,
        id: String(row.id),
        eventIds: JSON.parse(row.eventIds) as string[],
        at: row.at.toISOString(),
      }),
    );
  }

  @Post('peers/:id/problems/retry')
  @RequireScope('admin', "Check a peer's set-aside items again, and push again those that it refused")
  @HttpCode(200)
  @ApiOkResponse({ type: PullCountsDto })
  async retry(@Param('id') id: string, @CurrentCaller() caller: Caller): Promise<RetryCounts> {
    const resent = await this.resender.resendRefused(caller, await this.registry.require(FEDERATION, id));
    // The hub pushes to a readonly peer, although it cannot import that peer's items.
    const peer = await this.importablePeer(id).catch((error: unknown) => {
      if (resent === 0) throw error;
    });
    const counts = peer ? await this.importer.retry(peer) : { received: 0, skipped: 0, refused: 0 };
    return { ...counts, resent };
  }

  @Delete('peers/:id/problems')
  @RequireScope('admin', "Forget a peer's problems, and the items set aside with them")
  @HttpCode(204)
  @ApiNoContentResponse()
  async clear(@Param('id') id: string, @CurrentCaller() caller: Caller): Promise<void> {
    await this.problems.clear(caller, await this.registry.require(FEDERATION, id));
  }

  private async importablePeer(id: string): Promise<FederationPeer> {
    const peer = await this.registry.require<FederationPeerSettings>(FEDERATION, id);
    const denial = this.importer.whyImportRefused(peer);
    if (denial) throw new Problem(denial === PANIC ? 503 : 409, denial.reason, denial.detail);
    return peer;
  }
}
