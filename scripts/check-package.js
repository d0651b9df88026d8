// Installs the package outside the checkout, and checks its command, console and client. With --git, from this clone's HEAD.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';

const root = path.resolve(import.meta.dirname, '..');
const directory = mkdtempSync('/tmp/handfast-package-');
const run = (command, args, cwd = directory) =>
  execFileSync(command, args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] }).trim();

const PROGRAM = `import { EngineClient, HubClient, YonexusClient, type PeerDocument } from 'handfast/client';
export const peer = (): Promise<PeerDocument> => new HubClient({ url: '', token: '' }).peers.get('a');
// @ts-expect-error Without real types this line would pass.
export const wrong = () => new YonexusClient({ identifier: 1 });
console.log(EngineClient.name);
`;

try {
  // Under root, the embedded database runs as another account.
  chmodSync(directory, 0o755);
  const source = process.argv.includes('--git')
    ? `git+file://${root}`
    : `./${run('npm', ['pack', '--silent', '--pack-destination', directory], root)}`;
  writeFileSync(path.join(directory, 'package.json'), '{"type":"module"}');
  run('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', '--loglevel=error', source]);
  console.log(run(process.execPath, [path.join(root, 'scripts/check-start.js'), 'node_modules/.bin/handfast']));

  writeFileSync(path.join(directory, 'program.ts'), PROGRAM);
  const options = [
    '--strict',
    '--module',
    'nodenext',
    '--target',
    'es2023',
    '--types',
    'node',
    '--typeRoots',
    path.join(root, 'node_modules/@types'),
  ];
  run(path.join(root, 'node_modules/.bin/tsc'), [...options, 'program.ts']);
  assert.equal(run(process.execPath, ['program.js']), 'EngineClient');
  console.log('handfast/client loads, with its types.');
} catch (error) {
  console.error(error.stdout ?? '');
  throw error;
} finally {
  rmSync(directory, { recursive: true, force: true });
}
