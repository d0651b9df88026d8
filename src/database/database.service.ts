import { Injectable } from '@nestjs/common';
import type { Client } from 'pg';
import { DataSource, type EntityManager } from 'typeorm';
import { HubSettings } from '../config/hub.settings.js';
import { LogService } from '../observability/log.service.js';
import { messageOf } from '../wire/errors.js';
import { ConnectionShares, type Share } from './connection-shares.js';
import { queriesOf, requireConfirmed, withDeadline } from './client.js';
import { DatabaseUnavailable, isOutage, isUniqueViolation } from './errors.js';
import { firstOrThrow, type Queries, type Statement } from './queries.js';
import { ReplicationBarrier } from './replication-barrier.js';

/** One connection, for entities and for plain SQL. */
export interface DbSession extends Queries {
  manager: EntityManager;
}

type Borrowed = [client: Client, giveBack: () => unknown];

/** The one way to PostgreSQL. Work is bounded in time, and any sort of outage becomes `DatabaseUnavailable`. */
@Injectable()
export class DatabaseService implements Queries {
  private available = true;
  private readonly shares: ConnectionShares;

  constructor(
    private readonly dataSource: DataSource,
    private readonly barrier: ReplicationBarrier,
    private readonly settings: HubSettings,
    private readonly log: LogService,
  ) {
    this.shares = new ConnectionShares(settings.databasePoolSize, settings.databaseTimeoutSeconds * 1000);
  }

  /** Statements on the connections that are kept for this kind of work. */
  reservedFor(share: Share): Queries {
    return {
      rows: <Row>(statement: Statement, values?: unknown[]) => this.statement<Row>(share, statement, values),
    };
  }

  rows<Row = Record<string, unknown>>(statement: Statement, values?: unknown[]): Promise<Row[]> {
    return this.statement<Row>('common', statement, values);
  }

  /** For a statement that always gives a row. */
  async row<Row>(statement: Statement, values?: unknown[]): Promise<Row> {
    return firstOrThrow(await this.rows<Row>(statement, values));
  }

  /** Works on entities, within `transaction` if one is given. */
  orm<Result>(work: (manager: EntityManager) => Promise<Result>, transaction?: DbSession): Promise<Result> {
    return transaction ? work(transaction.manager) : this.session(({ manager }) => work(manager));
  }

  transaction<Result>(work: (transaction: DbSession) => Promise<Result>, share?: Share): Promise<Result> {
    return this.session((session) => session.manager.transaction(() => work(session)), share);
  }

  session<Result>(work: (session: DbSession) => Promise<Result>, share: Share = 'common'): Promise<Result> {
    const runner = this.dataSource.createQueryRunner();
    const borrow = async (): Promise<Borrowed> => [(await runner.connect()) as Client, () => runner.release()];
    return this.onConnection(share, borrow, (queries) => work({ manager: runner.manager, ...queries }));
  }

  /** Resolves once a synchronous standby has all that was read so far. Call it before acknowledging a duplicate. */
  async confirmReplicated(): Promise<void> {
    const { barrier } = this;
    if (!barrier.isSynchronous) return;
    barrier.requireConfirmation();
    await this.session(() => Promise.resolve(), 'appends');
  }

  /** A single statement skips TypeORM's query runner, as creating one would be a good part of its cost. */
  private statement<Row>(share: Share, statement: Statement, values?: unknown[]): Promise<Row[]> {
    const borrow = () => this.dataSource.driver.obtainMasterConnection() as Promise<Borrowed>;
    return this.onConnection(share, borrow, (queries) => queries.rows<Row>(statement, values));
  }

  private async onConnection<Result>(
    share: Share,
    borrow: () => Promise<Borrowed>,
    work: (queries: Queries) => Promise<Result>,
  ): Promise<Result> {
    const release = await this.shares.take(share);
    if (!release) throw new DatabaseUnavailable('The database is busy or unavailable. Try again shortly.');
    const [client, giveBack] = await borrow().catch((error: unknown) => {
      release();
      throw this.outage(error);
    });

    const { barrier } = this;
    const queries = queriesOf(client);
    try {
      const result = await withDeadline(client, this.settings.databaseTimeoutSeconds * 1000 + 500, () =>
        barrier.isDue ? barrier.waitForStandby(queries).then(() => work(queries)) : work(queries),
      );
      requireConfirmed(client);
      if (!this.available) this.log.info('The database answers again.');
      this.available = true;
      return result;
    } catch (error) {
      // After a unique violation, the caller reads the existing row and acknowledges it, so the standby must have that row.
      if (barrier.isSynchronous && isUniqueViolation(error)) barrier.requireConfirmation();
      if (!isOutage(error)) throw error;
      // Ending the client keeps the pool from handing it out again.
      client.end().catch(() => client.connection.stream.destroy());
      throw this.outage(error);
    } finally {
      await giveBack();
      release();
    }
  }

  private outage(cause: unknown): DatabaseUnavailable {
    if (this.available && this.dataSource.isInitialized)
      this.log.warn(`The database is unavailable: ${messageOf(cause)}`);
    this.available = false;
    this.barrier.requireConfirmation();
    return new DatabaseUnavailable('The database is unavailable. Try again shortly.', { cause });
  }
}
