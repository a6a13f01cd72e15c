/**
 * Installs the committed package into empty folders by the README's commands, with each package manager, and uses
 * it as a stranger would. Needs root, to become a user who cannot write to the install.
 */
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import {
  chmodSync,
  chownSync,
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { scratchFolder } from '../support/cli.js';
import { installTools } from '../support/tools.js';

const root = fileURLToPath(new URL('../../..', import.meta.url));
const NOBODY = 65_534;
const NO_COMPILER = { CC: '/no/compiler' };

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

/** An empty project, and a shell in it that finds these programs first. */
function newProject(programs) {
  const [folder, bin, cache] = [scratchFolder(), scratchFolder(), scratchFolder()];
  for (const path of [dirname(folder), folder, bin]) chmodSync(path, 0o755);
  for (const [name, path] of Object.entries(programs)) symlinkSync(path, join(bin, name));
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  // `npm run` exports its own settings, which would reach the npm under test.
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^npm_(config_(local_prefix|user_agent)|execpath|node_execpath)$/.test(name),
  );
  const own = {
    PATH: `${bin}:${process.env.PATH}`,
    XDG_CACHE_HOME: cache,
    npm_config_prefer_offline: 'true',
  };
  const shell = (script, env = {}, options = {}) =>
    promisify(execFile)('sh', ['-ec', script], {
      cwd: folder,
      env: { ...Object.fromEntries(inherited), ...own, ...env },
      timeout: 600_000,
      ...options,
    }).catch((error) => assert.fail(`${error.message}\n${error.stdout}`));
  return { folder, cache, shell, installed: join(folder, 'node_modules/chopchop') };
}

async function install(manager, programs) {
  const project = newProject(programs);
  const readme = readFileSync(join(root, 'README.md'), 'utf8');
  const [command] = new RegExp(`^${manager} .*git\\+URL.*$`, 'm').exec(readme);
  await project.shell(command.replace('git+URL', `git+${pathToFileURL(root)}`));
  return project;
}

const warningIn = (stderr) => /^.*summing keys with blst.*$/m.exec(stderr)?.[0];

/** Runs a cluster of processes, which must all have the kernel. */
async function demo({ shell }, env, options = {}) {
  const { stdout, stderr } = await shell('node_modules/.bin/chopchop demo', env, options);
  assert.match(stdout, /All 4 servers agree/);
  assert.equal(warningIn(stderr), undefined);
}

/** Runs a cluster in one process, and gives its warning if it had no kernel. */
async function helloWithoutCompiler({ shell }) {
  const { stdout, stderr } = await shell('node node_modules/chopchop/dist/examples/hello.js', NO_COMPILER);
  assert.match(stdout, /^true$/m);
  return warningIn(stderr);
}

async function checkAsLibrary({ folder, installed, shell }) {
  checkCitedExamples(installed);
  assert.ok(existsSync(join(installed, 'monitoring/alerts.yml')));
  await shell('npm install --allow-git=root @types/node@20 mocha@12 @types/mocha@10');
  cpSync(join(installed, 'examples'), folder, { recursive: true });
  writeFileSync(join(folder, 'typed.ts'), TYPED);
  const compilerOptions = { strict: true, module: 'nodenext', target: 'es2023', types: ['node'] };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  await shell('"$TSC"', { TSC: join(root, 'node_modules/.bin/tsc') });
  assert.match((await shell('node hello.js')).stdout, /^true$/m);
  assert.match((await shell('node_modules/.bin/mocha batcher.test.js')).stdout, /\d passing/);
  console.log('The cited examples are there, some of them run, and strict TypeScript compiles');
}

/** As if the tarball had been packed on another system. */
async function checkWithoutPrebuiltKernel(project) {
  const { installed, shell, cache } = project;
  rmSync(join(installed, 'build'), { recursive: true });
  chownSync(cache, NOBODY, NOBODY);
  await demo(project, {}, { uid: NOBODY, gid: NOBODY });
  assert.equal(readdirSync(join(cache, 'chopchop')).length, 1);
  console.log('Nodes that start at once on a read-only install build the kernel');

  const [advice] = /node ".*build-kernel\.js"/.exec(await helloWithoutCompiler(project));
  await shell(advice);
  assert.equal(await helloWithoutCompiler(project), undefined);
  console.log('Without a compiler they run and warn, and the advice works');
}

assert.equal(process.getuid?.(), 0, 'Becoming another user takes root.');
const tools = installTools();
const npmOf = (folder) => join(folder, 'bin/npm-cli.js');
const node = join(tools.maintainedNode, 'bin/node');
const CASES = {
  'current npm': async () => {
    const project = await install('npm', { node, npm: npmOf(tools.currentNpm) });
    assert.equal(await helloWithoutCompiler(project), undefined);
  },
  'the npm of Node 20': async () => {
    const project = await install('npm', { npm: npmOf(tools.npmOfNode20) });
    await demo(project, NO_COMPILER);
    await checkAsLibrary(project);
  },
  pnpm: async () => {
    const project = await install('pnpm', { npm: npmOf(tools.npmOfNode20), pnpm: join(tools.pnpm, 'pnpm') });
    // What the command settled must hold for the project's next install too.
    await project.shell('rm -r node_modules; pnpm install');
    assert.equal(await helloWithoutCompiler(project), undefined);
    await checkWithoutPrebuiltKernel(project);
  },
};
// All end before a failure is thrown, so that none is left running.
const outcomes = await Promise.allSettled(
  Object.entries(CASES).map(async ([name, check]) => {
    await check();
    console.log(`Installed with ${name}: a cluster runs on the native kernel`);
  }),
);
const failures = outcomes.filter(({ status }) => status === 'rejected').map(({ reason }) => reason);
if (failures.length > 0) throw new AggregateError(failures);
