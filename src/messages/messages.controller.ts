import { Body, Controller, Get, Param, Post, Query, Req } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import { Needs } from '../http/access.js';
import { Answers, document, oneOf, page, shape } from '../http/answers.js';
import { payloadTextOf } from '../http/body.js';
import { Described } from '../http/described.js';
import { anyJson, boolean, choice, line, Optional, peerId, Required, uuid, wholeNumber } from '../http/fields.js';
import { numberAfter, PageQuery, toPage } from '../http/paging.js';
import { Problem } from '../http/problem.js';
import { MESSAGE_STATUSES, type MessageDocument, type MessageStatus, type NewMessage, type Page } from '../wire/api.js';
import { RawJson } from '../wire/json-text.js';
import { isName, isUuid, quote } from '../wire/text.js';
import type { MessageEntity } from './message.entity.js';
import { Messages } from './messages.js';

class NewMessageDto implements NewMessage {
  @Required(line(), "The message's type in the peer's protocol.") type!: string;
  @Required(anyJson, 'Any JSON that the protocol can carry.') payload!: unknown;
  @Optional(boolean, 'Keep the message until the peer returns, if it is offline.') queue?: boolean;
  @Optional(wholeNumber(1), 'When to give up: a week with `queue`, and a minute without, by default.')
  expiresInSeconds?: number;
}

class MessagesQuery extends PageQuery {
  @Optional(peerId, 'Only messages to this peer.') peer?: string;
  @Optional(choice(MESSAGE_STATUSES), 'Only messages with this status.') status?: MessageStatus;
  @Optional(uuid, 'Only messages that this route made.') route?: string;
}

const MESSAGE = document<MessageDocument>({
  id: shape.text,
  peerId: shape.textOrNull,
  type: shape.text,
  status: oneOf(MESSAGE_STATUSES),
  open: { ...shape.boolean, description: 'Whether the status can still change.' },
  reply: { ...shape.json, description: "The payload of the peer's answer, if it had one. Lists leave it out." },
  routeId: shape.text,
  eventId: shape.text,
  error: { ...shape.text, description: 'Why it failed.' },
  createdAt: shape.time,
  expiresAt: shape.time,
});

const show = ({
  id,
  peerId,
  type,
  status,
  open,
  reply,
  error,
  routeId,
  eventSeq,
  createdAt,
  expiresAt,
}: MessageEntity): MessageDocument => ({
  id,
  peerId,
  type,
  status,
  open,
  reply: reply ? new RawJson(reply) : undefined,
  error: error ?? undefined,
  routeId: routeId ?? undefined,
  eventId: eventSeq?.toString(),
  createdAt: createdAt.toISOString(),
  expiresAt: expiresAt.toISOString(),
});

@Controller('api/v1')
export class MessagesController {
  constructor(private readonly messages: Messages) {}

  @Post('peers/:id/messages')
  @Needs('send', 'Send a message to a peer; a control operation needs an admin token')
  @Described(({ ApiHeader }) =>
    ApiHeader({
      name: 'Idempotency-Key',
      required: false,
      description: 'A repeat under the same key gets the first message.',
    }),
  )
  @Answers(202, document({ id: shape.text, status: oneOf(MESSAGE_STATUSES) }))
  send(
    @Param('id') id: string,
    @Body() { type, queue, expiresInSeconds }: NewMessageDto,
    @Req() request: FastifyRequest,
  ): Promise<Pick<MessageDocument, 'id' | 'status'>> {
    const idempotencyKey = request.headers['idempotency-key']?.toString();
    if (idempotencyKey !== undefined && !isName(idempotencyKey))
      throw Problem.invalid({ field: 'Idempotency-Key', message: 'must have 1 to 256 characters' });
    const mayControl = request.caller?.scope === 'admin';
    return this.messages.send(id, {
      type,
      payload: payloadTextOf(request),
      queue,
      expiresInSeconds,
      idempotencyKey,
      mayControl,
    });
  }

  @Get('messages')
  @Needs('read', 'List messages to peers, newest first')
  @Answers(200, page(MESSAGE))
  async list(@Query() query: MessagesQuery): Promise<Page<MessageDocument>> {
    return toPage(await this.messages.list(query, numberAfter(query), query.limit + 1), query, ({ seq }) => seq, show);
  }

  @Get('messages/:id')
  @Needs('read', 'Show what became of a message')
  @Answers(200, MESSAGE)
  async show(@Param('id') id: string): Promise<MessageDocument> {
    const message = isUuid(id) && (await this.messages.find(id));
    if (!message) throw Problem.notFound(`message ${quote(id)}`, 'messages');
    return show(message);
  }
}
