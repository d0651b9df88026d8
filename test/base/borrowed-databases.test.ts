// Most tests rest on a borrowed database being as good as a new one.
import pg from 'pg';
import { borrowDatabase, createDatabase, dumpOf, query } from '../support/database.js';
import { TestHub } from '../support/test-hub.js';
import { eventually } from '../support/wait.js';

async function borrow() {
  let giveBack!: () => unknown;
  const url = await borrowDatabase((step) => void (giveBack = step));
  return { url, giveBack };
}

async function connect(url: string) {
  const client = new pg.Client(url).on('error', () => undefined);
  await client.connect();
  return { client, pid: (await client.query('select pg_backend_pid() as pid')).rows[0].pid };
}

const SEQUENCES = 'select sequencename, last_value from pg_sequences order by 1';

(process.env.TEST_REUSE_DATABASES === 'true' ? describe : describe.skip)('a borrowed database', () => {
  test('comes back with the rows and sequences of a new one', async () => {
    const { url, giveBack } = await borrow();
    const hub = await TestHub.start({ DATABASE_URL: url });
    await hub.ok('POST', '/peers', { id: 'a', protocol: 'http' });
    await hub.stop();
    const fresh = await createDatabase();
    expect(await dumpOf(url)).not.toBe(await dumpOf(fresh));
    await giveBack();

    expect(await borrowDatabase()).toBe(url);
    expect(await dumpOf(url)).toBe(await dumpOf(fresh));
    expect(await query(url, SEQUENCES)).toEqual(await query(fresh, SEQUENCES));
  });

  test.each([
    'alter table peers disable trigger user',
    'alter table peers alter notes set default 1',
    `insert into hub_state select n, repeat('x', 1000) from generate_series(1, 3000) n`,
  ])('is dropped after: %s', async (statement) => {
    const { url, giveBack } = await borrow();
    await query(url, statement);
    await giveBack();
    await expect(query(url, 'select')).rejects.toThrow('does not exist');
  });

  test('is dropped if somebody is still connected', async () => {
    const { url, giveBack } = await borrow();
    const { client } = await connect(url);
    await giveBack();
    await expect(client.query('select')).rejects.toThrow();
    await expect(query(url, 'select')).rejects.toThrow('does not exist');
  });

  test("passes a session on without its last client's locks, settings and channels", async () => {
    const url = await borrowDatabase();
    const first = await connect(`${url}?application_name=first`);
    const state = `select current_setting('application_name') as name, current_setting('lock_timeout') as timeout,
      (select count(*)::int from pg_listening_channels()) as channels,
      (select count(*)::int from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()) as locks`;
    await first.client.query('select pg_advisory_lock(1); set lock_timeout = 5; listen news');
    expect((await first.client.query(state)).rows).toEqual([{ name: 'first', timeout: '5ms', channels: 1, locks: 1 }]);
    await first.client.end();

    const second = await connect(url);
    expect(second.pid).toBe(first.pid);
    expect((await second.client.query(state)).rows).toEqual([{ name: '', timeout: '0', channels: 0, locks: 0 }]);
    await second.client.end();
  });

  test('ends the server process of a client that is cut off, or that leaves a transaction open', async () => {
    const url = await borrowDatabase();
    const [cut, open] = [await connect(url), await connect(url)];
    cut.client.connection.stream.destroy();
    await open.client.query('begin');
    await open.client.end();
    await eventually(async () =>
      expect(await query(url, 'select from pg_stat_activity where pid in ($1, $2)', [cut.pid, open.pid])).toEqual([]),
    );
  });

  test('refuses start-up options, which it could not pass on', async () => {
    await expect(query(`${await borrowDatabase()}?options=-cjit=on`, 'select')).rejects.toThrow('Use createDatabase');
  });
});
