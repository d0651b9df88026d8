import { Controller, Get, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { WriteHealthService } from '../database/write-health.service.js';
import { RequireScope, Public } from '../http/access.decorators.js';
import { HttpServer } from '../http/http-server.js';
import { Problem } from '../http/problem.js';
import { ApiTextResponse } from '../http/swagger.decorators.js';
import { MetricsService } from '../observability/metrics.service.js';

@Controller()
export class HealthController {
  constructor(
    private readonly writes: WriteHealthService,
    private readonly server: HttpServer,
    private readonly metrics: MetricsService,
  ) {}

  @Get('healthz')
  @Public('health')
  alive(): { status: string } {
    return { status: 'ok' };
  }

  @Get('readyz')
  @Public('health')
  async ready(): Promise<{ status: string }> {
    if (!this.server.ready) throw new Problem(503, 'not_ready', 'The hub is starting or shutting down.');
    const fault = await this.writes.whyNotReady();
    // This route needs no token, so the answer leaves out the cause. `status` reports it.
    if (fault) throw new Problem(503, fault.code, fault.summary, { retryAfterSeconds: 2 });
    return { status: 'ready' };
  }

  @Get('metrics')
  @RequireScope('read', "This replica's metrics, in Prometheus's text format")
  @ApiTextResponse('text/plain', 'The metrics.')
  async scrape(@Res({ passthrough: true }) reply: FastifyReply): Promise<Buffer> {
    const { registry } = this.metrics;
    const text = await registry.metrics();
    void reply.type(registry.contentType);
    return Buffer.from(text);
  }
}
