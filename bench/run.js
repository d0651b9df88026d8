// npm run bench [-- --quick] [-- NAME...]
import { cpus } from 'node:os';
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { bareIngest, hubIngest } from './federation.js';
import { idleLinks, residentMegabytes } from './idle.js';
import { pageTime, streamLatency } from './reading.js';
import { alternate, reportFigure, reportRatio } from './report.js';
import { jetStreamSender, relayedCommits, s2sSender, singleCommits, yonexusSender } from './senders.js';
import { checkLog, Rig } from './rig.js';

const { values: options, positionals: wanted } = parseArgs({
  options: { quick: { type: 'boolean' } },
  allowPositionals: true,
});
const rounds = options.quick ? 1 : 9;

const sized = (full, quick) => (options.quick ? quick : full);

const BENCHMARKS = {
  async federation(rig) {
    const items = sized(20_000, 400);
    const hub = await rig.hub();
    const [ours, bare] = [await hubIngest(hub), await bareIngest(rig)];
    const [hubRates, bareRates] = await alternate(
      rounds,
      () => ours(items),
      () => bare(items),
    );
    await checkLog(hub, items * (rounds + 1));
    reportRatio('Federation ingest, 100-item batches, 4 peers', '/s', hubRates, ['bare pg', bareRates], {
      atLeast: 0.5,
    });
  },

  async large(rig) {
    const [stored, few, items] = [sized(1_000_000, 8000), sized(10_000, 4000), sized(20_000, 400)];
    const [full, small] = [await rig.hub(), await rig.hub()];
    const [intoFull, intoSmall] = [await hubIngest(full), await hubIngest(small)];
    for (let filled = 0; filled < stored; filled += few) await intoFull(few);
    await intoSmall(few);
    await rig.admin.query('checkpoint');
    for (const [name, filter] of Object.entries({
      unfiltered: {},
      'filtered by peer and type': { peer: 'peer-1', type: 'tower.ack' },
    })) {
      const pages = sized(100, 2);
      const [inFull, inSmall] = await alternate(
        rounds,
        () => pageTime(full, stored, filter, pages),
        () => pageTime(small, few / 2, filter, pages),
      );
      reportRatio(`A page of events, ${name}, with ${stored} stored`, ' ms', inFull, [`with ${few}`, inSmall], {
        atMost: 1.5,
      });
    }
    const [fullRates, emptyRates] = await alternate(
      rounds,
      () => intoFull(items),
      () => intoSmall(items),
    );
    await checkLog(full, stored + items * (rounds + 1));
    reportRatio(`Federation ingest with ${stored} stored`, '/s', fullRates, ['nearly empty', emptyRates], {
      atLeast: 0.8,
    });
  },

  async pipelined(rig) {
    const [count, hub, nats] = [sized(20_000, 400), await rig.hub(), await jetStreamSender(rig)];
    const senders = [await s2sSender(rig, hub), await yonexusSender(rig, hub), ...(nats ? [nats] : [])];
    const [s2s, yonexus, reference] = await alternate(rounds, ...senders.map((send) => () => send(count, 200)));
    await checkLog(hub, 2 * count * (rounds + 1));
    if (!nats) console.log('There is no nats-server on the PATH, so the next two have no reference.');
    for (const [name, rates] of Object.entries({ 'S2S pushes': s2s, 'Yonexus messages with receipts': yonexus })) {
      if (nats) reportRatio(`${name}, 200 in flight`, '/s', rates, ['JetStream', reference], { atLeast: 1 });
      else reportFigure(`${name}, 200 in flight`, '/s', rates);
    }
  },

  async single(rig) {
    const [count, hub] = [sized(1500, 20), await rig.hub()];
    const [ours, bare, relayed] = [await s2sSender(rig, hub), await singleCommits(rig), await relayedCommits(rig)];
    await ours(2 * count, 1);
    await relayed(2 * count);
    const [hubRates, bareRates, relayRates] = await alternate(
      rounds,
      () => ours(count, 1),
      () => bare(count),
      () => relayed(count),
    );
    await checkLog(hub, count * (rounds + 3));
    reportRatio('One S2S push at a time', '/s', hubRates, ['bare pg', bareRates], { atLeast: 0.6 });
    reportFigure(
      'For scale, a server that only commits one row and answers, against bare pg',
      'x',
      relayRates.map((rate, round) => rate / bareRates[round]),
    );
  },

  async stream(rig) {
    const [count, hub] = [sized(2000, 100), await rig.hub()];
    const measure = await streamLatency(rig, hub);
    const [delays] = await alternate(rounds, () => measure(count));
    await checkLog(hub, count * (rounds + 1));
    reportFigure('From acknowledgement to stream reader at 1,000 events a second, p99', ' ms', delays, { atMost: 20 });
  },

  async idle(rig) {
    const count = sized(10_000, 200);
    // The window takes in one round of pings.
    const [ours, bare] = await idleLinks(rig, count, sized(25, 1));
    reportRatio(
      `Memory for each of ${count} idle WebSocket links, one run`,
      ' kB',
      [ours.kilobytes],
      ['bare ws', [bare.kilobytes]],
      { atMost: 2 },
    );
    reportFigure('Share of one core while they idle', '%', [ours.cpuPercent]);
  },

  async start(rig) {
    const { databaseUrl, stop } = await rig.hub();
    await stop();
    const [starts] = await alternate(rounds, () =>
      rig.scoped(async () => {
        const hub = await rig.hub({ DATABASE_URL: databaseUrl });
        await delay(sized(1000, 0));
        return [hub.startSeconds, residentMegabytes(hub)];
      }),
    );
    reportFigure(
      'Start to ready on an existing database',
      ' s',
      starts.map(([seconds]) => seconds),
      { atMost: 2 },
    );
    reportFigure(
      'Idle memory',
      ' MB',
      starts.map(([, megabytes]) => megabytes),
      { atMost: 200 },
    );
  },
};

const unknown = wanted.find((name) => !(name in BENCHMARKS));
if (unknown) throw new Error(`There is no benchmark ${unknown}. Choose from: ${Object.keys(BENCHMARKS).join(', ')}`);

console.log(
  `${cpus().length} x ${cpus()[0].model}, Node ${process.versions.node}; medians of ${rounds}, then lowest to highest`,
);
const rig = await Rig.start();
try {
  for (const name of wanted.length > 0 ? wanted : Object.keys(BENCHMARKS))
    await rig.scoped(() => BENCHMARKS[name](rig));
} finally {
  await rig.stop();
}
