import fc from 'fast-check';
import { crc32 } from 'node:zlib';
import { ReceiptMaker } from '../../src/yonexus/receipt.js';
import { YonexusIngestService } from '../../src/yonexus/yonexus-ingest.service.js';
import { DAY, HOUR } from '../support/manual-clock.js';
import { SpecClient } from '../support/spec-client.js';
import { TestHub } from '../support/test-hub.js';
import { times } from '../support/wait.js';

const PREFIX = 'Abc-def_01234567';
const RECEIPTS = { extensions: ['receipts'] };

/** True if the message is stored, now or from before. */
function publish(hub: TestHub, sender: string, number: number, content = 'hello') {
  const frame = { rule: 'chat', id: `${PREFIX}.${number}`, content };
  const receipt = new ReceiptMaker(sender).receiptFor(frame);
  const publisher = { authorize: () => 'full 1' };
  return hub.service(YonexusIngestService).publish({ peerId: sender, publisher, frame, receipt }, { bytes: 0 });
}

const storedNumbers = async (hub: TestHub, filter = '') =>
  (await hub.events(filter)).map(({ meta }) => Number(meta.messageId.slice(PREFIX.length + 1)));

const rowsOf = async (hub: TestHub) =>
  (
    await hub.sql(
      `select (select count(*)::int from yonexus_receipt_runs) as runs, (select count(*)::int from yonexus_receipts) as singles`,
    )
  )[0];

test('a burst takes a few rows, and each of its ids is still known after a restart', async () => {
  const hub = await TestHub.shared();
  const { client, socket } = await SpecClient.online(hub, 'client-a', RECEIPTS);
  const send = async (link: typeof socket, numbers: number[]) => {
    for (const number of numbers) link.ws.send(`chat:${PREFIX}.${number}::message ${number}`);
    for (let confirmed = 0; confirmed < numbers.length;) confirmed += (await link.next()).payload.ids.length;
  };
  const numbers = times(900, (index) => index + 1);
  await send(socket, numbers.slice(0, 800));
  const { runs, singles } = await rowsOf(hub);
  expect([runs < 200, singles]).toEqual([true, 0]);

  await hub.restart();
  const again = await client.authenticate(RECEIPTS);
  await send(again, numbers.slice(333));
  again.ws.send(`chat:${PREFIX}.17::another message`);
  expect(await again.says()).toBe('error MALFORMED_MESSAGE');
  expect(await storedNumbers(hub)).toEqual(numbers);
});

test('whatever numbers two replicas are given, at once or in turn, each id makes one event and keeps its content', async () => {
  const hub = await TestHub.shared();
  const replicas = [hub, await hub.replica()];
  const burst = fc.record({
    replica: fc.nat(1),
    first: fc.integer({ min: 1, max: 25 }),
    length: fc.integer({ min: 1, max: 8 }),
    content: fc.constantFrom('a', 'a', 'b'),
  });
  let senders = 0;
  const property = fc.asyncProperty(
    fc.array(fc.array(burst, { minLength: 1, maxLength: 3 }), { minLength: 2, maxLength: 5 }),
    async (rounds) => {
      const sender = `sender-${senders++}`;
      const answers = [];
      for (const bursts of rounds) {
        const sent = bursts.flatMap(({ replica, first, length, content }) =>
          times(length, async (index) => ({
            number: first + index,
            content,
            isStored: await publish(replicas[replica], sender, first + index, content),
          })),
        );
        answers.push(...(await Promise.all(sent)));
      }
      const events = await hub.events(`peer=${sender}`);
      const contents = new Map(events.map(({ meta, payload }) => [meta.messageId, payload]));
      expect(events).toHaveLength(new Set(answers.map(({ number }) => number)).size);
      expect(answers).toEqual(
        answers.map((answer) => ({
          ...answer,
          isStored: contents.get(`${PREFIX}.${answer.number}`) === answer.content,
        })),
      );
    },
  );
  await fc.assert(property, { seed: 23, numRuns: 30 });
});

test('a client whose earlier ids have rows of their own can resend them, in any order', async () => {
  const hub = await TestHub.shared();
  await hub.sql(
    `insert into yonexus_receipts (sender, message_id, checksum, stored_hour) select 'old', $1 || n, $2, 0 from generate_series(8, 11) n`,
    [`${PREFIX}.`, crc32('hello', crc32('chat'))],
  );
  for (const number of [7, 9, 12, 11, 12]) expect(await publish(hub, 'old', number)).toBe(true);
  expect([await publish(hub, 'old', 10, 'other'), await storedNumbers(hub)]).toEqual([false, [7, 12]]);
});

test('a number that came late stays known while the runs around it are pruned', async () => {
  const hub = await TestHub.start({ HANDFAST_IDEMPOTENCY_RETENTION_DAYS: '1' });
  for (const number of [1, 3]) await publish(hub, 'a', number);
  await hub.advance(20 * HOUR);
  await publish(hub, 'a', 2);
  // A pass over the table may come to the last run first.
  await hub.sql('update yonexus_receipt_runs set stored_hour = stored_hour + 20 where first = 1');
  await hub.advance(8 * HOUR);
  await publish(hub, 'a', 2);
  expect(await storedNumbers(hub)).toEqual([1, 3, 2]);
});

test('a client that counts from 0 gets runs too', async () => {
  const hub = await TestHub.shared();
  for (const number of [0, 1, 0, 1]) await publish(hub, 'zero', number);
  expect([await rowsOf(hub), await storedNumbers(hub)]).toEqual([{ runs: 1, singles: 1 }, [0, 1]]);
});

test('retention forgets runs in their time, and replicas then agree on where a series goes on', async () => {
  const hub = await TestHub.start({ HANDFAST_IDEMPOTENCY_RETENTION_DAYS: '1' });
  const other = await hub.replica();
  await publish(hub, 'a', 1);
  await hub.advance(DAY - HOUR);
  expect(await rowsOf(hub)).toEqual({ runs: 1, singles: 0 });
  await hub.advance(8 * HOUR);
  expect(await rowsOf(hub)).toEqual({ runs: 0, singles: 0 });
  for (const replica of [other, hub]) await publish(replica, 'a', 2);
  expect(await storedNumbers(hub)).toEqual([1, 2]);
});
