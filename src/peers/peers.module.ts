import { Module, type OnModuleInit } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AuditModule } from '../audit/audit.module.js';
import { KeysModule } from '../keys/keys.module.js';
import { Allowances } from './allowances.js';
import { Drivers } from './drivers.js';
import { PanicController } from './panic.controller.js';
import { Panic } from './panic.js';
import { PeerViews } from './peer-views.js';
import { PeerEntity } from './peer.entity.js';
import { PeersController } from './peers.controller.js';
import { PeersService } from './peers.service.js';
import { Presence } from './presence.js';
import { Registry } from './registry.js';

const services = [Allowances, Drivers, Panic, PeersService, PeerViews, Presence, Registry];

@Module({
  imports: [AuditModule, KeysModule, TypeOrmModule.forFeature([PeerEntity])],
  controllers: [PeersController, PanicController],
  providers: services,
  exports: services,
})
export class PeersModule implements OnModuleInit {
  constructor(private readonly registry: Registry) {}

  onModuleInit(): Promise<void> {
    return this.registry.refresh();
  }
}
