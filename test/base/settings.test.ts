import { readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { SETTINGS_GROUPS } from '../../src/app.module.js';
import { loadEnvironment, parseEnvFile } from '../../src/config/env-file.js';
import { envExample, settingsPage } from '../../src/config/reference.js';
import { checkSettings, unknownSettings } from '../../src/config/settings-group.js';
import { tempDirectory } from '../support/clean-up.js';

const CLEAN = 'HANDFAST_PORT=9000\nHANDFAST_DATA_DIR=/srv/héllo\n';

function load(content: string | Buffer, processEnv = {}) {
  const directory = tempDirectory();
  writeFileSync(path.join(directory, '.env'), content);
  return loadEnvironment(directory, processEnv);
}

test.each<[string, string | Buffer]>([
  ['a BOM', `\ufeff${CLEAN}`],
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['CR', CLEAN.replaceAll('\n', '\r')],
  ['UTF-16LE', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
  ['UTF-16BE', Buffer.from(`\ufeff${CLEAN}`, 'utf16le').swap16()],
  ['UTF-16 without a BOM', Buffer.from(CLEAN, 'utf16le')],
  ['quotes', `HANDFAST_PORT="9000"\nHANDFAST_DATA_DIR='/srv/héllo'`],
  ['export', CLEAN.replaceAll('HANDFAST', 'export HANDFAST')],
  ['stray spaces', '\n  HANDFAST_PORT = 9000 \t\n\n\tHANDFAST_DATA_DIR=\u00a0" /srv/héllo "  '],
  [
    'comments and empty values',
    `# it's a "comment\nDATABASE_URL=\nHANDFAST_PORT=9000 # why\nHANDFAST_DATA_DIR=/srv/héllo`,
  ],
])('a .env with %s reads like a clean one', (_, content) => {
  expect(load(content)).toEqual({ env: { HANDFAST_PORT: '9000', HANDFAST_DATA_DIR: '/srv/héllo' }, problems: [] });
});

test('what cannot be read is reported by line, without its text', () => {
  const { problems } = parseEnvFile(Buffer.from('A=1\nHANDFAST_ADMIN_TOKEN hunter2\nB=“x”\nC="open\n'));
  expect(problems).toEqual([
    'line 2 is not NAME=value',
    expect.stringContaining('line 3 has curly'),
    expect.stringContaining('line 4 opens a quote'),
  ]);
  expect(load('TOKEN=abc#def').problems).toEqual([expect.stringContaining('line 1 has a #')]);
  expect(load(Buffer.from('A=h\xe9llo', 'latin1')).problems).toEqual(['.env is not valid UTF-8; save it as UTF-8']);
});

test('the environment wins over the file', () => {
  expect(load(CLEAN, { HANDFAST_PORT: '9001' }).env.HANDFAST_PORT).toBe('9001');
});

test('all bad settings are listed at once, and secret ones are not echoed', () => {
  const env = {
    HANDFAST_PORT: '80a',
    HANDFAST_MASTER_KEY: 'hunter2',
    DATABASE_URL: 'mysql://u:hunter2@h',
    HANDFAST_TRUSTED_PROXIES: '10.0.0.0/33',
    FEDERATION_KEY: 'hunter2',
  };
  const check = () => checkSettings(SETTINGS_GROUPS, env, ['.env line 2 is not NAME=value']);
  for (const expected of [...Object.keys(env), '"80a"', 'line 2']) expect(check).toThrow(expected);
  expect(check).not.toThrow('hunter2');
  expect(unknownSettings(SETTINGS_GROUPS, { ...env, HANDFAST_PROT: '1', PATH: '/bin' })).toEqual(['HANDFAST_PROT']);
});

test('every default is a valid value', () => {
  const defaults = SETTINGS_GROUPS.flatMap(({ fields }) =>
    Object.values(fields).map(({ name, defaultText }) => [name, defaultText]),
  );
  expect(() => checkSettings(SETTINGS_GROUPS, Object.fromEntries(defaults))).not.toThrow();
});

test('.env.example and the settings page are in step with the schema (npm run docs:settings)', () => {
  expect(readFileSync('.env.example', 'utf8')).toBe(envExample(SETTINGS_GROUPS));
  expect(readFileSync('docs/settings.md', 'utf8')).toBe(settingsPage(SETTINGS_GROUPS));
});
