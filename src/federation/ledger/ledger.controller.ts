import { Body, Controller, Get, HttpCode, Post, Query, Req, type StreamableFile } from '@nestjs/common';
import { ApiCreatedResponse } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import { randomUUID } from 'node:crypto';
import { EventReaderService } from '../../events/event-reader.service.js';
import { CurrentCaller, type Caller, RequireScope } from '../../http/access.decorators.js';
import { payloadTextOf } from '../../http/body.js';
import { jsonLines } from '../../http/lines.js';
import { Problem } from '../../http/problem.js';
import { ApiPageResponse, ApiTextResponse } from '../../http/swagger.decorators.js';
import { millisecondsOf } from '../../http/validation.decorators.js';
import { PanicService, PANIC } from '../../peers/panic.service.js';
import type { Page } from '../../wire/api.js';
import { RawJson } from '../../wire/json-text.js';
import type { LedgerDocument } from '../wire/api.js';
import { exportLine } from './export-line.js';
import { LedgerHorizonService } from './ledger-horizon.service.js';
import { LedgerReaderService } from './ledger-reader.service.js';
import { CreateAckDto, CreatedAckDto, LedgerEntryDto, LedgerQueryDto } from './ledger.dto.js';
import type { LedgerRow } from './ledger.repository.js';
import { AckPublisherService } from './ack-publisher.service.js';
import { LedgerVerifierService } from './ledger-verifier.service.js';

const EXPORT_PAGE = 200;

function show({ seq, keySerial, nodeId, payloadText, timestamp, receivedAt, ...same }: LedgerRow): LedgerDocument {
  // A pulled item may be dated earlier than a Date can hold.
  const dated = new Date(Math.max(timestamp, -8.64e15)).toISOString();
  return {
    ...same,
    origin: nodeId,
    payload: new RawJson(payloadText),
    timestamp: dated,
    receivedAt: receivedAt.toISOString(),
  };
}

@Controller('api/v1/federation')
export class LedgerController {
  constructor(
    private readonly ackPublisher: AckPublisherService,
    private readonly ledger: LedgerReaderService,
    private readonly horizon: LedgerHorizonService,
    private readonly verifier: LedgerVerifierService,
    private readonly events: EventReaderService,
    private readonly panic: PanicService,
  ) {}

  @Post('acks')
  @RequireScope('send', 'Create a signed item (an ACK) for all peers, with this hub as its origin')
  @ApiCreatedResponse({ type: CreatedAckDto })
  async originate(
    @Body() { type }: CreateAckDto,
    @Req() request: FastifyRequest,
    @CurrentCaller() { publisher }: Caller,
  ): Promise<{ eventId: string }> {
    const payloadText = payloadTextOf(request);
    this.ackPublisher.check(payloadText);
    if (this.panic.active) throw new Problem(503, PANIC.reason, PANIC.detail);
    return { eventId: await this.ackPublisher.originate({ uuid: randomUUID(), type, payloadText, publisher }) };
  }

  @Get('ledger')
  @RequireScope('read', 'Query the ledger by node, batch and time, in commit order')
  @ApiPageResponse(LedgerEntryDto)
  async list(@Query() { cursor, limit, node, batch, since, until }: LedgerQueryDto): Promise<Page<LedgerDocument>> {
    const after = cursor === undefined ? 0 : this.events.seqOf(cursor);
    // The ledger has a retention of its own.
    this.events.checkPosition(after, { ...(await this.events.bounds()), prunedThrough: 0 });
    const filter = { after, origin: node, batchId: batch, since: millisecondsOf(since), until: millisecondsOf(until) };
    const { rows, throughSeq, hasMore } = await this.ledger.page(filter, limit);
    const beginning = await this.horizon.prunedThroughIfMissed(after);
    if (beginning !== undefined) {
      const detail = `Retention has removed items after this cursor. To read on from the oldest that is left, use ${this.events.cursorAt(beginning)}.`;
      throw new Problem(410, 'cursor_expired', detail);
    }
    return { items: rows.map(show), nextCursor: this.events.cursorAt(throughSeq), hasMore };
  }

  @Get('export')
  @RequireScope('read', 'Stream the whole ledger as JSON lines, ordered by timestamp')
  @ApiTextResponse('application/x-ndjson', 'One row of the ledger on each line.')
  async export(): Promise<StreamableFile> {
    return jsonLines(this.exportThrough((await this.events.bounds()).lastSeq));
  }

  @Post('verify')
  @RequireScope('admin', 'Check every signature and chain; the answer is JSON lines of breaks and progress')
  @HttpCode(200)
  @ApiTextResponse('application/x-ndjson', 'Lines with `break` or `progress`. The last has `done`.')
  verify(): StreamableFile {
    return jsonLines(this.verification());
  }

  private async *exportThrough(through: number): AsyncGenerator<string> {
    let past: LedgerRow | undefined;
    do {
      const rows = await this.ledger.byTimestamp({ through, past }, EXPORT_PAGE);
      if (rows.length > 0) yield rows.map((row) => exportLine(row, this.events.cursorAt(row.seq))).join('');
      past = rows[EXPORT_PAGE - 1];
    } while (past);
  }

  private async *verification(): AsyncGenerator<string> {
    for await (const line of this.verifier.verify()) yield `${JSON.stringify(line)}\n`;
  }
}
