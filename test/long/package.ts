/** Installs the package into empty folders, from a tarball and from git, and uses it as a stranger would. */
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { scratchFolder } from '../support/cli.js';

const root = fileURLToPath(new URL('../../..', import.meta.url));
const exec = (cwd, program, ...args) =>
  execFileSync(program, args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] });

/** With the examples, this touches every subpath. */
const TYPED = `
import { connect, Runtime, type Behaviour } from 'chopchop/actors';
import { encodePayment } from 'chopchop/apps';

type Ping = { type: 'ping' };
type Pong = { type: 'pong' };
declare const player: Behaviour<Ping, Ping | Pong>;
const actor = new Runtime('node').spawn(player);
connect(actor.emits('ping'), actor);
// @ts-expect-error The mailbox takes no pong.
connect(actor.emits('pong'), actor);
// @ts-expect-error An amount is a number.
encodePayment({ recipient: 1, amount: '1' });
`;

function checkCitedExamples(installed) {
  const pages = ['README.md', ...readdirSync(join(installed, 'docs')).map((page) => `docs/${page}`)];
  const text = pages
    .filter((page) => page.endsWith('.md'))
    .map((page) => readFileSync(join(installed, page), 'utf8'));
  const cited = new Set(text.join('\n').match(/(dist\/)?examples\/[\w.-]+\.[jt]s/g));
  assert.ok(cited.size > 0);
  assert.deepEqual(
    [...cited].filter((example) => !existsSync(join(installed, example))),
    [],
  );
}

const packed = scratchFolder();
const tarball = join(packed, exec(root, 'npm', 'pack', '--silent', '--pack-destination', packed).trim());
for (const source of [tarball, `git+${pathToFileURL(root)}`]) {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  exec(
    folder,
    'npm',
    'install',
    '--loglevel=error',
    '--prefer-offline',
    source,
    '@types/node@20',
    'mocha@12',
    '@types/mocha@10',
  );
  assert.match(exec(folder, join(folder, 'node_modules/.bin/chopchop'), 'demo'), /All 4 servers agree/);

  const installed = join(folder, 'node_modules/chopchop');
  checkCitedExamples(installed);
  cpSync(join(installed, 'examples'), folder, { recursive: true });
  writeFileSync(join(folder, 'typed.ts'), TYPED);
  writeFileSync(
    join(folder, 'tsconfig.json'),
    JSON.stringify({
      compilerOptions: { strict: true, module: 'nodenext', target: 'es2023', types: ['node'] },
    }),
  );
  execFileSync(join(root, 'node_modules/.bin/tsc'), { cwd: folder, stdio: 'inherit' });
  assert.match(exec(folder, process.execPath, 'hello.js'), /^true$/m);
  assert.match(exec(folder, join(folder, 'node_modules/.bin/mocha'), 'batcher.test.js'), /\d passing/);
  console.log(
    `Installed from ${source === tarball ? 'a tarball' : 'git'}: the cited examples are there, some of them and the demo run, and strict TypeScript compiles`,
  );
}
