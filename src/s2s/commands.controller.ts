import { Body, Controller, Get, HttpCode, Param, Post, Query, Req, Res } from '@nestjs/common';
import { ApiOkResponse } from '@nestjs/swagger';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { type Caller, CurrentCaller, RequireScope } from '../http/access.decorators.js';
import { HttpServer } from '../http/http-server.js';
import { endOfWait } from '../http/long-poll.js';
import type { PageQueryDto } from '../http/paging.dto.js';
import { badCursor, textAfter, toPage } from '../http/paging.js';
import { ApiPageResponse } from '../http/swagger.decorators.js';
import type { Page } from '../wire/api.js';
import { memberOf, RawJson } from '../wire/json-text.js';
import { CommandQueueService } from './command-queue.service.js';
import type { Command } from './command.repository.js';
import {
  ClaimCommandsDto,
  ClaimedCommandsDto,
  CommandDto,
  CommandsQueryDto,
  CompleteCommandDto,
  FailCommandDto,
} from './commands.dto.js';
import type { CommandDocument } from './wire/api.js';

const show = ({
  id,
  peerId,
  type,
  idemKey,
  payload,
  priority,
  dueAt,
  status,
  attempts,
  leaseUntil,
  result,
  error,
}: Command): CommandDocument => ({
  id: String(id),
  peerId,
  type,
  idemKey,
  payload: new RawJson(payload ?? 'null'),
  priority,
  dueAt,
  status,
  attempts,
  leaseUntil: status === 'claimed' ? (leaseUntil?.toISOString() ?? null) : null,
  result: new RawJson(result ?? 'null'),
  error,
});

function positionAfter(query: PageQueryDto): [number, number] | undefined {
  const text = textAfter(query);
  const [, priority, id] = /^(-?\d{1,10}) (\d{1,15})$/.exec(text ?? '') ?? [];
  if (text !== undefined && !(Math.abs(Number(priority)) < 2 ** 31)) throw badCursor();
  return text === undefined ? undefined : [Number(priority), Number(id)];
}

@Controller('api/v1/s2s/commands')
export class CommandsController {
  constructor(
    private readonly queue: CommandQueueService,
    private readonly server: HttpServer,
  ) {}

  @Get()
  @RequireScope('read', "List engines' commands, lowest priority number first")
  @ApiPageResponse(CommandDto)
  async list(@Query() query: CommandsQueryDto): Promise<Page<CommandDocument>> {
    const commands = await this.queue.list(query, query.status, positionAfter(query), query.limit + 1);
    return toPage(commands, query, ({ priority, id }) => `${priority} ${id}`, show);
  }

  @Get(':id')
  @RequireScope('read', 'Show a command')
  @ApiOkResponse({ type: CommandDto })
  async show(@Param('id') id: string): Promise<CommandDocument> {
    return show(await this.queue.find(id));
  }

  @Post('claim')
  @RequireScope('send', 'Claim the next commands that are due, each under a lease')
  @HttpCode(200)
  @ApiOkResponse({ type: ClaimedCommandsDto })
  async claim(
    @Body() claim: ClaimCommandsDto,
    @CurrentCaller() caller: Caller,
    @Res({ passthrough: true }) reply: FastifyReply,
  ): Promise<{ items: CommandDocument[] }> {
    const { limit, leaseSeconds, waitSeconds } = claim;
    let commands = await this.queue.claim(claim, limit, leaseSeconds);
    if (commands.length === 0 && waitSeconds > 0) {
      reply.request.releaseCallSlot?.();
      commands = await this.queue.waitFor(claim, waitSeconds, endOfWait(reply, this.server), async () => {
        await caller.reconfirm();
        return this.queue.claim(claim, limit, leaseSeconds);
      });
    }
    return { items: commands.map((command) => ({ ...show(command), lease: command.lease ?? undefined })) };
  }

  @Post(':id/complete')
  @RequireScope('send', 'Mark a claimed command as done')
  @HttpCode(200)
  @ApiOkResponse({ type: CommandDto })
  async complete(
    @Param('id') id: string,
    @Body() { lease }: CompleteCommandDto,
    @Req() { bodyText = '{}' }: FastifyRequest,
  ): Promise<CommandDocument> {
    return show(await this.queue.end(id, lease, { status: 'done', result: memberOf(bodyText, 'result')?.text }));
  }

  @Post(':id/fail')
  @RequireScope('send', 'Mark a claimed command as failed, or free it for another try')
  @HttpCode(200)
  @ApiOkResponse({ type: CommandDto })
  async fail(@Param('id') id: string, @Body() { lease, error, retry }: FailCommandDto): Promise<CommandDocument> {
    return show(await this.queue.end(id, lease, { status: retry ? 'ready' : 'failed', error }));
  }
}
