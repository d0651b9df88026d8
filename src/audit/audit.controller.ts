import { Controller, Get, Query } from '@nestjs/common';
import { Needs } from '../http/access.js';
import { Answers, document, oneOf, page, shape } from '../http/answers.js';
import { choice, line, Optional, peerId } from '../http/fields.js';
import { numberAfter, PageQuery, toPage } from '../http/paging.js';
import type { AuditDocument, Page } from '../wire/api.js';
import type { AuditEntity } from './audit.entity.js';
import { Audit } from './audit.js';

const OUTCOMES = ['ok', 'refused'] as const;

class AuditQuery extends PageQuery {
  @Optional(peerId, 'Only entries about this peer.') peer?: string;
  @Optional(line(), 'Only this action.') action?: string;
  @Optional(choice(OUTCOMES), 'Only this outcome.') outcome?: AuditDocument['outcome'];
}

const ENTRY = document<AuditDocument>({
  id: shape.text,
  at: shape.time,
  lastAt: shape.time,
  count: shape.number,
  action: shape.text,
  outcome: oneOf(OUTCOMES),
  reason: shape.textOrNull,
  detail: shape.textOrNull,
  peerId: shape.textOrNull,
  address: shape.textOrNull,
  actor: shape.textOrNull,
});

function show({
  id,
  at,
  lastAt,
  count,
  action,
  outcome,
  reason,
  detail,
  peerId,
  address,
  actor,
}: AuditEntity): AuditDocument {
  return {
    id: String(id),
    at: at.toISOString(),
    lastAt: lastAt.toISOString(),
    count,
    action,
    outcome,
    reason,
    detail,
    peerId,
    address,
    actor,
  };
}

@Controller('api/v1/audit')
export class AuditController {
  constructor(private readonly audit: Audit) {}

  @Get()
  @Needs('read', 'List refusals, connections and admin actions, newest first')
  @Answers(200, page(ENTRY))
  async list(@Query() query: AuditQuery): Promise<Page<AuditDocument>> {
    const { peer, action, outcome, limit } = query;
    const rows = await this.audit.list({ peerId: peer, action, outcome }, numberAfter(query), limit + 1);
    return toPage(rows, query, (row) => row.id, show);
  }
}
