// Starts a built `handfast` command on a throwaway embedded database, asks it for its status, and stops it.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import path from 'node:path';
import { createInterface } from 'node:readline';

const bin = path.resolve(process.argv[2]);
const dataDir = mkdtempSync('/tmp/handfast-start-');
const options = {
  cwd: dataDir,
  env: { PATH: process.env.PATH, HANDFAST_DATA_DIR: dataDir, HANDFAST_PORT: '0', HANDFAST_S2S_PORT: '0' },
};
const hub = spawn(bin, ['serve'], { ...options, stdio: ['ignore', 'pipe', 'inherit'], timeout: 60_000 });
const exit = once(hub, 'exit');
try {
  const url = await new Promise((resolve, reject) => {
    createInterface(hub.stdout).on('line', (line) => {
      const ready = /ready at (\S+)/.exec(JSON.parse(line).msg);
      if (ready) resolve(ready[1]);
    });
    exit.then(() => reject(new Error('The hub exited before it was ready.')));
  });
  assert.equal((await fetch(`${url}/readyz`)).status, 200);
  const [, script] = /src="\.(\/assets\/[^"]+)"/.exec(await (await fetch(url)).text());
  assert.equal((await fetch(url + script)).status, 200);
  assert.equal(JSON.parse(execFileSync(bin, ['status', '--json', '--url', url], options)).database, 'embedded');
} finally {
  hub.kill();
  await exit;
  rmSync(dataDir, { recursive: true, force: true });
}
assert.equal(hub.exitCode, 0);
console.log('The built command starts, answers, serves its console and stops.');
