import pg from 'pg';
import { DataSource, type DataSourceOptions } from 'typeorm';
import { randomUUID } from 'node:crypto';
import type { HubSettings } from '../config/hub.settings.js';
import { StartupError } from '../config/startup-error.js';
import { messageOf } from '../wire/errors.js';
import { queriesOf, QuietClient, withDeadline } from './client.js';
import { totalConnections } from './connection-shares.js';
import { Connector } from './connector.js';
import { DatabaseNotReady, DatabaseUnavailable, isOutage } from './errors.js';
import { followTimeline } from './hub-identity.js';
import type { Queries } from './queries.js';
import type { ReplicaMemory } from './replica-memory.js';
import { announcePresence } from './replica-presence.js';
import { ReplicationBarrier, synchronousStandbys } from './replication-barrier.js';
import { appliedMigrations, LaterSchema, migrate, requireOwnSchema } from './schema.js';

/** How this process reaches its database, and the name under which other replicas see it there. */
export class DatabaseConnection {
  readonly barrier = new ReplicationBarrier();
  private dataSource?: DataSource;

  private constructor(
    readonly replicaId: string,
    readonly connector: Connector,
    /**
     * It migrates, and shows that the replica is there until the pool's connections do. It is not kept for other work,
     * as a session that has written and then idles holds a file of the write-ahead log open.
     */
    private readonly firstClient: pg.Client,
    readonly memory: ReplicaMemory,
    private readonly settings: HubSettings,
  ) {}

  /** Throws a `StartupError` for a database that cannot be reached, or is unfit. */
  static async establish(url: string, settings: HubSettings, memory: ReplicaMemory): Promise<DatabaseConnection> {
    const replicaId = `handfast-${randomUUID()}`;
    const needs = { timeoutMs: settings.databaseTimeoutSeconds * 1000 };
    const { connector, client } = await Connector.probe(url, needs, replicaId, memory.timeline);
    return new DatabaseConnection(replicaId, connector, client, memory, settings);
  }

  get dataSourceOptions(): DataSourceOptions {
    const { connector } = this;
    return {
      type: 'postgres',
      extra: {
        ...this.connector.config,
        Client: class extends QuietClient {
          constructor(config?: pg.ClientConfig) {
            super(config);
            connector.adopt(this);
          }
        },
        onConnect: async (client: pg.Client) => {
          await this.connector.prepare(client);
          await this.announce(client);
          // The server may have restarted.
          this.barrier.requireConfirmation();
        },
        max: totalConnections(this.settings.databasePoolSize),
        idleTimeoutMillis: 60_000,
      },
      installExtensions: false,
      // Failures reach the caller; TypeORM's own reports would put plain text and parameters into the log.
      logger: 'debug',
    };
  }

  /**
   * Shows other replicas that this one is alive, for as long as the client is connected. That holds off a migration.
   * If a later version migrated the database while this replica was disconnected, the replica stops.
   */
  announce(client: pg.Client): Promise<void> {
    return withDeadline(client, this.timeoutMs, async () => {
      await announcePresence(queriesOf(client), this.replicaId);
      await requireOwnSchema(queriesOf(client)).catch((error: unknown) => {
        if (error instanceof LaterSchema) this.connector.retire({ reason: error.message });
        throw error;
      });
    });
  }

  /** Brings the schema up to date, and opens the pool. */
  async open(options: DataSourceOptions): Promise<DataSource> {
    const client = this.firstClient;
    try {
      if (this.memory.timeline) await withDeadline(client, this.timeoutMs, () => this.rejoin(queriesOf(client)));
      else await migrate(queriesOf(client), this.replicaId);
      await this.takeUpTimeline(client);
      this.dataSource = await new DataSource(options).initialize();
      return this.dataSource;
    } catch (error) {
      if (error instanceof StartupError) throw error;
      const isTransient = isOutage(error) || error instanceof DatabaseUnavailable;
      throw new (isTransient ? DatabaseNotReady : StartupError)(`Cannot prepare the database: ${messageOf(error)}`);
    } finally {
      await client.end();
    }
  }

  private get timeoutMs(): number {
    return this.settings.databaseTimeoutSeconds * 1000;
  }

  /** A hub that has been running must not turn into a new one because its database is gone. */
  private async rejoin(queries: Queries): Promise<void> {
    if ((await appliedMigrations(queries)).length === 0)
      throw new DatabaseNotReady(`The database at ${this.connector.host.name} holds no hub.`);
    await migrate(queries, this.replicaId);
  }

  /** These are the first commits of most starts, and so the first to meet a standby that is missing. */
  private async takeUpTimeline(client: pg.Client): Promise<void> {
    const queries = queriesOf(client);
    const waitsFor = await synchronousStandbys(queries);
    try {
      await withDeadline(client, this.timeoutMs, async () => {
        await this.barrier.waitForStandby(queries);
        await followTimeline(queries, this.connector.timeline);
      });
    } catch (error) {
      if (!waitsFor || !isOutage(error)) throw error;
      throw new DatabaseNotReady(
        `The database at ${this.connector.host.name} confirms no commit. Check that a standby in its synchronous_standby_names (${waitsFor}) is connected.`,
      );
    }
  }

  async close(): Promise<void> {
    await this.firstClient.end();
    if (this.dataSource?.isInitialized) await this.dataSource.destroy();
  }
}
