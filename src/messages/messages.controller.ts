import { Body, Controller, Get, HttpCode, Param, Post, Query, Req, Res } from '@nestjs/common';
import { ApiAcceptedResponse, ApiHeader, ApiOkResponse, ApiQuery } from '@nestjs/swagger';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { DatabaseUnavailable } from '../database/errors.js';
import { type Caller, CurrentCaller, OWN_PEERS, RequireScope } from '../http/access.decorators.js';
import { payloadTextOf } from '../http/body.js';
import { HttpServer } from '../http/http-server.js';
import { endOfWait, waitSecondsOf } from '../http/long-poll.js';
import { numberAfter, toPage } from '../http/paging.js';
import { Problem } from '../http/problem.js';
import { ApiPageResponse } from '../http/swagger.decorators.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import type { BatchReceipt, MessageDocument, Page } from '../wire/api.js';
import { RawJson } from '../wire/json-text.js';
import { isName, isUuid, quote } from '../wire/text.js';
import { readMessageBatch } from './message-batch.js';
import type { MessageReceipt } from './message-intake.service.js';
import { MessageReaderService } from './message-reader.service.js';
import type { StoredMessage } from './message.repository.js';
import {
  BatchReceiptDto,
  MessageDto,
  MessageReceiptDto,
  MessagesQueryDto,
  SendBatchDto,
  SendMessageDto,
} from './messages.dto.js';
import { MessagesService } from './messages.service.js';

const MAX_WAIT_SECONDS = 60;
const WAIT = {
  name: 'wait',
  required: false,
  type: Number,
  description: `Wait up to so many seconds, ${MAX_WAIT_SECONDS} at most, for the message to end.`,
};

const show = ({
  id,
  peerId,
  type,
  payload,
  status,
  open,
  reply,
  error,
  routeId,
  eventSeq,
  createdAt,
  expiresAt,
}: StoredMessage): MessageDocument => ({
  id,
  peerId,
  type,
  status,
  open,
  payload: payload ? new RawJson(payload) : undefined,
  reply: reply ? new RawJson(reply) : undefined,
  error: error ?? undefined,
  routeId: routeId ?? undefined,
  eventId: eventSeq?.toString(),
  createdAt: createdAt.toISOString(),
  expiresAt: expiresAt.toISOString(),
});

@Controller('api/v1')
export class MessagesController {
  constructor(
    private readonly registry: PeerRegistryService,
    private readonly messages: MessagesService,
    private readonly reader: MessageReaderService,
    private readonly server: HttpServer,
  ) {}

  @Post('peers/:id/messages')
  @RequireScope('send', 'Send a message to a peer; a control operation needs an admin token', {
    sharesConnections: true,
    tagLimit: OWN_PEERS,
  })
  @ApiQuery(WAIT)
  @ApiHeader({
    name: 'Idempotency-Key',
    required: false,
    description: 'A repeat under the same key gets the first message.',
  })
  @HttpCode(202)
  @ApiAcceptedResponse({ type: MessageReceiptDto })
  @ApiOkResponse({ type: MessageDto, description: 'With `wait`, the message once it has ended.' })
  async send(
    @Param('id') id: string,
    @Body() { type, queue, expiresInSeconds }: SendMessageDto,
    @Res({ passthrough: true }) reply: FastifyReply,
  ): Promise<MessageReceipt | MessageDocument> {
    const { request } = reply;
    const wait = waitSecondsOf(request, MAX_WAIT_SECONDS);
    const idempotencyKey = request.headers['idempotency-key']?.toString();
    if (idempotencyKey !== undefined && !isName(idempotencyKey))
      throw Problem.invalid({ field: 'Idempotency-Key', message: 'must have 1 to 256 characters' });
    const mayControl = request.caller?.scope === 'admin';
    const receipt = await this.messages.send(id, {
      type,
      payload: payloadTextOf(request),
      queue,
      expiresInSeconds,
      idempotencyKey,
      mayControl,
      publisher: request.caller?.publisher,
      withinTags: request.caller?.tags,
    });
    if (wait === undefined) return receipt;

    // The message is stored, so a failure to look at it again must not read as a failure to send it.
    const message = await this.waitForEnd(reply, id, receipt.id, wait, idempotencyKey === undefined).catch(
      (error: unknown) => {
        if (!(error instanceof DatabaseUnavailable)) throw error;
      },
    );
    if (!message || message.open) return { id: receipt.id, status: message?.status ?? receipt.status };
    void reply.status(200);
    return show(message);
  }

  @Post('messages')
  @RequireScope('send', 'Send up to 1,000 messages to peers or tags; each is stored or refused on its own', {
    sharesConnections: true,
    tagLimit: 'Only peers with one of its tags are reached.',
  })
  @HttpCode(202)
  @ApiAcceptedResponse({ type: BatchReceiptDto })
  sendBatch(
    @Body() { messages }: SendBatchDto,
    @Req() request: FastifyRequest,
    @CurrentCaller() { scope, publisher, tags }: Caller,
  ): Promise<BatchReceipt> {
    return this.messages.sendBatch(readMessageBatch(messages, request.bodyText ?? '{}'), {
      mayControl: scope === 'admin',
      publisher,
      withinTags: tags,
    });
  }

  @Get('messages')
  @RequireScope('read', 'List messages to peers, newest first', {
    tagLimit: 'Only messages to peers with one of its tags are listed.',
  })
  @ApiPageResponse(MessageDto)
  async list(@Query() query: MessagesQueryDto, @CurrentCaller() { tags }: Caller): Promise<Page<MessageDocument>> {
    return toPage(
      await this.reader.list(query, numberAfter(query), query.limit + 1, tags),
      query,
      ({ seq }) => seq,
      show,
    );
  }

  @Get('messages/:id')
  @RequireScope('read', 'Show what became of a message', {
    tagLimit: 'A message to a peer without one of its tags is a 404.',
  })
  @ApiOkResponse({ type: MessageDto })
  @ApiQuery(WAIT)
  async show(@Param('id') id: string, @Res({ passthrough: true }) reply: FastifyReply): Promise<MessageDocument> {
    const wait = waitSecondsOf(reply.request, MAX_WAIT_SECONDS);
    let message = isUuid(id) ? this.visibleTo(reply.request.caller, await this.reader.find(id)) : undefined;
    if (wait && message?.open && message.peerId !== null)
      message = await this.waitForEnd(reply, message.peerId, message.id, wait);
    if (!message) throw Problem.notFound(`message ${quote(id)}`, 'messages');
    return show(message);
  }

  private async waitForEnd(
    reply: FastifyReply,
    peerId: string,
    id: string,
    seconds: number,
    isNew = false,
  ): Promise<StoredMessage | undefined> {
    const { caller, releaseCallSlot } = reply.request;
    releaseCallSlot?.();
    const message = await this.reader.waitForEnd(peerId, id, seconds, endOfWait(reply, this.server), isNew);
    if (caller?.withdrawn.aborted) await caller.reconfirm();
    // The peer may have moved to another team meanwhile.
    return this.visibleTo(caller, message);
  }

  private visibleTo(caller: Caller | undefined, message: StoredMessage | undefined): StoredMessage | undefined {
    return !caller?.tags || this.registry.visible(message?.peerId ?? '', caller.tags) ? message : undefined;
  }
}
