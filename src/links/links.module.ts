import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AuditModule } from '../audit/audit.module.js';
import { PeersModule } from '../peers/peers.module.js';
import { LinkStore } from './link-store.js';
import { LinkEntity } from './link.entity.js';
import { Links } from './links.js';

@Module({
  imports: [AuditModule, PeersModule, TypeOrmModule.forFeature([LinkEntity])],
  providers: [LinkStore, Links],
  exports: [Links],
})
export class LinksModule {}
