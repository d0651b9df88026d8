import fc from 'fast-check';
import { appendKind } from '../../src/events/append.repository.js';
import { EventLogService } from '../../src/events/event-log.service.js';
import { RetentionService } from '../../src/events/retention.service.js';
import { FederationNode } from '../support/federation-node.js';
import { DAY, MINUTE } from '../support/manual-clock.js';
import { TestHub } from '../support/test-hub.js';
import { times } from '../support/wait.js';

const PLAIN = appendKind('test');
const append = (hub: TestHub, ...payloads: string[]) =>
  hub.service(EventLogService).append(
    PLAIN,
    payloads.map((payload) => ({ peerId: null, type: 'plain', payload, meta: '{}' })),
  );

test('filters combine, and the last cursor goes on from the head', async () => {
  const hub = await TestHub.shared();
  const [orchard, harbour] = [await FederationNode.join(hub), await FederationNode.join(hub, 'harbour')];
  const start = await hub.ok('GET', '/events');
  expect(start).toEqual({ items: [], nextCursor: expect.any(String), hasMore: false });
  for (const node of [orchard, harbour])
    await node.push(node.item({ event_type: 'a' }), node.item({ event_type: 'b' }));
  await append(hub, '5');

  const ids = async (filter: string) => (await hub.events(filter)).map(({ id }) => id).join('');
  expect(
    await Promise.all(
      ['', 'peer=harbour', 'type=a', 'protocol=federation', 'peer=orchard&type=b', 'peer=nobody'].map(ids),
    ),
  ).toEqual(['12345', '34', '13', '1234', '2', '']);
  const first = await hub.ok('GET', `/events?type=a&limit=1&cursor=${start.nextCursor}`);
  const last = await hub.ok('GET', `/events?type=a&limit=1&cursor=${first.nextCursor}`);
  expect([first, last]).toMatchObject([
    { items: [{ id: '1', cursor: first.nextCursor }], hasMore: true },
    { items: [{ id: '3' }], hasMore: false },
  ]);
  await orchard.push(orchard.item({ event_type: 'a' }));
  expect((await hub.ok('GET', `/events?type=a&cursor=${last.nextCursor}`)).items).toMatchObject([{ id: '6' }]);
});

test('a filtered page is right from any position, however the events fall into runs', async () => {
  const hub = await TestHub.shared();
  const appends = fc.sample(fc.array(fc.constantFrom('a', 'a', 'a', 'b'), { minLength: 1, maxLength: 12 }), {
    seed: 7,
    numRuns: 8,
  });
  for (const types of appends)
    await hub.service(EventLogService).append(
      PLAIN,
      types.map((type) => ({ peerId: null, type, payload: '0', meta: '{}' })),
    );
  const all = await hub.events();
  for (const [index, { cursor }] of all.entries()) {
    const rest = all.slice(index + 1).filter(({ type }) => type === 'a');
    expect(await hub.ok('GET', `/events?type=a&limit=3&cursor=${cursor}`)).toMatchObject({
      items: rest.slice(0, 3),
      hasMore: rest.length > 3,
    });
  }
});

test('a cursor that would skip events is an error', async () => {
  const [hub, other] = [await TestHub.shared(), await TestHub.shared()];
  const codeFor = async (cursor: string) => (await hub.call('GET', `/events?cursor=${cursor}`)).body.code;
  expect(await codeFor((await other.ok('GET', '/events')).nextCursor)).toBe('cursor_from_another_log');
  expect(await codeFor(`${(await hub.ok('GET', '/events')).nextCursor}7`)).toBe('cursor_ahead_of_log');
  expect(await codeFor('7')).toBe('invalid_request');
});

test('a page of large events is cut short, and the rest follows', async () => {
  const hub = await TestHub.shared();
  await append(hub, ...times(10, () => JSON.stringify('x'.repeat(2 ** 20))));
  const page = await hub.ok('GET', '/events');
  expect([page.items.length, page.hasMore]).toEqual([8, true]);
  expect(await hub.events()).toHaveLength(10);
});

