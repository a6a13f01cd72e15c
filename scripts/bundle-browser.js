// Makes one module of `chopchop/browser`, so that no user's bundler needs to be told of anything. Run it after tsc.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const dist = (path) => join(root, 'dist', path);
const standIn = (file) => dist(`browser/stand-ins/${file}`);

/** What a page gets in place of each module. */
const STAND_INS = {
  [dist('protocol/crypto.js')]: standIn('crypto.js'),
  [dist('protocol/column-calls.js')]: standIn('column-calls.js'),
  [dist('protocol/pair-hasher.js')]: standIn('pair-hasher.js'),
  [dist('transport/websocket/key-exchange.js')]: standIn('key-exchange.js'),
  avsc: standIn('avro.js'),
  assert: standIn('assert.cjs'),
  crypto: standIn('node-crypto.js'),
  'node:crypto': standIn('node-crypto.js'),
  'node:buffer': standIn('node-buffer.js'),
};
const BUNDLED = /^(@noble\/|buffer\/|(idb|nact|rxjs|zod)$)/;

/** Our other modules may import what only Node has, as long as the client's code uses none of it. */
function resolveImport({ path, importer }) {
  const isRelative = path.startsWith('.');
  const target = isRelative ? resolve(dirname(importer), path) : path;
  if (STAND_INS[target]) return { path: STAND_INS[target], sideEffects: false };
  if (!importer.startsWith(dist('')) || BUNDLED.test(path)) return undefined;
  return { path: target, external: !isRelative, sideEffects: false };
}

const outfile = dist('browser/chopchop.js');
const { metafile } = await build({
  entryPoints: [dist('browser/index.js')],
  outfile,
  absWorkingDir: root,
  bundle: true,
  format: 'esm',
  target: 'es2022',
  minify: true,
  metafile: true,
  legalComments: 'none',
  banner: {
    js: '/*! chopchop, under the MIT licence. LICENSES.txt has those of the libraries in this file. */',
  },
  define: { 'globalThis.__zod_globalConfig': 'zodSettings' },
  inject: [standIn('globals.js')],
  plugins: [{ name: 'stand-ins', setup: (bundler) => bundler.onResolve({ filter: /./ }, resolveImport) }],
});

const [{ imports, inputs }] = Object.values(metafile.outputs);
if (imports.length > 0)
  throw new Error(
    `The browser's client uses ${imports.map(({ path }) => path).join(', ')}, which a page lacks.`,
  );

const libraries = new Set(
  Object.keys(inputs).flatMap((file) => /.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []),
);
const licences = [...libraries].sort().map((folder) => {
  const file = readdirSync(resolve(root, folder)).find((name) => /^licen[cs]e/i.test(name));
  return `${folder.replace(/.*node_modules\//, '')}\n\n${readFileSync(resolve(root, folder, file), 'utf8')}`;
});
writeFileSync(dist('browser/LICENSES.txt'), licences.join('\n\n\n'));
