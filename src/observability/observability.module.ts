import { type DynamicModule, Module } from '@nestjs/common';
import { Log } from './log.js';
import { Metrics } from './metrics.js';
import { Notices } from './notices.js';

@Module({})
export class ObservabilityModule {
  static forRoot(log: Log): DynamicModule {
    const providers = [{ provide: Log, useValue: log }, Metrics, Notices];
    return { module: ObservabilityModule, global: true, providers, exports: providers };
  }
}
