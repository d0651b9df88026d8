import { Body, Controller, HttpCode, Param, Post, Res } from '@nestjs/common';
import { ApiOkResponse } from '@nestjs/swagger';
import type { FastifyReply } from 'fastify';
import { EventReaderService } from '../events/event-reader.service.js';
import { type Caller, CurrentCaller, RequireScope } from '../http/access.decorators.js';
import { HttpServer } from '../http/http-server.js';
import { endOfWait } from '../http/long-poll.js';
import type { StaleReceipts } from '../wire/consumer-api.js';
import { printable } from '../wire/text.js';
import { ConsumerQueueService } from './consumer-queue.service.js';
import { ClaimedEventsDto, ClaimEventsDto, NackDto, ReceiptsDto, StaleReceiptsDto } from './consumers.dto.js';

export const OWN_CONSUMERS = { tagLimit: 'A consumer that is not within its limit is a 404.' };
const GROUPED = { ...OWN_CONSUMERS, sharesConnections: true };
const MAX_ERROR_LENGTH = 500;

/** Joining the texts first would copy a large answer twice more. */
function itemsDocument(items: string[]): Buffer {
  const parts = ['{"items":[', ...items.map((item, index) => (index > 0 ? `,${item}` : item)), ']}'];
  const document = Buffer.allocUnsafe(parts.reduce((bytes, part) => bytes + Buffer.byteLength(part), 0));
  let at = 0;
  for (const part of parts) at += document.write(part, at);
  return document;
}

/** What a consumer's workers call. */
@Controller('api/v1/consumers/:name')
export class ClaimsController {
  constructor(
    private readonly queue: ConsumerQueueService,
    private readonly reader: EventReaderService,
    private readonly server: HttpServer,
  ) {}

  @Post('claim')
  @RequireScope('send', "Take a consumer's next events under a lease", GROUPED)
  @HttpCode(200)
  @ApiOkResponse({ type: ClaimedEventsDto })
  async claim(
    @Param('name') name: string,
    @Body() options: ClaimEventsDto,
    @CurrentCaller() caller: Caller,
    @Res({ passthrough: true }) reply: FastifyReply,
  ): Promise<Buffer> {
    const claimed = await this.queue.claim(
      { name, tags: caller.tags },
      options,
      endOfWait(reply, this.server),
      reply.request.releaseCallSlot,
    );
    // Reading the events has brought this replica's knowledge of tokens up to date.
    if (reply.raw.closed || caller.withdrawn.aborted) {
      await this.queue.release({ name }, claimed);
      await caller.reconfirm();
    }
    const items = claimed.map(({ event, attempt, receipt }) =>
      this.reader.toJson(event, `,"attempt":${attempt},"receipt":"${receipt}"`),
    );
    void reply.type('application/json; charset=utf-8');
    return itemsDocument(items);
  }

  @Post('ack')
  @RequireScope('send', 'Finish claimed events', GROUPED)
  @HttpCode(200)
  @ApiOkResponse({ type: StaleReceiptsDto })
  async ack(
    @Param('name') name: string,
    @Body() { receipts }: ReceiptsDto,
    @CurrentCaller() { tags }: Caller,
  ): Promise<StaleReceipts> {
    return { stale: await this.queue.settle({ name, tags }, { action: 'ack', receipts }) };
  }

  @Post('nack')
  @RequireScope('send', 'Hand claimed events back, to come again after a delay', GROUPED)
  @HttpCode(200)
  @ApiOkResponse({ type: StaleReceiptsDto })
  async nack(
    @Param('name') name: string,
    @Body() { receipts, delaySeconds, error, attempted }: NackDto,
    @CurrentCaller() { tags }: Caller,
  ): Promise<StaleReceipts> {
    const settlement = { receipts, delaySeconds, attempted, error: error && printable(error, MAX_ERROR_LENGTH) };
    return { stale: await this.queue.settle({ name, tags }, { action: 'nack', ...settlement }) };
  }

  @Post('extend')
  @RequireScope('send', 'Start the leases of claimed events afresh', GROUPED)
  @HttpCode(200)
  @ApiOkResponse({ type: StaleReceiptsDto })
  async extend(
    @Param('name') name: string,
    @Body() { receipts }: ReceiptsDto,
    @CurrentCaller() { tags }: Caller,
  ): Promise<StaleReceipts> {
    return { stale: await this.queue.settle({ name, tags }, { action: 'extend', receipts }) };
  }
}
