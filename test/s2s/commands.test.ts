import { cliOf } from '../support/hub-process.js';
import { DAY } from '../support/manual-clock.js';
import { SpecEngine } from '../support/scripted-engine.js';
import { TestHub } from '../support/test-hub.js';
import { times } from '../support/wait.js';

async function setUp(commands: object[], env = {}) {
  const hub = await TestHub.shared({ HANDFAST_S2S_HEALTH_SECONDS: '10000000', ...env });
  const engine = await SpecEngine.join(hub);
  const socket = await engine.connect();
  const push = async (command: object) => (await socket.send(engine.push(command)).next()).payload;
  for (const command of commands) await push(command);
  const claim = async (body = {}) => (await hub.ok('POST', '/s2s/commands/claim', body)).items;
  return { hub, engine, push, claim };
}

const ids = (commands: any[]) => commands.map(({ id }) => id).join('');

test('commands are listed and claimed by priority, once due, and never twice', async () => {
  const { hub, engine, push, claim } = await setUp([
    {},
    { priority: 5 },
    { priority: -1, cmd_type: 'urgent' },
    { priority: 5 },
  ]);
  await push({ priority: -9, due_at: engine.seconds + 20 });
  const page = await hub.ok('GET', '/s2s/commands?limit=2');
  expect([
    ids(page.items),
    ids(await hub.all(`/s2s/commands`)),
    ids((await hub.ok('GET', `/s2s/commands?cursor=${page.nextCursor}`)).items),
  ]).toEqual(['53', '53241', '241']);
  expect(await claim({ type: 'notice.publish' })).toMatchObject([
    { id: '2', status: 'claimed', attempts: 1, payload: { n: 1 } },
  ]);
  expect(
    (await Promise.all(times(6, () => claim())))
      .flat()
      .map(({ id }) => id)
      .sort(),
  ).toEqual(['1', '3', '4']);
  await hub.advance(20_000);
  expect(ids(await claim({ limit: 10 }))).toBe('5');
});

test("an event's meta has its command's key, priority and correlation id", async () => {
  const { hub } = await setUp([
    { idem_key: '{"é"}\\' },
    { idem_key: '=b', priority: 5 },
    { idem_key: 'c', correlation_id: 'x' },
  ]);
  expect((await hub.events()).map(({ meta }) => meta)).toEqual([
    { idemKey: '{"é"}\\', priority: 100 },
    { idemKey: '=b', priority: 5 },
    { idemKey: 'c', priority: 100, correlationId: 'x' },
  ]);
});

test('an expired lease frees the command, and only the current one can end it', async () => {
  const { hub, push, claim } = await setUp([{ idem_key: 'k' }]);
  const end = (how: string, body: object) => hub.call('POST', `/s2s/commands/1/${how}`, body);
  const [first] = await claim({ leaseSeconds: 10 });
  await hub.advance(10_000);
  const [second] = await claim();
  expect((await end('complete', { lease: first.lease })).body.code).toBe('lease_lost');
  expect((await end('fail', { lease: second.lease, error: 'busy', retry: true })).body).toMatchObject({
    status: 'ready',
    error: 'busy',
  });

  const { items } = JSON.parse((await cliOf(hub)('commands', 'claim', '--json')).stdout);
  const { lease } = items[0];
  await cliOf(hub)('commands', 'complete', '1', lease, '{"id":9007199254740993}');
  expect([(await end('complete', { lease })).status, (await end('fail', { lease })).status]).toEqual([200, 409]);
  expect((await hub.call('GET', '/s2s/commands?status=done')).text).toContain(
    '"attempts":3,"leaseUntil":null,"result":{"id":9007199254740993}',
  );
  expect([
    await push({ idem_key: 'k' }),
    await claim(),
    (await hub.call('GET', '/s2s/commands/x')).status,
  ]).toMatchObject([{ duplicate: true, status: 'done' }, [], 404]);
});

test('retention spares an unfinished command and every idempotency record', async () => {
  const { hub, push, claim } = await setUp([{ idem_key: 'done' }, { idem_key: 'open' }], {
    HANDFAST_EVENT_RETENTION_DAYS: '1',
  });
  const finishNext = async () => {
    const [{ id, lease, payload }] = await claim();
    await hub.ok('POST', `/s2s/commands/${id}/fail`, { lease });
    return payload;
  };
  await finishNext();
  await hub.advance(2 * DAY);
  expect([await hub.events(), await finishNext(), await hub.sql('select from events')]).toEqual([[], { n: 1 }, []]);
  expect(await push({ idem_key: 'done' })).toMatchObject({ duplicate: true, status: 'failed' });
});

test('a full queue refuses new commands, but not repeats, until some are finished', async () => {
  const { hub, push, claim } = await setUp([{ idem_key: 'k' }, {}], { HANDFAST_S2S_MAX_OPEN_COMMANDS: '2' });
  expect([await push({ idem_key: 'k' }), await push({})]).toMatchObject([
    { duplicate: true },
    { details: { reason: 'queue_full', retryable: true } },
  ]);
  const [{ id, lease }] = await claim();
  await hub.ok('POST', `/s2s/commands/${id}/complete`, { lease });
  await hub.advance(1000);
  expect(await push({})).toMatchObject({ accepted: true });
});
