import { Module } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AuditModule } from '../audit/audit.module.js';
import { EventsModule } from '../events/events.module.js';
import { KeysModule } from '../keys/keys.module.js';
import { PeersModule } from '../peers/peers.module.js';
import { ActivityController } from './activity.controller.js';
import { ConsoleController } from './console.controller.js';
import { HealthController } from './health.controller.js';
import { OpenApi, OpenApiController } from './openapi.controller.js';
import { StatusController } from './status.controller.js';
import { TokenEntity } from './token.entity.js';
import { TokenGuard } from './token.guard.js';
import { TokensController } from './tokens.controller.js';
import { Tokens } from './tokens.js';

@Module({
  imports: [AuditModule, EventsModule, KeysModule, PeersModule, TypeOrmModule.forFeature([TokenEntity])],
  controllers: [
    HealthController,
    StatusController,
    TokensController,
    OpenApiController,
    ActivityController,
    ConsoleController,
  ],
  providers: [Tokens, OpenApi, { provide: APP_GUARD, useClass: TokenGuard }],
})
export class AdminModule {}
