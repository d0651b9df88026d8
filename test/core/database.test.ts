import { DataSource } from 'typeorm';
import { type Lease, LeaseLost, LeaseService } from '../../src/database/lease.service.js';
import { SignalService } from '../../src/database/signal.service.js';
import { NoncesService } from '../../src/nonces/nonces.service.js';
import { databaseProxy } from '../support/database-proxy.js';
import { createDatabase, createEmptyDatabase } from '../support/database.js';
import { FederationNode } from '../support/federation-node.js';
import { send } from '../support/http.js';
import { MINUTE } from '../support/manual-clock.js';
import { TestHub } from '../support/test-hub.js';
import { eventually, times } from '../support/wait.js';

test('each entity has the columns that the migrations made', async () => {
  const hub = await TestHub.shared();
  const entities = hub.service(DataSource).entityMetadatas;
  expect(entities.length).toBeGreaterThan(10);
  for (const { tableName, columns } of entities) {
    const actual = await hub.sql(
      `select concat_ws(' ', column_name, is_nullable) as column from information_schema.columns where table_name = $1`,
      [tableName],
    );
    const declared = columns.map(({ databaseName, isNullable }) => `${databaseName} ${isNullable ? 'YES' : 'NO'}`);
    expect({ tableName, columns: declared.sort() }).toEqual({
      tableName,
      columns: actual.map(({ column }) => column).sort(),
    });
  }
});

test('every table has an entity, with its types and its primary key', async () => {
  const hub = await TestHub.shared();
  const source = hub.service(DataSource);
  const declared = source.entityMetadatas.flatMap(({ tableName, columns }) =>
    columns.map(
      (column) =>
        `${tableName}.${column.databaseName} ${source.driver.normalizeType(column)}${column.isArray ? '[]' : ''} ${column.isPrimary}`,
    ),
  );
  const actual = await hub.sql(`
    select format('%s.%s %s %s', relname, attname, format_type(atttypid, null), (attnum = any(indkey))::text) as column
    from pg_class join pg_attribute on attrelid = pg_class.oid join pg_index on indrelid = pg_class.oid and indisprimary
    where relnamespace = current_schema()::regnamespace and relname <> 'migrations' and attnum > 0`);
  expect(declared.sort()).toEqual(actual.map(({ column }) => column).sort());
});

test('replicas that start together on an empty database agree on who they are', async () => {
  const env = { DATABASE_URL: await createEmptyDatabase(), FEDERATION_KEY: '1'.repeat(64) };
  const hubs = await Promise.all(times(3, () => TestHub.start(env)));
  const [first, ...others] = await Promise.all(hubs.map((hub) => hub.ok('GET', '/node')));
  expect(others).toEqual([first, first]);
  expect(await hubs[0]!.all('/keys')).toHaveLength(1);
});

test('the start stops at a wrong or missing master key, a later schema, or an unfit database', async () => {
  const hub = await TestHub.shared();
  const node = await FederationNode.join(hub);
  const masterKey = hub.env.HANDFAST_MASTER_KEY;
  await expect(hub.restart({ HANDFAST_MASTER_KEY: '0'.repeat(64) })).rejects.toThrow(
    'master key in HANDFAST_MASTER_KEY does not match',
  );
  await expect(hub.restart({ HANDFAST_MASTER_KEY: undefined })).rejects.toThrow('Set HANDFAST_MASTER_KEY, or restore');
  await hub.restart({ HANDFAST_MASTER_KEY: masterKey });
  expect(await node.verdicts(node.item())).toEqual(['received']);

  await hub.sql(`insert into migrations (timestamp, name) values (9999999999999, 'Later9999999999999')`);
  await expect(hub.restart()).rejects.toThrow('later Handfast');
  await expect(
    hub.restart({ DATABASE_URL: await createEmptyDatabase(`encoding 'LATIN1' locale 'C' template template0`) }),
  ).rejects.toThrow('LATIN1');
  await expect(hub.restart({ DATABASE_URL: 'postgres://user:hunter2@127.0.0.1:1/db' })).rejects.toThrow(
    /^Cannot connect to the database(?!.*hunter2)/,
  );
});

