import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AuditModule } from '../audit/audit.module.js';
import { EventsModule } from '../events/events.module.js';
import { KeysModule } from '../keys/keys.module.js';
import { Vault } from '../keys/vault.js';
import { NoncesModule } from '../nonces/nonces.module.js';
import { PeersModule } from '../peers/peers.module.js';
import { Admission } from './admission.js';
import { BatchStore } from './batch-store.js';
import { FederationSettings } from './federation-settings.js';
import { FederationDriver } from './federation.driver.js';
import { BatchEntity, LedgerEntity, OriginEntity } from './federation.entities.js';
import { Inspector } from './inspector.js';
import { ItemReport } from './item-report.js';
import { LedgerReader } from './ledger-reader.js';
import { LedgerWriter } from './ledger-writer.js';
import { NodeKey } from './node-key.js';
import { OriginsController } from './origins.controller.js';
import { Origins } from './origins.js';
import { PageServer } from './page-server.js';
import { Receiver } from './receiver.js';
import { SharedPeer } from './shared-peer.js';
import { SyncController } from './sync.controller.js';

@Module({
  imports: [
    AuditModule,
    EventsModule,
    KeysModule,
    NoncesModule,
    PeersModule,
    TypeOrmModule.forFeature([LedgerEntity, BatchEntity, OriginEntity]),
  ],
  controllers: [SyncController, OriginsController],
  providers: [
    { provide: NodeKey, inject: [Vault], useFactory: (vault: Vault) => NodeKey.load(vault) },
    Admission,
    BatchStore,
    FederationDriver,
    Inspector,
    ItemReport,
    LedgerReader,
    LedgerWriter,
    Origins,
    PageServer,
    Receiver,
    SharedPeer,
  ],
})
export class FederationModule {
  static readonly settings = FederationSettings;
}
