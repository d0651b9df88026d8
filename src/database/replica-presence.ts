import type { Queries } from './queries.js';

// Each connection of a replica holds a shared advisory lock, which names the replica and the schema that it serves.
// Unlike application_name, the lock cannot be overridden by a setting, and every role can see it.
const SCHEMA_KEY = `hashtext('handfast ' || current_schema())`;
const PRESENCE_LOCKS = `
  select * from pg_locks where locktype = 'advisory' and objsubid = 2 and mode = 'ShareLock'
    and database = (select oid from pg_database where datname = current_database())`;

const CONNECTED = `select objid from (${PRESENCE_LOCKS}) presence where classid = ${SCHEMA_KEY}::oid`;

/** An SQL condition: the replica whose id is in that column has a connection. */
export const isConnected = (replicaId: string): string => `hashtext(${replicaId})::oid in (${CONNECTED})`;

export async function announcePresence(queries: Queries, replicaId: string): Promise<void> {
  await queries.rows(`select pg_advisory_lock_shared(${SCHEMA_KEY}, hashtext($1))`, [replicaId]);
}

/** How many hubs other than `ownId` are connected. The first release holds no lock, and is known by its application_name. */
export async function countHubs(queries: Queries, ownId = ''): Promise<number> {
  await queries.rows('select pg_stat_clear_snapshot()');
  const [schema] = await queries.rows<{ has_leases: boolean }>(
    `select to_regclass('leases') is not null as has_leases`,
  );
  const hubs = await queries.rows(
    `${CONNECTED} and objid <> hashtext($1)::oid
     union select hashtext(application_name)::oid from pg_stat_activity
     where datname = current_database() and application_name <> $1
       and ${schema?.has_leases ? 'application_name in (select holder from leases)' : 'false'}`,
    [ownId],
  );
  return hubs.length;
}
