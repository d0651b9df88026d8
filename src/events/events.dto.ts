import { ApiProperty, ApiPropertyOptional } from '@nestjs/swagger';
import { Transform } from 'class-transformer';
import { DEFAULT_PAGE_LIMIT, PageCursor, PageLimit, PageQueryDto } from '../http/paging.dto.js';
import { ANY_JSON, ANY_OBJECT } from '../http/swagger.decorators.js';
import { IsInstant, IsIntBetween, IsLine, IsOmittable, IsPeerId, toInteger } from '../http/validation.decorators.js';
import {
  type BacklogDocument,
  type EventDocument,
  type EventFilter,
  SCOPES,
  type TimeRange,
  TRUST_LEVELS,
} from '../wire/api.js';

export class EventFilterDto implements EventFilter {
  @ApiPropertyOptional({ description: 'Only events from this peer.' })
  @IsOmittable()
  @IsPeerId()
  peer?: string;

  @ApiPropertyOptional({ description: 'Only events of this protocol.' })
  @IsOmittable()
  @IsLine(64)
  protocol?: string;

  @ApiPropertyOptional({ description: 'Only events of this type.' })
  @IsOmittable()
  @IsLine()
  type?: string;

  @ApiPropertyOptional({ description: 'Only events whose type starts with this.' })
  @IsOmittable()
  @IsLine()
  typePrefix?: string;

  @ApiPropertyOptional({ description: 'Only events whose publisher had this tag at the time.' })
  @IsOmittable()
  @IsPeerId()
  tag?: string;
}

export class EventsQueryDto extends EventFilterDto implements PageQueryDto, TimeRange {
  @PageCursor() cursor?: string;
  @PageLimit() limit: number = DEFAULT_PAGE_LIMIT;

  @ApiPropertyOptional({ description: 'Only events received at or after this.' })
  @IsOmittable()
  @IsInstant()
  since?: string;

  @ApiPropertyOptional({ description: 'Only events received at or before this.' })
  @IsOmittable()
  @IsInstant()
  until?: string;

  @ApiPropertyOptional({ description: 'Skip ahead, so that at most this many matching events are left to read.' })
  @IsOmittable()
  @Transform(toInteger)
  @IsIntBetween(1, 1000)
  last?: number;

  @ApiPropertyOptional({ description: 'Only events before the one with this cursor. With `last`, it pages backwards.' })
  @IsOmittable()
  @IsLine(512)
  before?: string;
}

export class StreamQueryDto extends EventFilterDto {
  @ApiPropertyOptional({ description: 'Begin after this cursor; from now by default. Last-Event-ID outranks it.' })
  @IsOmittable()
  @IsLine(512)
  cursor?: string;
}

export class EventAuthorityDto {
  @ApiProperty({ enum: ['peer', 'token', 'hub'] }) kind!: string;
  @ApiPropertyOptional({ enum: TRUST_LEVELS, description: 'For a peer.' }) trust?: string;
  @ApiPropertyOptional({ description: 'For a peer.' }) generation?: number;
  @ApiPropertyOptional({ enum: SCOPES, description: 'For a token.' }) scope?: string;
  @ApiPropertyOptional({ description: 'For a token.' }) tokenId?: string;
}

export class EventDto implements EventDocument {
  @ApiProperty() id!: string;
  @ApiProperty() cursor!: string;
  @ApiProperty() protocol!: string;
  @ApiProperty({ type: String, nullable: true }) peerId!: string | null;
  @ApiProperty() type!: string;
  @ApiProperty(ANY_JSON) payload!: unknown;
  @ApiProperty({ format: 'date-time' }) receivedAt!: string;
  @ApiProperty(ANY_OBJECT) meta!: EventDocument['meta'];
  @ApiProperty({ type: [String], description: 'Those that its publisher had when it was committed.' }) tags!: string[];
  @ApiPropertyOptional({
    type: EventAuthorityDto,
    description: 'What its publisher was allowed to do when it was committed.',
  })
  authority?: EventDocument['authority'];
}

export class BacklogDto implements BacklogDocument {
  @ApiProperty({ description: 'Events that it has yet to handle. The count stops at 100,000.' }) pending!: number;
  @ApiProperty({ type: String, format: 'date-time', nullable: true }) oldestPendingAt!: string | null;
}
