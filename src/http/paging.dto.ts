import { applyDecorators } from '@nestjs/common';
import { ApiPropertyOptional } from '@nestjs/swagger';
import { Transform } from 'class-transformer';
import { IsIntBetween, IsLine, IsOmittable, toInteger } from './validation.decorators.js';

export const DEFAULT_PAGE_LIMIT = 100;

export const PageCursor = (): PropertyDecorator =>
  applyDecorators(
    IsLine(2048),
    IsOmittable(),
    ApiPropertyOptional({ description: 'The `nextCursor` of the previous page.' }),
  );

export const PageLimit = (): PropertyDecorator =>
  applyDecorators(
    IsIntBetween(1, 1000),
    Transform(toInteger),
    IsOmittable(),
    ApiPropertyOptional({ description: `How many items at most; ${DEFAULT_PAGE_LIMIT} by default.` }),
  );

export class PageQueryDto {
  @PageCursor() cursor?: string;
  @PageLimit() limit: number = DEFAULT_PAGE_LIMIT;
}
