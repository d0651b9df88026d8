// Runs Jest in a network namespace that has only loopback, where this machine allows one. iroh looks for a router to
// map a port on and mDNS speaks to the whole network, so their tests run only there.
import { spawnSync } from 'node:child_process';

// Each hub that a test starts leaves much garbage, and runs most of its code only a few times. So the heap starts large,
// and V8 neither spreads its collecting over threads, for which there is no free core, nor hurries to optimise.
const V8_FLAGS = [
  '--min-semi-space-size=64',
  '--max-semi-space-size=64',
  '--initial-old-space-size=600',
  '--single-threaded-gc',
  '--no-flush-bytecode',
  '--interrupt-budget=1000000',
];
const jest = [process.execPath, ...V8_FLAGS, 'node_modules/jest/bin/jest.js', ...process.argv.slice(2)];

function isolation() {
  // A database of the user's own might not be reachable from inside.
  if (process.platform !== 'linux' || process.env.TEST_DATABASE_URL) return [];
  const asUser = process.getuid() === 0 ? [] : ['--map-current-user', '--keep-caps'];
  const prefix = [
    'unshare',
    '--net',
    ...asUser,
    'sh',
    '-c',
    'PATH="$PATH:/usr/sbin:/sbin" ip -batch - <<END && exec "$@"\nlink set lo up multicast on\nroute add 224.0.0.0/4 dev lo src 127.0.0.1\nEND',
    'sh',
  ];
  return spawnSync(prefix[0], [...prefix.slice(1), 'true']).status === 0 ? prefix : [];
}

const [command, ...args] = [...isolation(), ...jest];
process.exit(spawnSync(command, args, { stdio: 'inherit' }).status ?? 1);
