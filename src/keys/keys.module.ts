import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AuditModule } from '../audit/audit.module.js';
import { HubSettings } from '../config/hub-settings.js';
import { Database } from '../database/database.js';
import { HubSecretEntity, KeyEntity, RevokedKeyEntity } from './key.entity.js';
import { Keyring } from './keyring.js';
import { KeysController } from './keys.controller.js';
import { Vault } from './vault.js';

@Module({
  imports: [AuditModule, TypeOrmModule.forFeature([KeyEntity, RevokedKeyEntity, HubSecretEntity])],
  controllers: [KeysController],
  providers: [
    {
      provide: Vault,
      inject: [Database, HubSettings],
      useFactory: (database: Database, settings: HubSettings) => Vault.unlock(database, settings),
    },
    Keyring,
  ],
  exports: [Vault, Keyring],
})
export class KeysModule {}
