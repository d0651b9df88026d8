import { Controller, Delete, Get, Param, Query } from '@nestjs/common';
import { IsNull, MoreThan, Not } from 'typeorm';
import { Audit } from '../audit/audit.js';
import { Database } from '../database/database.js';
import { Signals } from '../database/signals.js';
import { CalledBy, type Caller, Needs } from '../http/access.js';
import { Answers, document, oneOf, page, shape } from '../http/answers.js';
import { Optional, peerId } from '../http/fields.js';
import { numberAfter, PageQuery, toPage } from '../http/paging.js';
import { Problem } from '../http/problem.js';
import type { KeyDocument, Page } from '../wire/api.js';
import { quote } from '../wire/text.js';
import { KeyEntity } from './key.entity.js';
import { Keyring } from './keyring.js';

class KeysQuery extends PageQuery {
  @Optional(peerId, "Only this peer's keys.") peer?: string;
}

const KEY = document<KeyDocument>({
  id: shape.text,
  peerId: shape.text,
  state: oneOf(['active', 'overlap', 'retired', 'revoked']),
  createdAt: shape.time,
  expiresAt: shape.timeOrNull,
  ageDays: shape.number,
  warning: shape.textOrNull,
});

@Controller('api/v1/keys')
export class KeysController {
  constructor(
    private readonly keyring: Keyring,
    private readonly database: Database,
    private readonly signals: Signals,
    private readonly audit: Audit,
  ) {}

  @Get()
  @Needs('read', 'List shared keys with their age, without their secrets')
  @Answers(200, page(KEY))
  async list(@Query() query: KeysQuery): Promise<Page<KeyDocument>> {
    const where = { peerId: query.peer ?? Not(IsNull()), serial: MoreThan(numberAfter(query) ?? 0) };
    const rows = await this.database.session(({ manager }) =>
      manager.find(KeyEntity, { where, order: { serial: 'ASC' }, take: query.limit + 1 }),
    );
    return toPage(
      rows,
      query,
      (key) => key.serial,
      (key) => this.keyring.describe(key.peerId ?? '', key),
    );
  }

  @Delete(':id')
  @Needs('admin', 'End the use of a key now and for good')
  @Answers(204)
  async revoke(@Param('id') id: string, @CalledBy() caller: Caller): Promise<void> {
    await this.database.transaction(async (transaction) => {
      const key = await transaction.manager.findOneBy(KeyEntity, { id, peerId: Not(IsNull()) });
      if (!key?.peerId) throw Problem.notFound(`key ${quote(id)}`, 'keys');
      await this.keyring.revoke(transaction, [key.fingerprint]);
      await this.audit.record(transaction, caller, { action: 'key.revoke', peerId: key.peerId, detail: `Key ${id}.` });
    });
    await this.signals.raise('peers');
  }
}
