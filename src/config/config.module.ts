import { type DynamicModule, Module } from '@nestjs/common';
import { Clock } from '../wire/clock.js';
import type { Environment } from './env-file.js';
import type { SettingsGroup } from './settings-group.js';

@Module({})
export class ConfigModule {
  static forRoot(groups: SettingsGroup[], env: Environment, clock: Clock): DynamicModule {
    const providers = [
      ...groups.map((Group) => ({ provide: Group, useValue: new Group(env) })),
      { provide: Clock, useValue: clock },
    ];
    return { module: ConfigModule, global: true, providers, exports: providers };
  }
}
