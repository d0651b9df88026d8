import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { LinksModule } from '../links/links.module.js';
import { PeersModule } from '../peers/peers.module.js';
import { Couriers } from './couriers.js';
import { MessageStore } from './message-store.js';
import { MessageEntity } from './message.entity.js';
import { MessagesController } from './messages.controller.js';
import { Messages } from './messages.js';

@Module({
  imports: [LinksModule, PeersModule, TypeOrmModule.forFeature([MessageEntity])],
  controllers: [MessagesController],
  providers: [Couriers, Messages, MessageStore],
  exports: [Messages, MessageStore],
})
export class MessagesModule {}
