import { setTimeout as delay } from 'node:timers/promises';
import { HubClient } from '../../src/client/hub-client.js';
import { isTransient } from '../../src/client/transport.js';
import type { YonexusClient } from '../../src/client/yonexus/yonexus-client.js';
import { afterTest } from '../support/clean-up.js';
import { mockServer, respond } from '../support/mock-server.js';
import { pairedClient } from '../support/paired-client.js';
import { eventually, times } from '../support/wait.js';
import { startCluster } from './cluster.js';
import { inflictFaults, rounds, seed } from './fault-schedule.js';

const PEERS = ['client-1', 'client-2', 'client-3'];
const backoff = { firstMs: 100, maxMs: 1000 };

/** Takes each peer's numbers, which may repeat but must not skip one. */
class Arrivals {
  readonly next: Record<string, number> = {};
  readonly faults: string[] = [];
  repeats = 0;

  constructor(readonly name: string) {}

  note(peer: string, number: number) {
    const due = this.next[peer] ?? 0;
    if (number > due) this.faults.push(`${this.name} got ${number} of ${peer} before ${due}`);
    if (number < due) this.repeats++;
    else this.next[peer] = number + 1;
  }

  get total() {
    return Object.values(this.next).reduce((sum, count) => sum + count, 0);
  }
}

test(
  `under ${rounds} rounds of faults with seed ${seed}, consumers, webhooks and sends lose nothing and keep each peer's order`,
  async () => {
    const cluster = await startCluster({ HANDFAST_WEBHOOK_ALLOWED_NETWORKS: '127.0.0.1' });
    const [hub] = cluster.replicas;
    const api = new HubClient({ url: `http://127.0.0.1:${cluster.http.port}`, token: hub.token, timeoutMs: 5000 });
    const outlets = ['a raw worker', 'an SDK worker', 'a parallel webhook', 'a webhook in log order', 'an agent'].map(
      (name) => new Arrivals(name),
    );
    const [raw, sdk, parallel, inOrder, agent] = outlets;
    let [isLoading, isWorking] = [true, true];
    afterTest(() => (isLoading = isWorking = false));
    const patiently = async <Result>(call: () => Promise<Result>): Promise<Result> => {
      for (; ; await delay(100)) {
        try {
          return await call();
        } catch (error) {
          if (!isWorking || !isTransient(error)) throw error;
        }
      }
    };

    for (const [order, arrivals] of [
      ['peer', parallel],
      ['log', inOrder],
    ] as const) {
      const endpoint = await mockServer(
        ({ body }, response) => (arrivals.note(body.peerId, Number(body.payload)), respond(response, 200)),
      );
      await api.webhooks.add({ url: endpoint.url, order });
    }
    for (const name of ['raw', 'sdk']) await api.consumers.add({ name, leaseSeconds: 4, maxAttempts: 1000 });
    const consumptions = times(2, () =>
      api.consume('sdk', ({ peerId, payload }) => sdk.note(peerId!, Number(payload)), { concurrency: 2 }),
    );
    for (const consumption of consumptions) afterTest(() => consumption.stop().catch(() => undefined));

    /** When the hub confirmed each event's acknowledgement. No claim that begins after that may hold the event. */
    const acknowledgedAt = new Map<string, number>();
    const work = async () => {
      while (isWorking) {
        let askedAt = 0;
        const { items } = await patiently(
          () => ((askedAt = performance.now()), api.consumers.claim('raw', { limit: 20, waitSeconds: 1 })),
        );
        for (const { id, peerId, payload } of items) {
          if (acknowledgedAt.get(id)! < askedAt)
            raw.faults.push(`The event ${id} came again after its acknowledgement`);
          raw.note(peerId!, Number(payload));
        }
        const { stale } = await patiently(() =>
          api.consumers.ack(
            'raw',
            items.map(({ receipt }) => receipt),
          ),
        );
        for (const { id, receipt } of items) if (!stale.includes(receipt)) acknowledgedAt.set(id, performance.now());
      }
    };
    const workers = Promise.all(times(3, work));

    const published: Record<string, number> = {};
    const publish = async (peer: string, client: YonexusClient) => {
      for (published[peer] = 0; isLoading; published[peer] += 5) {
        await Promise.all(times(5, (index) => client.sendRule('count', String(published[peer] + index))));
        await delay(100);
      }
    };
    let sent = 0;
    const send = async () => {
      for (; isLoading; await delay(50)) {
        const messages = times(5, (index) => ({
          peer: 'agent',
          type: 'count',
          payload: sent + index,
          queue: true,
          idempotencyKey: `n${sent + index}`,
        }));
        const { items } = await patiently(() => api.messages.sendBatch(messages));
        if (items.every(({ id }) => id)) sent += messages.length;
      }
    };
    (await pairedClient(hub, 'agent', cluster.http.port, { backoff })).registerRule('count', ({ content }) =>
      agent.note('app', Number(content)),
    );
    const clients = [];
    for (const peer of PEERS) clients.push(await pairedClient(hub, peer, cluster.http.port, { backoff }));
    const loads = Promise.all([send(), ...clients.map((client, index) => publish(PEERS[index], client))]);

    await inflictFaults(cluster, () => {
      const before = outlets.map(({ total }) => total);
      const goneOn = eventually(
        () =>
          expect(outlets.filter(({ total }, index) => total <= before[index] + 10).map(({ name }) => name)).toEqual([]),
        60_000,
      );
      return Promise.race([goneOn, loads, workers]);
    });
    isLoading = false;
    await loads;

    await eventually(async () => {
      expect(outlets.map(({ next }) => next)).toEqual([...times(4, () => published), { app: sent }]);
      const backlogs = [...(await hub.all('/consumers')), ...(await hub.all('/webhooks'))];
      expect(backlogs.map(({ pending, claimed = 0, dead }) => pending + claimed + dead)).toEqual([0, 0, 0, 0]);
      expect((await hub.all('/messages')).map(({ status }) => status)).toEqual(times(sent, () => 'acknowledged'));
    }, 60_000);
    isWorking = false;
    await Promise.all([workers, ...consumptions.map((consumption) => consumption.stop())]);
    expect([outlets.flatMap(({ faults }) => faults), agent.repeats]).toEqual([[], 0]);
    process.stderr.write(
      `Seed ${seed}: ${outlets.map(({ name, total, repeats }) => `${name} got ${total} with ${repeats} repeats`).join(', ')}.\n`,
    );
  },
  120_000 + rounds * 240_000,
);
