import { Body, Controller, Delete, Get, Param, Put, Query } from '@nestjs/common';
import { CalledBy, type Caller, Needs } from '../http/access.js';
import { Answers, arrayOf, document, page, shape } from '../http/answers.js';
import { boolean, listOf, Optional, publicKey, Required } from '../http/fields.js';
import { pageOf, PageQuery } from '../http/paging.js';
import { Problem } from '../http/problem.js';
import type { Page } from '../wire/api.js';
import { Origins } from './origins.js';
import type { OriginDocument } from './wire/api.js';

class OriginKeysDto {
  @Required(listOf(publicKey, 16), 'All keys that the origin signs with: two during a rotation.') publicKeys!: string[];
  @Optional(boolean, 'Refuse its items without a full signature, whoever delivers them. False by default.') required =
    false;
}

const ORIGIN = document<OriginDocument>({
  nodeId: shape.text,
  publicKeys: arrayOf(shape.text),
  required: shape.boolean,
});

@Controller('api/v1/federation/origins')
export class OriginsController {
  constructor(private readonly origins: Origins) {}

  @Get()
  @Needs('read', 'List the origins whose full signatures are checked')
  @Answers(200, page(ORIGIN))
  async list(@Query() query: PageQuery): Promise<Page<OriginDocument>> {
    return pageOf(await this.origins.list(), query, ({ nodeId }) => nodeId);
  }

  @Put(':nodeId')
  @Needs('admin', "Set an origin's keys for full signatures")
  @Answers(200, ORIGIN)
  async set(
    @Param('nodeId') nodeId: string,
    @Body() { publicKeys, required }: OriginKeysDto,
    @CalledBy() caller: Caller,
  ): Promise<OriginDocument> {
    if (required && publicKeys.length === 0)
      throw Problem.invalid({ field: 'publicKeys', message: 'must hold a key when required is true' });
    const origin = { nodeId, publicKeys: publicKeys.map((key) => key.toLowerCase()), required };
    await this.origins.set(caller, origin);
    return origin;
  }

  @Delete(':nodeId')
  @Needs('admin', "Forget an origin's keys; its items then count as unverified")
  @Answers(204)
  remove(@Param('nodeId') nodeId: string, @CalledBy() caller: Caller): Promise<void> {
    return this.origins.remove(caller, nodeId);
  }
}
