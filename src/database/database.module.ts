import { type DynamicModule, Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { HubSettings } from '../config/hub-settings.js';
import { Background } from './background.js';
import { Connection } from './connection.js';
import { Database } from './database.js';
import { HubIdentity, HubStateEntity } from './hub-state.js';
import { LeaseEntity } from './lease.entity.js';
import { Leases } from './leases.js';
import { Signals } from './signals.js';

@Module({})
export class DatabaseModule {
  static forRoot(connection: Connection): DynamicModule {
    const providers = [
      { provide: Connection, useValue: connection },
      {
        provide: HubIdentity,
        inject: [Database, HubSettings],
        useFactory: (database: Database, settings: HubSettings) => HubIdentity.load(database, settings),
      },
      Database,
      Background,
      Signals,
      Leases,
    ];
    return {
      module: DatabaseModule,
      global: true,
      imports: [
        TypeOrmModule.forRootAsync({
          useFactory: () => ({ ...connection.dataSourceOptions, autoLoadEntities: true, toRetry: () => false }),
          dataSourceFactory: (options) => connection.open(options ?? connection.dataSourceOptions),
        }),
        TypeOrmModule.forFeature([HubStateEntity, LeaseEntity]),
      ],
      providers,
      exports: providers,
    };
  }
}
