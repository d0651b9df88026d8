// Node spends a large part of the hub's start on finding its five hundred modules, so `serve` loads them as one file.
// It is also what `handfast/server` resolves to, so that plugins get the classes of the running hub.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

// The hub needs only some decorators from these, and loading all the rest would take a sixth of its start. So the bundle
// takes the parts that it uses. They keep their metadata on the classes or globally, where a plugin's own copy finds it.
const IN_PART = /^(@nestjs\/(swagger|mapped-types)|class-validator|validator|libphonenumber-js|es-toolkit)(\/|$)/;
// These keep no state that a plugin could share, and the hub uses a small part of each.
const STATELESS = /^(@noble\/|@scure\/|tslib$)/;

const packages = {
  name: 'packages',
  setup(bundler) {
    bundler.onResolve({ filter: /./ }, async ({ path, kind, importer, resolveDir, pluginData }) => {
      if (pluginData || kind === 'entry-point') return undefined;
      const isRelative = path.startsWith('.');
      if (isRelative && !importer.includes('node_modules')) return undefined;
      if (!isRelative && !IN_PART.test(path) && !STATELESS.test(path)) return { external: true };
      return {
        ...(await bundler.resolve(path, { kind, resolveDir, pluginData: true })),
        sideEffects: false,
        pluginData: undefined,
      };
    });
  },
};

const BUNDLE = 'dist/src/bundle/hub.js';

const { metafile } = await build({
  entryPoints: ['dist/src/server.js'],
  // At the depth of the modules that look for the package's directory.
  outfile: BUNDLE,
  bundle: true,
  plugins: [packages],
  mainFields: ['es2015', 'module', 'main'],
  platform: 'node',
  format: 'esm',
  // Migrations and OpenAPI schemas go by their classes' names.
  keepNames: true,
  metafile: true,
  logLevel: 'warning',
});

// keepNames also renames each arrow function whenever one is made, which slows every event. Only classes need
// it, and a function under `type`, which Swagger knows by its name.
const [before, after] = readFileSync(BUNDLE, 'utf8').split(/(?<=^var __name = \(target, value\) => )/m);
if (after === undefined) throw new Error("esbuild's helper for keepNames has changed.");
const source = `${before}!target.prototype && value !== "type" ? target : ${after}`;
// esbuild leaves non-ASCII characters in regular expressions, and a single one makes V8 keep two bytes for every character.
const escape = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
writeFileSync(BUNDLE, source.replace(/[\u0080-\uffff]/g, escape));

const taken = Object.keys(Object.values(metafile.outputs)[0].inputs).flatMap(
  (file) => /.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? [],
);
const licences = [...new Set(taken)].map((folder) => {
  const file = readdirSync(folder).find((name) => /^licen[cs]e/i.test(name));
  return `${folder.replace(/.*node_modules\//, '')}\n\n${readFileSync(`${folder}/${file}`, 'utf8')}`;
});
writeFileSync('dist/src/bundle/LICENSES.txt', `hub.js holds parts of these packages.\n\n${licences.join('\n\n')}`);
