import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { EventLog } from './event-log.js';
import { EventReader } from './event-reader.js';
import { EventEntity } from './event.entity.js';
import { EventsController } from './events.controller.js';
import { Retention } from './retention.js';

const services = [EventLog, EventReader, Retention];

@Module({
  imports: [TypeOrmModule.forFeature([EventEntity])],
  controllers: [EventsController],
  providers: services,
  exports: services,
})
export class EventsModule {}
