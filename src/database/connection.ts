import { randomUUID } from 'node:crypto';
import { Client, type ClientConfig } from 'pg';
import { DataSource, type DataSourceOptions, MigrationExecutor, type QueryRunner } from 'typeorm';
import { MIGRATIONS } from '../../migrations/index.js';
import type { HubSettings } from '../config/hub-settings.js';
import { StartupError } from '../config/startup-error.js';
import { messageOf } from '../wire/errors.js';
import { cannotConnect } from './errors.js';
import { LOCKS } from './locks.js';

/** A connection can fail between the pool's listener and its user's, which would end the process. Its next query says so instead. */
class PooledClient extends Client {
  constructor(config?: ClientConfig) {
    super(config);
    this.on('error', () => undefined);
  }
}

/** How this process reaches its database, and the name under which other replicas see it there. */
export class Connection {
  readonly replicaId = `handfast-${randomUUID()}`;
  private dataSource?: DataSource;

  constructor(
    private readonly url: string,
    private readonly settings: HubSettings,
  ) {}

  get clientConfig(): ClientConfig {
    const timeoutMs = this.settings.databaseTimeoutSeconds * 1000;
    const session = {
      statement_timeout: timeoutMs,
      // A frozen replica must not keep its locks.
      idle_in_transaction_session_timeout: Math.ceil(timeoutMs / 2),
      synchronous_commit: 'on',
      // A statement prepared while its table was small would otherwise go on scanning it as it grows.
      enable_seqscan: 'off',
      jit: 'off',
    };
    return {
      connectionString: this.url,
      application_name: this.replicaId,
      connectionTimeoutMillis: timeoutMs,
      keepAlive: true,
      options: Object.entries(session)
        .map(([name, value]) => `-c ${name}=${value}`)
        .join(' '),
    };
  }

  get dataSourceOptions(): DataSourceOptions {
    return {
      type: 'postgres',
      extra: {
        ...this.clientConfig,
        Client: PooledClient,
        max: this.settings.databasePoolSize,
        idleTimeoutMillis: 60_000,
      },
      parseInt8: true,
      installExtensions: false,
      migrations: MIGRATIONS,
      // Failures reach the caller; TypeORM's own reports would put plain text and parameters into the log.
      logger: 'debug',
    };
  }

  /** Connects and brings the schema up to date. */
  async open(options: DataSourceOptions): Promise<DataSource> {
    const dataSource = await new DataSource(options).initialize().catch((error: unknown) => {
      throw cannotConnect(error);
    });
    this.dataSource = dataSource;
    const runner = dataSource.createQueryRunner();
    try {
      await checkServer(runner);
      await migrate(dataSource, runner);
    } catch (error) {
      throw error instanceof StartupError
        ? error
        : new StartupError(`Cannot prepare the database: ${messageOf(error)}`);
    } finally {
      await runner.release();
    }
    return dataSource;
  }

  async close(): Promise<void> {
    if (this.dataSource?.isInitialized) await this.dataSource.destroy();
  }
}

async function checkServer(runner: QueryRunner): Promise<void> {
  const [server] = (await runner.query(
    `select current_setting('server_version_num')::int / 10000 as major, current_setting('server_encoding') as encoding,
            current_setting('fsync') as fsync`,
  )) as [{ major: number; encoding: string; fsync: string }];
  if (server.major < 15)
    throw new StartupError(`Handfast needs PostgreSQL 15 or later, and this server is ${server.major}.`);
  if (server.encoding !== 'UTF8') {
    throw new StartupError(
      `The database's encoding is ${server.encoding}. Create one with ENCODING 'UTF8' TEMPLATE template0.`,
    );
  }
  if (server.fsync !== 'on')
    throw new StartupError('The database runs with fsync off, so it could lose what was acknowledged. Turn it on.');
}

/** One transaction under one lock: replicas that start together take turns, and a failure leaves nothing behind. */
async function migrate(dataSource: DataSource, runner: QueryRunner): Promise<void> {
  await runner.manager.transaction(async () => {
    await runner.query(`set local statement_timeout = 0; select pg_advisory_xact_lock(${LOCKS.migration})`);
    const executor = new MigrationExecutor(dataSource, runner);
    const known = new Set(MIGRATIONS.map(({ name }) => name));
    const unknown = (await executor.getExecutedMigrations()).find(({ name }) => !known.has(name));
    if (unknown) {
      throw new StartupError(
        `The database has the migration ${unknown.name}, which this version lacks. It belongs to a later Handfast or to another program.`,
      );
    }
    await executor.executePendingMigrations();
  });
}
