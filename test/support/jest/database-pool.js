// Migrated databases that the tests of one worker use in turn. A session belongs to one database, so this is what lets
// session-pool.js keep server processes warm. A database that cannot be put back as it was is dropped.
import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { SessionPool } from './session-pool.js';

/** Deleted rows stay in the files, where they would slow later tests. An empty hub has about a sixth of this. */
const MAX_TABLE_BYTES = 2 * 2 ** 20;

const OWN_RELATIONS = `pg_class where relnamespace = 'public'::regnamespace`;
const CATALOGS = [
  'pg_namespace',
  'pg_class',
  'pg_attribute',
  'pg_attrdef',
  'pg_constraint',
  'pg_index',
  'pg_trigger',
  'pg_proc',
  'pg_statistic',
  'pg_db_role_setting',
  'pg_database where datname = current_database()',
];
// Whatever creates, alters, drops or analyses something changes the transaction ids on the rows of these catalogs.
const STATE = `
  select concat_ws(' ', ${CATALOGS.map((catalog) => `(select sum(xmin::text::bigint) from ${catalog})`).join()}) as schema,
    (select sum(pg_table_size(oid)) from ${OWN_RELATIONS} and relkind = 'r') as bytes`;

const idle = [];
let sessions;
let restoreScript;

async function run(database, statement) {
  const client = new pg.Client((await sessions).urlOf(database));
  await client.connect();
  try {
    return (await client.query(statement)).rows;
  } finally {
    await client.end();
  }
}

/** Statements that put each row and each sequence back as they are now, and fire no trigger. */
async function scriptToRestore(database) {
  const steps = ['set local session_replication_role = replica'];
  const relations = await run(database, `select relname, relkind from ${OWN_RELATIONS} and relkind in ('r', 'S')`);
  for (const { relname: name, relkind } of relations) {
    const [{ rows }] = await run(database, `select json_agg(each) as rows from (select * from ${name}) each`);
    if (relkind === 'S') {
      steps.push(`select setval('${name}', ${rows[0].last_value}, ${rows[0].is_called})`);
      continue;
    }
    steps.push(`delete from ${name}`);
    const json = pg.escapeLiteral(JSON.stringify(rows));
    if (rows) steps.push(`insert into ${name} select * from json_populate_recordset(null::${name}, ${json})`);
  }
  return steps.join('; ');
}

async function create() {
  const name = `handfast_test_${randomBytes(6).toString('hex')}`;
  await run('postgres', `create database ${name} template ${process.env.TEST_TEMPLATE} strategy file_copy`);
  restoreScript ??= await scriptToRestore(name);
  const [{ schema }] = await run(name, STATE);
  return { name, schema };
}

async function tryRestore({ name, schema }) {
  if (!(await (await sessions).isVacated(name))) return false;
  const [now] = await run(name, STATE);
  if (now.schema !== schema || now.bytes > MAX_TABLE_BYTES) return false;
  await run(name, restoreScript);
  return true;
}

export async function borrowDatabase() {
  sessions ??= new SessionPool(process.env.TEST_DATABASE_URL).listen();
  const database = idle.pop() ?? (await create());
  const giveBack = async () => {
    if (await tryRestore(database)) idle.push(database);
    else await run('postgres', `drop database ${database.name} with (force)`);
  };
  return { url: (await sessions).urlOf(database.name), giveBack };
}
