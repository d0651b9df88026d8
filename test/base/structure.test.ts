import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';

test('no source file imports itself through others, not even for a type', () => {
  const files = readdirSync('src', { recursive: true, encoding: 'utf8' }).filter((file) => file.endsWith('.ts'));
  const importsOf = (file: string) =>
    [...readFileSync(`src/${file}`, 'utf8').matchAll(/(?:from |import\()'(\.[^']+)\.js'/g)]
      .map(([, target]) => `${path.join(path.dirname(file), target!)}.ts`)
      .filter((target) => files.includes(target));
  const [visited, cycles] = [new Set<string>(), [] as string[]];
  const visit = (file: string, trail: string[]) => {
    if (trail.includes(file)) cycles.push([...trail.slice(trail.indexOf(file)), file].join(' > '));
    if (visited.has(file)) return;
    visited.add(file);
    for (const target of importsOf(file)) visit(target, [...trail, file]);
  };
  visit('main.ts', []);
  expect(visited.size).toBeGreaterThan(300);
  for (const file of files) visit(file, []);
  expect(cycles).toEqual([]);
});

const SQL_CASES: [file: string, code: string, allowed: boolean][] = [
  ['peers/a.service', "const text = 'select id from peers';", false],
  ['peers/a.service', 'const text = `update ${table} set a = 1`;', false],
  ['peers/a.service', 'database.rows(STATEMENT);', false],
  ['peers/a.service', 'transaction.manager.find(Peer);', false],
  ['peers/a.service', 'const use = ({ manager }) => manager;', false],
  ['peers/a.service', "import { In } from 'typeorm';", false],
  ['peers/a.service', "const text = 'update peers p set a = 1';", false],
  ['peers/a.service', "import { deleteSome } from '../database/steps.js';", false],
  ['peers/a.service', "import * as steps from '../database/steps.js';", false],
  ['peers/a.service', "import { chunksOf } from '../database/steps.js';", true],
  ['peers/a.service', "const help = 'update a peer';", true],
  ['peers/a.entity', "import { Column } from 'typeorm';", true],
  ['peers/a.repository', "database.rows('select id from peers');", true],
  ['database/a', "database.rows('select id from peers');", true],
  ['maintenance/a', "database.rows('select id from peers');", true],
];

test('the SQL rule keeps queries inside repositories', () => {
  const script = `
    import { Linter } from 'eslint';
    import { sqlRule } from './scripts/sql-rule.js';
    const config = { plugins: { own: { rules: { sqlRule } } }, rules: { 'own/sqlRule': 2 } };
    const passes = (file, code) => new Linter().verify(code, config, process.cwd() + '/src/' + file + '.js').length === 0;
    console.log(JSON.stringify(${JSON.stringify(SQL_CASES)}.map(([file, code]) => [file, code, passes(file, code)])));`;
  const { stdout } = spawnSync(process.execPath, ['--input-type=module', '-e', script], { encoding: 'utf8' });
  expect(JSON.parse(stdout)).toEqual(SQL_CASES);
});
