import { randomBytes } from 'node:crypto';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import type { HubSettings } from '../config/hub-settings.js';
import { type Database, onlyRow, type Queries } from './database.js';

/** Single values that belong to the hub as a whole. */
@Entity('hub_state')
export class HubStateEntity {
  @PrimaryColumn('text') name!: string;
  @Column('text') value!: string;
}

export async function readState(queries: Queries, name: string): Promise<string | undefined> {
  return (await queries.rows<HubStateEntity>('select value from hub_state where name = $1', [name]))[0]?.value;
}

export async function writeState(queries: Queries, name: string, value: string): Promise<void> {
  await queries.rows('insert into hub_state values ($1, $2) on conflict (name) do update set value = $2', [
    name,
    value,
  ]);
}

/** The stored value, which is `first` unless some replica stored one before. */
export async function stateMadeOnce(queries: Queries, name: string, first: string): Promise<string> {
  const statement =
    'insert into hub_state values ($1, $2) on conflict (name) do update set value = hub_state.value returning value';
  return onlyRow(await queries.rows<HubStateEntity>(statement, [name, first])).value;
}

const newLogId = () => randomBytes(6).toString('hex');

/** The last seq that this log shares with each log that it was restored from. */
type EarlierLogs = Record<string, number | undefined>;

const earlierLogsOf = async (queries: Queries) =>
  JSON.parse((await readState(queries, 'earlier-logs')) ?? '{}') as EarlierLogs;

/** After a restore, numbers past the backup's last are given out again, so they must not pass for the old ones. */
export async function beginNewLog(queries: Queries): Promise<void> {
  const { last_seq: lastSeq } = onlyRow(
    await queries.rows<{ last_seq: number | string }>('select last_seq from log_head'),
  );
  const logId = await stateMadeOnce(queries, 'log-id', newLogId());
  await writeState(
    queries,
    'earlier-logs',
    JSON.stringify({ ...(await earlierLogsOf(queries)), [logId]: Number(lastSeq) }),
  );
  await writeState(queries, 'log-id', newLogId());
}

export class HubIdentity {
  private constructor(
    readonly nodeId: string,
    /** Names this database in cursors. */
    readonly logId: string,
    readonly earlierLogs: EarlierLogs,
  ) {}

  static async load(database: Database, settings: HubSettings): Promise<HubIdentity> {
    const nodeId =
      settings.nodeId ?? (await stateMadeOnce(database, 'node-id', `handfast-${randomBytes(4).toString('hex')}`));
    return new HubIdentity(nodeId, await stateMadeOnce(database, 'log-id', newLogId()), await earlierLogsOf(database));
  }
}
