import { Controller, Get, Query } from '@nestjs/common';
import { Needs } from '../http/access.js';
import { Answers, document, page, shape } from '../http/answers.js';
import { pageOf, PageQuery } from '../http/paging.js';
import type { NonceStats, Page } from '../wire/api.js';
import { Nonces } from './nonces.js';

@Controller('api/v1/nonces')
export class NoncesController {
  constructor(private readonly nonces: Nonces) {}

  @Get('stats')
  @Needs('read', 'Count stored nonces and refused replays, by protocol')
  @Answers(
    200,
    page(document<NonceStats>({ protocol: shape.text, stored: shape.number, replaysRefused: shape.number })),
  )
  async stats(@Query() query: PageQuery): Promise<Page<NonceStats>> {
    return pageOf(await this.nonces.stats(), query, ({ protocol }) => protocol);
  }
}
