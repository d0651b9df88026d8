import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AuditModule } from '../audit/audit.module.js';
import { PeersModule } from '../peers/peers.module.js';
import { ConsumerServices } from './consumers.js';
import { EventFeed } from './event-feed.js';
import { EventLog } from './event-log.js';
import { EventReader } from './event-reader.js';
import { EventStreams } from './event-streams.js';
import { EventEntity } from './event.entity.js';
import { EventsController } from './events.controller.js';
import { Retention } from './retention.js';

const services = [ConsumerServices, EventFeed, EventLog, EventReader, EventStreams, Retention];

@Module({
  imports: [AuditModule, PeersModule, TypeOrmModule.forFeature([EventEntity])],
  controllers: [EventsController],
  providers: services,
  exports: services,
})
export class EventsModule {}
