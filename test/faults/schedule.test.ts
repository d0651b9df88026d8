import { setTimeout as delay } from 'node:timers/promises';
import fc from 'fast-check';
import { EngineClient } from '../../src/client/index.js';
import { afterTest } from '../support/clean-up.js';
import { FederationNode, SYNC_PATH } from '../support/federation-node.js';
import { send } from '../support/http.js';
import { eventually, times } from '../support/wait.js';
import { pairedClient, startCluster } from './cluster.js';

const seed = Number(process.env.FAULT_SEED ?? 1);
const rounds = Number(process.env.FAULT_ROUNDS ?? 3);
const FAULTS = ['kill a replica', 'freeze a replica', 'kill PostgreSQL', 'freeze PostgreSQL'];

const round = fc.record({
  order: fc.shuffledSubarray(FAULTS, { minLength: FAULTS.length }),
  victims: fc.array(fc.integer({ min: 0, max: 1 }), { minLength: FAULTS.length, maxLength: FAULTS.length }),
  freezeMs: fc.integer({ min: 1000, max: 13_000 }),
  calmMs: fc.integer({ min: 100, max: 1500 }),
});

test(
  `under ${rounds} rounds of faults with seed ${seed}, nothing acknowledged is lost, doubled or reordered`,
  async () => {
    const { postgres, replicas, down, http, s2s } = await startCluster();
    const hub = replicas[0]!;
    const acknowledged: Record<string, number> = {};
    let isLoading = true;
    /** A peer numbers what it sends, and keeps a window of it under way. */
    const load = async (peer: string, sendWindow: (numbers: number[]) => Promise<unknown>) => {
      for (acknowledged[peer] = 0; isLoading; acknowledged[peer] += 25) {
        await sendWindow(times(25, (index) => acknowledged[peer]! + index));
        await delay(5);
      }
    };

    const loads = [];
    const backoff = { firstMs: 100, maxMs: 1000 };
    for (const n of [1, 2]) {
      const node = await FederationNode.join(hub, `node-${n}`);
      const client = await pairedClient(hub, `client-${n}`, http.port, { backoff });
      const { key } = await hub.ok('POST', '/peers', { id: `engine-${n}`, protocol: 's2s' });
      const engine = new EngineClient({
        port: s2s.port,
        peerId: `engine-${n}`,
        keyId: key.id,
        secret: key.secret,
        backoff,
      });
      afterTest(() => engine.close());
      await engine.connect();
      loads.push(
        load(`client-${n}`, (numbers) =>
          Promise.all(numbers.map((number) => client.sendRule('count', String(number)))),
        ),
        load(`engine-${n}`, (numbers) => Promise.all(numbers.map((number) => engine.push('count', { number })))),
        load(node.id, async (numbers) => {
          const batch = node.batch(numbers.map((number) => node.item({ payload: { number } })));
          for (; ; await delay(100)) {
            const answer = await send('POST', `http://127.0.0.1:${http.port}${SYNC_PATH}`, batch, {
              'x-federation-key': node.key,
            }).catch(() => undefined);
            if (answer?.status === 200)
              return expect(answer.body.details.filter(({ status }: any) => status === 'error')).toEqual([]);
            expect([undefined, 429, 503]).toContain(answer?.status);
          }
        }),
      );
    }
    afterTest(() => (isLoading = false));
    const finished = Promise.all(loads);
    const everyPeerGoesOn = () => {
      const before = { ...acknowledged };
      const goneOn = eventually(
        () => expect(Object.keys(before).filter((peer) => acknowledged[peer]! <= before[peer]! + 25)).toEqual([]),
        60_000,
      );
      return Promise.race([goneOn, finished]);
    };

    for (const { order, victims, freezeMs, calmMs } of fc.sample(fc.noBias(round), { seed, numRuns: rounds })) {
      for (const [index, fault] of order.entries()) {
        await everyPeerGoesOn();
        await delay(calmMs);
        const victim = replicas[victims[index]!]!;
        if (fault === 'kill PostgreSQL') postgres.signal('SIGKILL');
        else if (fault === 'freeze PostgreSQL') {
          postgres.signal('SIGSTOP');
          await delay(freezeMs);
          postgres.signal('SIGCONT');
        } else {
          down.add(victim);
          if (fault === 'kill a replica') await victim.stop('SIGKILL').then(() => victim.restart());
          else {
            // It wakes with frames in its buffers that their senders have long since sent elsewhere.
            victim.run.child.kill('SIGSTOP');
            await delay(200);
            for (const balancer of [http, s2s]) balancer.dropAll();
            await delay(freezeMs);
            victim.run.child.kill('SIGCONT');
          }
          down.delete(victim);
        }
      }
    }
    await everyPeerGoesOn();
    isLoading = false;
    await finished;

    const logged: Record<string, number> = {};
    let page: any = { items: [], nextCursor: '' };
    do {
      page = await eventually(() =>
        hub.ok('GET', `/events?limit=1000${page.nextCursor && `&cursor=${page.nextCursor}`}`),
      );
      for (const { peerId, payload } of page.items) {
        const [number, due] = [Number(payload.number ?? payload), logged[peerId] ?? 0];
        if (number !== due) throw new Error(`The log has ${number} of ${peerId} where ${due} belongs.`);
        logged[peerId] = due + 1;
      }
    } while (page.items.length > 0);
    expect(logged).toEqual(acknowledged);
    process.stderr.write(
      `Seed ${seed}: ${rounds * FAULTS.length} faults, and the log has exactly what was acknowledged: ${JSON.stringify(logged)}\n`,
    );
  },
  120_000 + rounds * 180_000,
);
