import { databaseProxy } from '../support/database-proxy.js';
import { createDatabase } from '../support/database.js';
import { openStream } from '../support/open-stream.js';
import { publish } from '../support/publish.js';
import { TestHub } from '../support/test-hub.js';
import { eventually, times } from '../support/wait.js';

const payloadsOf = (stream: Awaited<ReturnType<typeof openStream>>) =>
  stream.events.all.map(({ data }) => JSON.parse(data).payload);

test('it begins now, filters, keeps alive, and resumes from Last-Event-ID even before its first event', async () => {
  const hub = await TestHub.shared();
  await publish(hub, ['"before"']);
  const stream = await openStream(await hub.replica(), 'type=plain');
  expect(stream.response.headers).toMatchObject({
    'content-type': expect.stringContaining('text/event-stream'),
    'x-accel-buffering': 'no',
  });
  await eventually(() => expect(stream.lastId).toMatch(/-1$/));
  const beforeAny = stream.lastId;
  await publish(hub, ['0'], 'other');
  await publish(hub, ['{"a":1.0,\r\n "b":\r2}']);
  const { id, data } = await stream.events.next();
  expect([id, data]).toEqual([JSON.parse(data).cursor, expect.stringContaining('"payload":{"a":1.0,\n "b":\n2}')]);
  await hub.advance(10_000);
  await eventually(() => expect(stream.text).toContain(': keep-alive\n'));

  const resumed = await openStream(hub, `cursor=${id}`, { 'last-event-id': beforeAny });
  await eventually(() => expect(payloadsOf(resumed)).toEqual([0, { a: 1, b: 2 }]));
  expect(
    (await hub.call('GET', '/events/stream', undefined, hub.token, { 'last-event-id': '000000000000-1' })).body.code,
  ).toBe('cursor_from_another_log');
});

test('a reader that catches up during writes, bursts among them, has no gap or repeat', async () => {
  const hub = await TestHub.shared();
  const { nextCursor } = await hub.ok('GET', '/events');
  let count = 0;
  const write = (size: number) =>
    publish(
      hub,
      times(size, () => String(count++)),
    );
  await write(900);
  const stream = await openStream(hub, `cursor=${nextCursor}`);
  for (const size of [1, 30, 1, 1500, 1, 700, 700, 700, 2]) await write(size);
  await eventually(() => expect(payloadsOf(stream)).toEqual(times(count, (n) => n)));
});

test('readers at the head share one read, and outlast an outage', async () => {
  const proxy = await databaseProxy(await createDatabase());
  const hub = await TestHub.start({ DATABASE_URL: proxy.url });
  const streams = await Promise.all(times(30, () => openStream(hub)));
  const heardByAll = async (payload: string) => {
    await publish(hub, [payload]);
    await Promise.all(streams.map(({ events }) => events.next()));
    await hub.advance(0);
  };
  await heardByAll('1');
  const before = proxy.statements();
  await heardByAll('2');
  // The append, its notification, and the one read.
  expect(proxy.statements() - before).toBe(3);
  proxy.cut();
  await hub.advance(2000);
  proxy.restore();
  await heardByAll('3');
});

test('it ends when its token is withdrawn, when its reader stalls, and at shutdown', async () => {
  const hub = await TestHub.shared();
  const { id, token } = await hub.ok('POST', '/tokens', { name: 'app', scope: 'read' });
  const withdrawn = await openStream(await hub.replica(), '', { authorization: `Bearer ${token}` });
  await hub.ok('DELETE', `/tokens/${id}`);
  await withdrawn.ended;
  expect(withdrawn.text).toContain('withdrawn');

  const [stalled, healthy] = [await openStream(hub), await openStream(hub, 'type=none')];
  stalled.response.pause();
  await publish(
    hub,
    times(40, () => JSON.stringify('x'.repeat(500_000))),
  );
  await eventually(async () => {
    await hub.advance(10_000);
    expect(await hub.refusals()).toMatchObject([{ reason: 'slow_reader' }]);
  });
  await hub.stop();
  await healthy.ended;
  expect(healthy.text).toContain('shutting down');
});
