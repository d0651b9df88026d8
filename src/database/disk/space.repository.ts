import { Injectable } from '@nestjs/common';
import pg from 'pg';
import { queriesOf } from '../client.js';
import { DatabaseConnection } from '../database-connection.js';
import { DatabaseService } from '../database.service.js';
import { firstOrThrow, type Queries } from '../queries.js';
import { ALL_MIGRATIONS, objectsOf } from '../schema.js';

const TABLES = objectsOf(ALL_MIGRATIONS, 'table');
const PAGE_BYTES = 8192;
const SAMPLED_PAGES = 4000;

export interface TableSize {
  name: string;
  /** With its indexes. */
  bytes: number;
}

const TABLE_SIZES = `
  select name, coalesce(pg_total_relation_size(to_regclass(name)), 0) as bytes from unnest($1::text[]) name order by bytes desc`;

// The function of the pg_freespacemap extension, for this session only, so that the hub's schema stays as migrations make it.
const DEFINE_FREE_SPACE = `
  create function pg_temp.free_space(regclass, bigint) returns smallint as '$libdir/pg_freespacemap', 'pg_freespace' language c strict`;

// Large values are in a table's TOAST table. The ends of full pages are of no use, so only pages that are half empty count.
const REUSABLE = `
  with parts as (
    select part, pg_relation_size(part) / ${PAGE_BYTES} as pages
    from pg_class, unnest(array[oid, reltoastrelid]) part where oid = $1::regclass and part <> 0
  )
  select coalesce(sum(pages * free), 0)::bigint as "reusableBytes", coalesce(sum(pages), 0)::bigint * ${PAGE_BYTES} as "heapBytes"
  from parts, lateral (
    select coalesce(avg(case when bytes >= ${PAGE_BYTES / 2} then bytes else 0 end), 0) as free
    from generate_series(0, pages - 1, 1 + pages / ${SAMPLED_PAGES}) page, pg_temp.free_space(part, page) bytes
  ) sample`;

/** Work on the embedded database's files. It needs a superuser, and a session without a timeout. */
export class SpaceSession {
  constructor(private readonly queries: Queries) {}

  /** Marks the space of deleted rows as reusable, in the tables that have enough of them to be worth reading. */
  async vacuum(): Promise<void> {
    const tables = await this.queries.rows<{ name: string }>(
      `select relname as name from pg_stat_user_tables
       where relid = any($1::regclass[]) and n_dead_tup > 100 + n_live_tup / 100`,
      [TABLES],
    );
    for (const { name } of tables) await this.queries.rows(`vacuum (skip_locked) ${pg.escapeIdentifier(name)}`);
  }

  /** An estimate of the space within a table's files that new rows can take. */
  async reusable(table: string): Promise<{ reusableBytes: number; heapBytes: number }> {
    return firstOrThrow(await this.queries.rows<{ reusableBytes: number; heapBytes: number }>(REUSABLE, [table]));
  }

  /** Copies a table's rows into new files, which gives the rest back to the file system. Nobody can use the table meanwhile. */
  async rewrite(table: string): Promise<void> {
    await this.queries.rows(`vacuum (full, skip_locked) ${pg.escapeIdentifier(table)}`);
  }
}

/** Measures the space that the database takes, and reduces it. */
@Injectable()
export class SpaceRepository {
  constructor(
    private readonly database: DatabaseService,
    private readonly connection: DatabaseConnection,
  ) {}

  async databaseBytes(): Promise<number> {
    return (await this.database.row<{ bytes: number }>('select pg_database_size(current_database()) as bytes')).bytes;
  }

  /** Largest first. */
  tableSizes(): Promise<TableSize[]> {
    return this.database.rows<TableSize>(TABLE_SIZES, [TABLES]);
  }

  /** For the embedded database only. Later checkpoints remove the files that are past a lowered limit. */
  async limitWal(megabytes: number): Promise<void> {
    const { current } = await this.database.row<{ current: number }>(
      `select setting::integer as current from pg_settings where name = 'max_wal_size'`,
    );
    if (current === megabytes) return;
    await this.database.rows(`alter system set max_wal_size = '${megabytes}MB'`);
    await this.database.rows(`alter system set min_wal_size = '${Math.min(80, megabytes)}MB'`);
    await this.database.rows('select pg_reload_conf()');
  }

  /** A checkpoint lets PostgreSQL reuse or remove the write-ahead log that came before it. */
  async checkpointPast(walBytes: number): Promise<void> {
    const { isDue } = await this.database.row<{ isDue: boolean }>(
      'select pg_current_wal_insert_lsn() - redo_lsn > $1 as "isDue" from pg_control_checkpoint()',
      [walBytes],
    );
    if (isDue) await this.database.rows('checkpoint');
  }

  /** `stopping` ends the session, and with it the wait for its statement. */
  async withSession(stopping: AbortSignal, work: (session: SpaceSession) => Promise<void>): Promise<void> {
    const client = await this.connection.connector.connect({}, { timeoutMs: 0 });
    const hangUp = () => client.connection.stream.destroy();
    stopping.addEventListener('abort', hangUp);
    try {
      // At autovacuum's pace, so that checkpoints keep up with its write-ahead log.
      await client.query(`set vacuum_cost_delay = 2; ${DEFINE_FREE_SPACE}`);
      await work(new SpaceSession(queriesOf(client)));
    } finally {
      stopping.removeEventListener('abort', hangUp);
      await client.end();
    }
  }
}
