import { type DynamicModule, Module, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { ConsumersModule } from '../consumers/consumers.module.js';
import { EventsModule } from '../events/events.module.js';
import { findHandlers, startLastAndStopFirst } from '../nest/discovery.js';
import { PeerEventWorkers } from '../nest/peer-event-workers.js';
import { LogService } from '../observability/log.service.js';
import { WarningsService } from '../observability/warnings.service.js';
import { messageOf } from '../wire/errors.js';
import { YonexusModule } from '../yonexus/yonexus.module.js';
import { LocalConsumersService } from './local-consumers.service.js';
import type { Plugin } from './plugin-loader.js';

/** The whole shutdown has nine seconds. */
const SHUTDOWN_GRACE_MS = 2000;

/** Holds the plugins, offers them what they may inject, and runs their `@OnPeerEvent` methods. */
@Module({
  imports: [ConsumersModule, EventsModule, YonexusModule],
  providers: [LocalConsumersService],
  exports: [YonexusModule],
})
export class PluginsModule implements OnApplicationBootstrap, OnModuleDestroy {
  private readonly workers: PeerEventWorkers;

  static forRoot(plugins: Plugin[]): DynamicModule {
    return { module: PluginsModule, global: true, imports: plugins.map(({ module }) => module) };
  }

  constructor(
    private readonly modules: ModulesContainer,
    consumers: LocalConsumersService,
    log: LogService,
    warnings: WarningsService,
  ) {
    startLastAndStopFirst(modules, PluginsModule);
    const stopped: string[] = [];
    warnings.register('plugin_failing', () => stopped);
    this.workers = new PeerEventWorkers(consumers, {
      problem: ({ name }, error, event) => {
        if (event) log.error("A plugin's event handler failed.", error, { handler: name, eventId: event.id });
      },
      failure: ({ name }, error) => {
        const warning = `The plugin method ${name} gets no more events until the hub is restarted.`;
        log.error(warning, error);
        stopped.push(`${warning} ${messageOf(error)}`);
      },
    });
  }

  onApplicationBootstrap(): Promise<void> {
    return this.workers.start(findHandlers(this.modules));
  }

  onModuleDestroy(): Promise<void> {
    return this.workers.stop(SHUTDOWN_GRACE_MS);
  }
}
