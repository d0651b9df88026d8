import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AuditModule } from '../audit/audit.module.js';
import { PeersModule } from '../peers/peers.module.js';
import { TokensModule } from '../tokens/tokens.module.js';
import { AppendRepository } from './append.repository.js';
import { AuthorityService } from './authority.service.js';
import { EventDispatcherService } from './event-dispatcher.service.js';
import { EventFeedService } from './event-feed.service.js';
import { EventLogService } from './event-log.service.js';
import { EventReaderService } from './event-reader.service.js';
import { EventSearchRepository } from './event-search.repository.js';
import { EventStreamService } from './event-stream.service.js';
import { EventTagEntity } from './event-tag.entity.js';
import { EventEntity } from './event.entity.js';
import { EventRepository } from './event.repository.js';
import { EventsController } from './events.controller.js';
import { FollowerContext } from './follower.context.js';
import { LagService } from './lag.service.js';
import { LogHeadEntity } from './log-head.entity.js';
import { PackedMetaService } from './packed-meta.service.js';
import { RetentionService } from './retention.service.js';

const services = [
  AuthorityService,
  FollowerContext,
  EventDispatcherService,
  EventFeedService,
  EventLogService,
  EventReaderService,
  PackedMetaService,
  EventStreamService,
  LagService,
  RetentionService,
];

@Module({
  imports: [
    AuditModule,
    PeersModule,
    TokensModule,
    TypeOrmModule.forFeature([EventEntity, EventTagEntity, LogHeadEntity]),
  ],
  controllers: [EventsController],
  providers: [...services, AppendRepository, EventRepository, EventSearchRepository],
  exports: services,
})
export class EventsModule {}
