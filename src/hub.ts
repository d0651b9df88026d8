import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import type { NestFastifyApplication } from '@nestjs/platform-fastify';
import type { DestinationStream } from 'pino';
import { OpenApiService } from './admin/openapi.service.js';
import { AppModule, SETTINGS_GROUPS } from './app.module.js';
import { ConfigModule } from './config/config.module.js';
import { createDataDirectory } from './config/create-data-dir.js';
import type { Environment } from './config/env-file.js';
import { type HubClock, SystemHubClock } from './config/hub-clock.js';
import { HubSettings } from './config/hub.settings.js';
import { checkSettings, unknownSettings } from './config/settings-group.js';
import { StartupError } from './config/startup-error.js';
import { DatabaseConnection } from './database/database-connection.js';
import { DatabaseModule } from './database/database.module.js';
import { ignoringPgVariables } from './database/embedded/cluster.js';
import { EmbeddedPostgres } from './database/embedded/embedded-postgres.js';
import { ReplicaMemory } from './database/replica-memory.js';
import { httpEndpoints, HttpServer } from './http/http-server.js';
import { HttpModule } from './http/http.module.js';
import { unusableEndpoints } from './http/listen.js';
import { RawWsAdapter } from './http/raw-ws.adapter.js';
import { PlaceholderServer } from './http/placeholder-server.js';
import { LogService } from './observability/log.service.js';
import { MetricsService } from './observability/metrics.service.js';
import { ObservabilityModule } from './observability/observability.module.js';
import { blamingPlugins, loadPlugins, type PluginModule } from './plugins/plugin-loader.js';
import { loggerForPlugins } from './plugins/plugin-logger.js';
import { PluginsModule } from './plugins/plugins.module.js';
import { type HubRun, Supervisor } from './supervisor.js';

export interface HubOptions {
  env: Environment;
  /** What was wrong with `.env`, to be reported together with bad settings. */
  envProblems?: string[];
  /** Besides those in HANDFAST_PLUGINS. */
  plugins?: (string | PluginModule)[];
  clock?: HubClock;
  logSink?: DestinationStream;
}

export interface Hub {
  url: string;
  adminUrl: string;
  settings: HubSettings;
  log: LogService;
  app: NestFastifyApplication;
  /** Resolves with the cause if the hub has stopped by itself, as it does once a later version has migrated its database. */
  failed: Promise<Error>;
  stop(): Promise<void>;
}

export async function startHub({ clock = new SystemHubClock(), ...options }: HubOptions): Promise<Hub> {
  const memory = new ReplicaMemory();
  const first = await run({ ...options, clock }, memory);
  const { url, adminUrl, settings, log } = first;
  // A port that was chosen freely stays the same.
  const env = { ...options.env, ...first.ports };
  const placeholder = new PlaceholderServer(new HubSettings(env));
  const supervisor = new Supervisor(first, memory, placeholder, () =>
    run({ ...options, env, clock }, memory, placeholder),
  );
  return {
    url,
    adminUrl,
    settings,
    log,
    /** After a database failover this is a new application. */
    get app() {
      return supervisor.current.app;
    },
    failed: supervisor.failed,
    stop: () => supervisor.stop(),
  };
}

type Run = Omit<Hub, 'failed'> & HubRun & { ports: Environment };

/** Checks the settings, brings up the database and serves. If any step fails, those before it are undone. */
async function run(
  hubOptions: HubOptions & { clock: HubClock },
  memory: ReplicaMemory,
  placeholder?: PlaceholderServer,
): Promise<Run> {
  const { env, envProblems, clock, logSink } = hubOptions;
  checkSettings(SETTINGS_GROUPS, env, envProblems);
  const settings = new HubSettings(env);
  const taken = placeholder ? [] : await unusableEndpoints(httpEndpoints(settings));
  if (taken.length > 0) throw new StartupError(taken.join('\n'));
  const log = await LogService.open(settings, logSink);
  for (const name of unknownSettings(SETTINGS_GROUPS, env))
    log.warn(`${name} is not a setting, and is ignored. Is it misspelt?`);
  const plugins = await loadPlugins([...settings.plugins, ...(hubOptions.plugins ?? [])]);
  const blame = (error: unknown) => {
    throw blamingPlugins(plugins, error);
  };
  const server = new HttpServer(settings, clock, log);
  createDataDirectory(settings.dataDir);

  const undoSteps: (() => Promise<void>)[] = [];
  const stop = async () => {
    for (const undo of undoSteps.splice(0).reverse())
      await undo().catch((error: unknown) => log.error('A step of the shutdown failed.', error));
  };
  try {
    let { databaseUrl } = settings;
    if (databaseUrl === undefined) {
      const postgres = await EmbeddedPostgres.start(settings.dataDir, (message) => log.warn(message));
      undoSteps.push(() => postgres.stop());
      databaseUrl = ignoringPgVariables(postgres.url);
    }
    const connection = await DatabaseConnection.establish(databaseUrl, settings, memory);
    for (const warning of connection.connector.warnings) log.warn(warning);
    undoSteps.push(() => connection.close());

    const root = AppModule.on([
      ConfigModule.forRoot(SETTINGS_GROUPS, env, clock),
      ObservabilityModule.forRoot(log),
      DatabaseModule.forRoot(connection),
      HttpModule.forRoot(server),
      ...(plugins.length > 0 ? [PluginsModule.forRoot(plugins)] : []),
    ]);
    const logger = plugins.length > 0 ? loggerForPlugins(log) : log.forNest();
    const options = { logger, bodyParser: false, abortOnError: false };
    const app = await NestFactory.create<NestFastifyApplication>(root, server.adapter, options).catch(blame);
    undoSteps.push(
      () => app.close(),
      () => server.drain(),
    );
    app.useWebSocketAdapter(new RawWsAdapter(app));
    app.get(OpenApiService).describe(app);
    server.measure(app.get(MetricsService));
    await app.init().catch(blame);
    for (const { name } of plugins) log.info(`Loaded the plugin ${name}`);
    placeholder?.close();
    const urls = await server.listen();
    const ports = {
      ...(settings.port === 0 && { HANDFAST_PORT: new URL(urls.url).port }),
      ...(settings.adminPort === 0 && { HANDFAST_ADMIN_PORT: new URL(urls.adminUrl).port }),
      ...(server.ports.s2s !== null && { HANDFAST_S2S_PORT: String(server.ports.s2s) }),
    };
    return { ...urls, ports, settings, log, app, retired: connection.connector.retired, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
