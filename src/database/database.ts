import { Injectable } from '@nestjs/common';
import type { Client } from 'pg';
import { DataSource, type EntityManager } from 'typeorm';
import { HubSettings } from '../config/hub-settings.js';
import { Log } from '../observability/log.js';
import { messageOf } from '../wire/errors.js';
import { sha256 } from '../wire/secrets.js';
import { DatabaseUnavailable, isOutage } from './errors.js';

export type Statement = string | { name: string; text: string };

/** A statement of a hot path, which each connection parses and plans only once. */
export const prepared = (text: string): Statement => ({ name: sha256(text).toString('hex', 0, 12), text });

export interface Queries {
  rows<Row = Record<string, unknown>>(statement: Statement, values?: unknown[]): Promise<Row[]>;
}

/** One connection, for entities and for plain SQL. */
export interface Session extends Queries {
  manager: EntityManager;
}

/** The one way to PostgreSQL. Work is bounded in time, and any sort of outage becomes `DatabaseUnavailable`. */
@Injectable()
export class Database implements Queries {
  private available = true;

  constructor(
    private readonly dataSource: DataSource,
    private readonly settings: HubSettings,
    private readonly log: Log,
  ) {}

  rows<Row = Record<string, unknown>>(statement: Statement, values?: unknown[]): Promise<Row[]> {
    return this.session((session) => session.rows<Row>(statement, values));
  }

  /** For a statement that always gives a row. */
  async row<Row>(statement: Statement, values?: unknown[]): Promise<Row> {
    return onlyRow(await this.rows<Row>(statement, values));
  }

  transaction<Result>(work: (transaction: Session) => Promise<Result>): Promise<Result> {
    return this.session((session) => session.manager.transaction(() => work(session)));
  }

  async session<Result>(work: (session: Session) => Promise<Result>): Promise<Result> {
    const runner = this.dataSource.createQueryRunner();
    const client = (await runner.connect().catch((error: unknown) => {
      throw this.outage(error);
    })) as Client;
    // The server's own timeouts cannot help when it is the server, or the way to it, that hangs.
    const cutOff = () => client.connection.stream.destroy();
    const deadline = setTimeout(cutOff, this.settings.databaseTimeoutSeconds * 1000 + 500);
    try {
      const result = await work({
        manager: runner.manager,
        rows: async <Row>(statement: Statement, values?: unknown[]) =>
          (await client.query({ ...(typeof statement === 'string' ? { text: statement } : statement), values }))
            .rows as Row[],
      });
      if (!this.available) this.log.info('The database answers again.');
      this.available = true;
      return result;
    } catch (error) {
      if (!isOutage(error)) throw error;
      // Ending the client keeps the pool from handing it out again.
      client.end().catch(cutOff);
      throw this.outage(error);
    } finally {
      clearTimeout(deadline);
      await runner.release();
    }
  }

  private outage(cause: unknown): DatabaseUnavailable {
    if (this.available && this.dataSource.isInitialized)
      this.log.warn(`The database is unavailable: ${messageOf(cause)}`);
    this.available = false;
    return new DatabaseUnavailable('The database is unavailable. Try again shortly.', { cause });
  }
}

export function onlyRow<Row>([row]: Row[]): Row {
  if (row === undefined) throw new Error('A statement that always gives a row gave none.');
  return row;
}
