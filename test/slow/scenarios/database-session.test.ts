import { createEmptyDatabase, query } from '../../support/database.js';
import { FederationNode } from '../../support/federation-node.js';
import { SpecEngine } from '../../support/scripted-engine.js';
import { TestHub } from '../../support/test-hub.js';

// Each setting, with a default that would harm the hub, and what the hub has to run with.
const SETTINGS = [
  ['synchronous_commit', 'off', 'on'],
  ['idle_in_transaction_session_timeout', '0', '4s'],
  ['statement_timeout', '1h', '8s'],
  ['lock_timeout', '1ms', '0'],
  ['idle_session_timeout', '5s', '0'],
  ['default_transaction_isolation', 'serializable', 'read committed'],
  ['default_transaction_read_only', 'on', 'off'],
  ['exit_on_error', 'on', 'off'],
  ['session_replication_role', 'replica', 'origin'],
  ['client_encoding', 'LATIN1', 'UTF8'],
  ['DateStyle', 'SQL, DMY', 'ISO, MDY'],
  ['IntervalStyle', 'sql_standard', 'postgres'],
  ['TimeZone', 'Asia/Kathmandu', 'UTC'],
  ['bytea_output', 'escape', 'hex'],
  ['extra_float_digits', '-15', '1'],
  ['standard_conforming_strings', 'off', 'on'],
  ['array_nulls', 'off', 'on'],
  ['transform_null_equals', 'on', 'off'],
  ['row_security', 'on', 'off'],
  ['enable_indexscan', 'off', 'on'],
  ['plan_cache_mode', 'force_generic_plan', 'auto'],
] as const;

const withParameters = (url: string, parameters: string) => `${url}${url.includes('?') ? '&' : '?'}${parameters}`;

/** Has the database note the settings of the session that stores an event. */
const noteSettings = (url: string, schema: string) =>
  query(
    url,
    `begin read write;
     create table public.noted (name text, value text);
     create function public.note() returns trigger language plpgsql as $$
       begin insert into public.noted select name, current_setting(name) from pg_settings; return null; end $$;
     create trigger note after insert on ${schema}.events for each row execute function public.note();
     commit`,
  );

const noted = async (url: string) =>
  Object.fromEntries((await query(url, 'table public.noted')).map(({ name, value }) => [name, value]));

test("no default of the database reaches the hub's session, and a revoked engine stays out", async () => {
  const url = await createEmptyDatabase();
  const [{ name }] = await query(url, 'select current_database() as name');
  await query(url, SETTINGS.map(([setting, bad]) => `alter database ${name} set ${setting} = '${bad}'`).join(';'));
  const hub = await TestHub.start({ DATABASE_URL: url });
  const engine = await SpecEngine.join(hub);
  await engine.connect();
  await hub.ok('POST', '/peers/engine-1/revoke');
  await hub.restart();
  expect(await (await engine.dial(engine.hello())).says()).not.toBe('s2s.hello_ack');
  expect(await hub.ok('GET', '/peers/engine-1')).toMatchObject({ revoked: true });

  await noteSettings(url, 'public');
  const node = await FederationNode.join(hub);
  await node.push(node.item({ payload: { fruit: 'é🍎\\' } }));
  expect((await hub.events('peer=orchard')).at(-1).payload).toEqual({ fruit: 'é🍎\\' });
  expect(await noted(url)).toMatchObject(Object.fromEntries(SETTINGS.map(([setting, , good]) => [setting, good])));
});

test('the URL chooses the schema and the application name, and cannot turn off durability or the timeouts', async () => {
  const url = await createEmptyDatabase();
  const options =
    '-c search_path=hub -c work_mem=5MB -c synchronous_commit=off -c idle_in_transaction_session_timeout=0';
  const env = {
    DATABASE_URL: withParameters(url, `application_name=x&keepalives=1&options=${encodeURIComponent(options)}`),
  };
  await expect(TestHub.start(env)).rejects.toThrow('search_path (hub)');
  await query(url, 'create schema hub');
  const hub = await TestHub.start(env);
  await noteSettings(url, 'hub');
  const node = await FederationNode.join(hub);
  await node.push(node.item());
  expect(await noted(url)).toMatchObject({
    application_name: 'x',
    work_mem: '5MB',
    synchronous_commit: 'on',
    idle_in_transaction_session_timeout: '4s',
  });
  expect(hub.output).toMatch(/keepalives.*ignored/);
});