test.each(['cut', 'freeze', 'dismiss'] as const)(
  'with the database fault %s, peers get 503 and nothing is acknowledged; then the hub recovers',
  async (fault) => {
    const proxy = await databaseProxy(await createDatabase());
    const hub = await TestHub.start({ DATABASE_URL: proxy.url, HANDFAST_DATABASE_TIMEOUT_SECONDS: '2' });
    const node = await FederationNode.join(hub);
    const batch = node.batch([node.item()]);
    proxy[fault]();
    const answers = await Promise.all([
      node.post(batch),
      node.pull(),
      hub.call('GET', '/events'),
      send('GET', `${hub.url}/readyz`),
      send('GET', `${hub.url}/healthz`),
    ]);
    expect(answers.map(({ status }) => status)).toEqual([503, 503, 503, 503, 200]);
    expect(answers[0]).toMatchObject({ headers: { 'retry-after': '2' }, body: { error: 'database_unavailable' } });
    if (fault === 'cut') expect(await hub.metrics()).toContain('reason="database_unavailable"');
    proxy.restore();
    await eventually(async () => expect((await node.post(batch)).body.received).toBe(1));
    expect((await send('GET', `${hub.url}/readyz`)).status).toBe(200);
    expect(hub.errorsLogged).toEqual([]);
  },
);

test('a nonce is claimed once, outlasts a restart, and is pruned after it expires', async () => {
  const hub = await TestHub.shared();
  const nonce = { protocol: 'federation', peerId: 'orchard', nonce: 'n1', expiresAt: hub.clock.date(5 * MINUTE) };
  const claim = (changes = {}) => hub.service(NoncesService).claim({ ...nonce, ...changes });
  expect((await Promise.all(times(4, () => claim()))).filter(Boolean)).toHaveLength(1);
  await hub.restart();
  await hub.advance(5 * MINUTE);
  expect([await claim(), await claim({ peerId: 'harbour' })]).toEqual([false, true]);
  expect((await hub.ok('GET', '/nonces/stats')).items).toContainEqual({
    protocol: 'federation',
    stored: 2,
    replaysRefused: 4,
  });
  await hub.advance(2 * MINUTE);
  expect(await hub.sql('select from nonces')).toEqual([]);
});

describe('a lease', () => {
  async function contenders() {
    const hub = await TestHub.shared();
    const replicas = [hub, await hub.replica()];
    const [first, second] = replicas.map((replica) => replica.app.get(LeaseService)) as [LeaseService, LeaseService];
    for (const leases of [first, second]) {
      leases.competeFor('duty');
      await leases.renew();
    }
    const expire = () => hub.sql(`update leases set expires_at = now() - interval '1 s' where name = 'duty'`);
    return { hub, first, second, expire };
  }
  const write = (lease: Lease) =>
    lease.transaction((transaction) => transaction.rows(`insert into hub_state values ('written', 'yes')`));

  test('has one holder, and fences the writes of one that has lost it', async () => {
    const { hub, first, second, expire } = await contenders();
    const stale = first.held('duty')!;
    expect(second.held('duty')).toBeUndefined();
    await expire();
    await second.renew();
    await expect(write(stale)).rejects.toThrow(LeaseLost);
    expect(stale.ended.aborted).toBe(true);
    await write(second.held('duty')!);
    expect(await hub.sql(`select from hub_state where name = 'written'`)).toHaveLength(1);
  });

  test('is not taken in the middle of a fenced transaction', async () => {
    const { first, second, expire } = await contenders();
    await first.held('duty')!.transaction(async () => {
      await expire();
      await second.renew();
    });
    expect(second.held('duty')).toBeUndefined();
  });

  test('passes on without waiting once its holder is gone', async () => {
    const { hub, second } = await contenders();
    await hub.stop();
    await eventually(async () => {
      await second.renew();
      expect(second.held('duty')).toBeDefined();
    }, 5000);
  });
});

test('a full disk gives a retryable error and no acknowledgement', async () => {
  const hub = await TestHub.shared();
  const node = await FederationNode.join(hub);
  const batch = node.batch([node.item()]);
  await hub.sql(`create function no_space() returns trigger language plpgsql as $$ begin raise disk_full; end $$;
    create constraint trigger at_commit after insert on events deferrable initially deferred for each row execute function no_space()`);
  expect([(await node.post(batch)).status, await hub.events()]).toEqual([503, []]);
  await hub.sql('drop function no_space cascade');
  expect((await node.post(batch)).body.received).toBe(1);
});

test('a LISTEN connection that has gone silent is replaced', async () => {
  const hub = await TestHub.shared();
  const listeners = async () =>
    (
      await hub.sql(`select pid from pg_stat_activity where query like 'listen %' and datname = current_database()`)
    ).map(({ pid }) => pid);
  const [silent] = await listeners();
  hub.app.get(SignalService)['listener']!.connection.stream.pause().removeAllListeners('data');
  await hub.advance(2000);
  await hub.advance(2000);
  await eventually(async () => expect((await listeners()).map((pid) => pid === silent)).toEqual([false]));
});
