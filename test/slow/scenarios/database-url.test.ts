import { parseDatabaseUrl } from '../../../src/database/database-url.js';
import { createDatabase } from '../../support/database.js';
import { databaseProxy } from '../../support/database-proxy.js';
import { FederationNode } from '../../support/federation-node.js';
import { TestHub } from '../../support/test-hub.js';
import { eventually } from '../../support/wait.js';

const hostsOf = (url: string, env = {}) => parseDatabaseUrl(url, env).hosts.map(({ name }) => name);

test('hosts are listed as in libpq', () => {
  expect(hostsOf('postgres://u:p%2C@one:5433,two,[::1]:5434/db')).toEqual(['one:5433', 'two:5432', '[::1]:5434']);
  expect(hostsOf('postgres://u:a,b@one/db', { PGPORT: '6' })).toEqual(['one:6']);
  expect(hostsOf('postgres:///db?host=one,two&port=7')).toEqual(['one:7', 'two:7']);
  expect(hostsOf('postgres://one,two/db?hostaddr=10.0.0.1,10.0.0.2&port=7,8')).toEqual(['10.0.0.1:7', '10.0.0.2:8']);
  expect(hostsOf('postgres://%2Frun%2Fpg:7,two/db')).toEqual(['/run/pg:7', 'two:5432']);
  expect(hostsOf('postgres:///db', { PGHOST: 'one,two' })).toEqual(['one:5432', 'two:5432']);
  expect(parseDatabaseUrl('postgres://u:p%2C@one,two/db?target_session_attrs=read-write', {})).toMatchObject({
    hosts: [{}, { candidates: [{ user: 'u', password: 'p,', database: 'db' }, {}] }],
    ignoredParameters: [],
  });
  expect(() => hostsOf('postgres://one,two,three/db?port=7,8')).toThrow('3 hosts and 2 ports');
  expect(() => hostsOf('postgres://one,two/db?hostaddr=10.0.0.1')).toThrow('2 hosts and 1 values of hostaddr');
  expect(() => hostsOf('postgres://one,two/db?port=x')).toThrow('must be from 1 to 65535');
  expect(() => hostsOf('postgres://one:x,two/db')).toThrow('not a valid URL');
});

test('of two ways to one server the hub takes the one that works, and says so when neither does', async () => {
  const direct = await createDatabase();
  const [first, second] = [await databaseProxy(direct), await databaseProxy(direct)];
  const [one, two] = [first, second].map(({ url }) => new URL(url).host) as [string, string];
  const hub = await TestHub.start({ DATABASE_URL: first.url.replace(one, `${one},${two}`) });
  const node = await FederationNode.join(hub);
  first.cut();
  await hub.advance(2000);
  expect(hub.output).not.toContain('starts afresh');
  await eventually(() => {
    hub.clock.advance(2000);
    expect(hub.output).toContain(`primary is now ${two}`);
  });
  await eventually(async () => expect(await node.verdicts(node.item())).toEqual(['received']));

  second.cut();
  await expect(hub.restart()).rejects.toThrow(new RegExp(`no host takes writes: ${one} cannot be reached.*; ${two}`));
});