test('a reader that follows the cursor during writes on two replicas misses nothing', async () => {
  const hub = await TestHub.shared();
  const replicas = [hub, await hub.replica()];
  const sent: string[] = [];
  let writing = true;
  const writers = Promise.all(
    times(6, async (index) => {
      const node = await FederationNode.join(replicas[index % 2]!, `writer-${index}`);
      for (let round = 0; round < 25; round++) {
        const items = times(1 + ((round * 7 + index) % 20), () => node.item());
        await node.push(...items);
        sent.push(...items.map((item) => item.event_id));
      }
    }),
  ).finally(() => (writing = false));

  const read = [];
  for (let cursor = '', more = true; more;) {
    const wasWriting = writing;
    const page = await hub.ok('GET', `/events?cursor=${cursor}`);
    read.push(...page.items);
    [cursor, more] = [page.nextCursor, page.hasMore || wasWriting];
  }
  await writers;
  expect(read.map(({ meta }) => meta.eventId).sort()).toEqual(sent.sort());
  expect(read.map(({ id }) => Number(id))).toEqual(times(sent.length, (index) => index + 1));
});

test('concurrent appends share commits', async () => {
  const hub = await TestHub.shared({ HANDFAST_FEDERATION_MAX_CONCURRENT_BATCHES: '100' });
  const node = await FederationNode.join(hub);
  await Promise.all(times(60, () => node.push(node.item())));
  const [{ commits, events }] = await hub.sql(
    'select count(distinct xmin::text)::int as commits, count(*)::int as events from events',
  );
  expect(events).toBe(60);
  expect(commits).toBeLessThan(60);
});

describe('retention', () => {
  test('prunes nothing by default', async () => {
    const hub = await TestHub.shared();
    await append(hub, '1');
    await hub.advance(10_000 * DAY);
    expect(await hub.events()).toHaveLength(1);
  });

  test('removes old events from the log, says so to an old cursor, and spares the ledger', async () => {
    const hub = await TestHub.shared({ HANDFAST_EVENT_RETENTION_DAYS: '7' });
    const node = await FederationNode.join(hub);
    const { nextCursor: beginning } = await hub.ok('GET', '/events');
    const item = node.item();
    await node.push(item);
    await append(hub, '"old"');
    const { nextCursor: caughtUp } = await hub.ok('GET', '/events');
    await hub.advance(2 * DAY);
    await append(hub, '"young"');
    await hub.advance(6 * DAY);

    expect(await hub.events()).toMatchObject([{ payload: 'young' }]);
    expect(await hub.sql(`select from events where payload = '"old"'`)).toEqual([]);
    expect(await hub.call('GET', `/events?cursor=${beginning}`)).toMatchObject({
      status: 410,
      body: { detail: expect.stringContaining(caughtUp) },
    });
    expect((await hub.ok('GET', `/events?cursor=${caughtUp}`)).items).toHaveLength(1);
    expect((await node.pull()).body.items).toMatchObject([item]);
    expect(await node.verdicts(item)).toEqual(['duplicate']);
  });

  test('spares what a consumer still holds, and status names it', async () => {
    const hub = await TestHub.shared({ HANDFAST_EVENT_RETENTION_DAYS: '1' });
    const hold = { holder: 'a slow consumer', throughSeq: 1 };
    hub.app.get(RetentionService).respectHolds(() => Promise.resolve([hold]));
    await append(hub, '1', '2', '3');
    await hub.advance(2 * DAY);
    expect((await hub.events()).map(({ payload }) => payload)).toEqual([2, 3]);
    expect((await hub.ok('GET', '/status')).log).toMatchObject({
      prunedEvents: 1,
      heldBy: [{ holder: 'a slow consumer' }],
    });
    hold.throughSeq = 3;
    await hub.advance(MINUTE);
    expect(await hub.events()).toEqual([]);
  });
});

test('last skips to the newest matching events, across runs and from a cursor', async () => {
  const hub = await TestHub.shared();
  for (const types of ['aab', 'aaaa', 'ba', 'c']) {
    await hub.service(EventLogService).append(
      PLAIN,
      types.split('').map((type) => ({ peerId: 'p', type, payload: '{}', meta: '{}' })),
    );
  }
  const all = await hub.events();
  const ids = async (query: string) => (await hub.ok('GET', `/events?${query}`)).items.map(({ id }: any) => Number(id));
  expect(
    await Promise.all(
      ['last=3', 'last=3&type=a', 'last=9&type=b', `last=9&type=a&cursor=${all[5].cursor}`, 'last=1&type=x'].map(ids),
    ),
  ).toEqual([[8, 9, 10], [6, 7, 9], [3, 8], [7, 9], []]);
});
