// npm run bench [-- --quick] [-- NAME...]
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { bareIngest, hubIngest } from './federation.js';
import { alternate, reportRatio } from './report.js';
import { checkLog, Rig } from './rig.js';

const { values: options, positionals: wanted } = parseArgs({
  options: { quick: { type: 'boolean' } },
  allowPositionals: true,
});
const rounds = options.quick ? 1 : 5;

const BENCHMARKS = {
  async federation(rig) {
    const items = options.quick ? 400 : 20_000;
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
