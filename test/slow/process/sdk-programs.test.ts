import path from 'node:path';
import { HubClient } from '../../../src/client/hub-client.js';
import { tempDirectory } from '../../support/clean-up.js';
import { BIN, cliOf, launch, runToEnd } from '../../support/hub-process.js';
import { publish } from '../../support/publish.js';
import { socketUrl } from '../../support/spec-client.js';
import { TestHub } from '../../support/test-hub.js';
import { eventually } from '../../support/wait.js';

test('handfast/client loads neither Nest nor the database', async () => {
  const { stdout, stderr } = await runToEnd(
    ['--input-type=module', '-e', `console.log(Object.keys(await import('handfast/client')))`],
    { NODE_DEBUG: 'esm,module' },
    process.cwd(),
  );
  expect(stdout).toContain('YonexusClient');
  expect(stderr).toContain('node_modules/ws/');
  expect(stderr).not.toMatch(/node_modules\/(@nestjs|typeorm|pg|fastify|discord\.js)\//);
});

test('the Yonexus commands pair, send and print', async () => {
  const hub = await TestHub.start({ HANDFAST_YONEXUS_MAX_DRIFT_SECONDS: '600' });
  const cli = cliOf(hub);
  const home = tempDirectory();
  await cli('peers', 'add', 'laptop', '--protocol', 'yonexus');
  const connect = [BIN, 'connect', socketUrl(hub), '--id', 'laptop'];
  const run = launch(connect, {}, home);
  await eventually(() => expect(run.stderr).toContain('Enter the pairing code'));
  const [, fingerprint, code] = /laptop +(\w+) .* (\S+)\n/.exec((await cli('pairings')).stdout)!;
  expect(run.stderr).toContain(fingerprint);
  run.child.stdin.write(`wrong\nchat::hello\r\n${code}\r\n`);
  await eventually(async () => expect(await hub.events()).toHaveLength(1));

  expect((await cli('send', 'laptop', 'note', 'good \x1b[31mmorning')).stdout).toMatch(/Status: +acknowledged/);
  run.child.stdin.end('no rule here');
  expect([await run.exit, run.stdout]).toEqual([0, 'note::good \\u001b[31mmorning\n']);
  expect((await runToEnd([...connect, '--rule', 'log'], {}, home, Buffer.from('\ufeffa::b\n', 'utf16le'))).code).toBe(
    0,
  );
  expect(await runToEnd(connect, {}, home, Buffer.from('a::caf\xe9\n', 'latin1'))).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('not valid UTF-8'),
  });
  expect((await hub.events()).map(({ type, payload }) => `${type} ${payload}`)).toEqual([
    'chat hello',
    'message no rule here',
    'log a::b',
  ]);
  expect(await cli('send', 'laptop', 'note', 'x')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('offline'),
  });
  expect(await runToEnd(connect, {}, tempDirectory())).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('peers reset laptop'),
  });
});

test('the example engine runs, and obeys the CLI', async () => {
  const hub = await TestHub.start();
  const cli = cliOf(hub);
  const { key } = JSON.parse((await cli('peers', 'add', 'world-1', '--protocol', 's2s', '--json')).stdout);
  const run = launch([path.resolve('examples/engine.js'), 'world-1', key.id, key.secret, String(hub.s2sPort)], {});
  await eventually(() => expect(run.stdout).toContain('Tick 1 is command 1.'));
  expect((await cli('engine', 'health', 'world-1')).stdout).toMatch(/acknowledged\nReply: .*"role":"engine"/);
  await cli('send', 'world-1', 'world.set_sector_status.v1', '{"sector_id":7,"status":"FedSpace"}');
  await cli('engine', 'bump', 'world-1', '5');
  await cli('engine', 'shutdown', 'world-1');
  expect([await run.exit, run.stdout]).toEqual([
    0,
    expect.stringMatching(/Sector 7 is now FedSpace.*configuration 5.*Shutting down: maintenance/s),
  ]);
});

test("the SDK's iterator and events tail go on through a restart, and stop at a withdrawn token", async () => {
  const hub = await TestHub.shared();
  const { id, token } = await hub.ok('POST', '/tokens', { name: 'app', scope: 'read' });
  const tail = launch([BIN, 'events', 'tail', '--json'], { HANDFAST_URL: hub.url, HANDFAST_ADMIN_TOKEN: token });
  const seen: string[] = [];
  const following = (async () => {
    for await (const { payloadText } of new HubClient({ url: hub.url, token }).events.stream({
      onConnect: () => seen.push('connected'),
    }))
      seen.push(payloadText);
  })().catch((error: unknown) => error);
  await eventually(() => expect([seen, tail.stderr]).toEqual([['connected'], expect.stringContaining('Following')]));

  const other = await hub.replica();
  await hub.stop();
  await publish(other, ['{"id":9007199254740993,\n"f":1.0}']);
  await hub.restart({ HANDFAST_PORT: new URL(hub.url).port });
  await publish(hub, ['2']);
  await eventually(() => expect(seen).toEqual(['connected', 'connected', '{"id":9007199254740993,\n"f":1.0}', '2']));
  await eventually(() =>
    expect(tail.stdout).toMatch(/^[^\n]*\{"id":9007199254740993, "f":1.0\}[^\n]*\n[^\n]*"payload":2,[^\n]*\n$/),
  );
  await hub.ok('DELETE', `/tokens/${id}`);
  expect([await following, await tail.exit]).toMatchObject([{ status: 401 }, 1]);
});
