import { setTimeout as delay } from 'node:timers/promises';
import { engineOf } from './senders.js';

/** Gives a function that pushes 1,000 events a second, and returns the p99 from an ack to its event on the stream, in ms. */
export async function streamLatency(rig, hub) {
  const { push, sign } = await engineOf(rig, hub);
  const stop = new AbortController();
  rig.later(() => stop.abort());
  let arrived;
  await new Promise((onConnect, reject) => {
    (async () => {
      for await (const event of hub.api.events.stream({ signal: stop.signal, onConnect })) arrived(event);
    })().catch(reject);
  });
  return async (count) => {
    const [frames, acks, arrivals] = [sign(count), [], []];
    const all = new Promise((resolve) => (arrived = () => arrivals.push(performance.now()) === count && resolve()));
    for (const start = performance.now(); acks.length < count; await delay(1)) {
      while (acks.length < Math.min(count, performance.now() - start))
        acks.push(push(frames[acks.length]).then(() => performance.now()));
    }
    await all;
    const delays = (await Promise.all(acks)).map((ackedAt, index) => arrivals[index] - ackedAt);
    return delays.sort((a, b) => a - b)[Math.floor(count * 0.99)];
  };
}

/** The mean time for a page of 100, in ms, over positions spread through the log. */
export async function pageTime(hub, stored, filter, pages) {
  const log = (await hub.api.events.list({ limit: 1 })).nextCursor.split('-')[0];
  const start = performance.now();
  for (let page = 0; page < pages; page++) {
    const { items } = await hub.api.events.list({
      ...filter,
      limit: 100,
      cursor: `${log}-${Math.floor((0.8 * stored * page) / pages)}`,
    });
    if (items.length !== 100) throw new Error(`A page had ${items.length} events.`);
  }
  return (performance.now() - start) / pages;
}
