import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AuditModule } from '../audit/audit.module.js';
import { EnrolmentsModule } from '../enrolments/enrolments.module.js';
import { EventsModule } from '../events/events.module.js';
import { KeysModule } from '../keys/keys.module.js';
import { LinksModule } from '../links/links.module.js';
import { MessagesModule } from '../messages/messages.module.js';
import { NoncesModule } from '../nonces/nonces.module.js';
import { PeersModule } from '../peers/peers.module.js';
import { ClientAuthService } from './client-auth.service.js';
import { ClientImportService } from './client-import.service.js';
import { ClientEntity } from './client.entity.js';
import { ClientRepository } from './client.repository.js';
import { DiscordService } from './discord.service.js';
import { PairingNotifierService } from './pairing-notifier.service.js';
import { PairingEntity } from './pairing.entity.js';
import { PairingRepository } from './pairing.repository.js';
import { PairingsController } from './pairings.controller.js';
import { PairingsService } from './pairings.service.js';
import { ReceiptRunEntity } from './receipt-run.entity.js';
import { ReceiptEntity } from './receipt.entity.js';
import { ReceiptRepository } from './receipt.repository.js';
import { ReceiptsService } from './receipts.service.js';
import { RuleDispatcherService } from './rule-dispatcher.service.js';
import { RuleRegistry } from './wire/rules.js';
import { YonexusIngestService } from './yonexus-ingest.service.js';
import { YonexusServer } from './yonexus-server.service.js';
import { YonexusSessionContext } from './yonexus-session.context.js';
import { YonexusDriver } from './yonexus.driver.js';
import { YonexusGateway } from './yonexus.gateway.js';
import { YonexusSettings } from './yonexus.settings.js';

@Module({
  imports: [
    AuditModule,
    EnrolmentsModule,
    EventsModule,
    KeysModule,
    LinksModule,
    MessagesModule,
    NoncesModule,
    PeersModule,
    TypeOrmModule.forFeature([ClientEntity, PairingEntity, ReceiptEntity, ReceiptRunEntity]),
  ],
  controllers: [PairingsController],
  providers: [
    ClientRepository,
    PairingRepository,
    ReceiptRepository,
    ReceiptsService,
    DiscordService,
    YonexusIngestService,
    PairingNotifierService,
    PairingsService,
    RuleDispatcherService,
    RuleRegistry,
    YonexusSessionContext,
    ClientAuthService,
    ClientImportService,
    YonexusDriver,
    YonexusGateway,
    YonexusServer,
  ],
  exports: [RuleRegistry, YonexusServer],
})
export class YonexusModule {
  static readonly settings = YonexusSettings;
}
