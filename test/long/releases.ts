/** Builds each release from the git history, and holds this build to what it promised: `npm run check:releases`. */
import assert from 'node:assert/strict';
import { execFile, execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { program } from '../../cli/program.js';
import { EXECUTABLE } from '../../cli/process-cluster.js';
import { freeBasePort } from '../services/support.js';
import { agreedLog, eventually, jsonLines, scratchFolder, start } from '../support/cli.js';
import { writeFiles } from '../support/own-project.js';

/** The commit of each release. */
const RELEASES = ['9a9321d'];
const root = fileURLToPath(new URL('../../..', import.meta.url));
const TSC = join(root, 'node_modules/typescript/bin/tsc');
const node = (cwd, ...args) =>
  promisify(execFile)(process.execPath, args, { cwd, timeout: 300_000 }).catch((error) =>
    assert.fail(`${error.message}\n${error.stdout}`),
  );

/** With today's libraries, which are within the ranges that it asks for. */
async function build(commit) {
  const folder = scratchFolder();
  execFileSync('tar', ['-x', '-C', folder], {
    input: execFileSync('git', ['archive', commit], { cwd: root, maxBuffer: 2 ** 28 }),
  });
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));
  await Promise.all([node(folder, TSC, '--noCheck'), node(folder, 'scripts/build-kernel.js')]);
  return folder;
}

/** A project of the release's examples, and of a file that imports every name that it exported, on this build. */
async function checkPrograms(release) {
  const project = scratchFolder();
  cpSync(join(release, 'examples'), project, { recursive: true });
  const examples = readdirSync(project).map((file) => file.replace(/ts$/, 'js'));
  const { exports } = JSON.parse(readFileSync(join(release, 'package.json'), 'utf8'));
  const imports = Object.entries(exports)
    .filter(([, { types }]) => types)
    .map(([subpath, { types }], i) => {
      const lists = readFileSync(join(release, types), 'utf8').matchAll(/^export (type )?\{([^}]*)\}/gm);
      const declared = readFileSync(join(release, types), 'utf8').matchAll(
        /^export declare (?:function|const|class) (\w+)/gm,
      );
      const names = [
        ...[...lists].flatMap(([, type = '', list]) =>
          list
            .split(',')
            .filter((name) => name.trim())
            .map((name) => type + name.trim()),
        ),
        ...[...declared].map(([, name]) => name),
      ];
      assert.ok(names.length > 0, subpath);
      return [`names-${i}.ts`, `export { ${names.join(', ')} } from 'chopchop${subpath.slice(1)}';`];
    });
  const compilerOptions = {
    strict: true,
    module: 'nodenext',
    target: 'es2023',
    types: ['node'],
    skipLibCheck: true,
  };
  writeFiles(project, {
    'package.json': '{ "type": "module" }',
    'tsconfig.json': JSON.stringify({ compilerOptions }),
    ...Object.fromEntries(imports),
  });
  mkdirSync(join(project, 'node_modules'));
  symlinkSync(root, join(project, 'node_modules/chopchop'));
  for (const library of ['@types', 'rxjs'])
    symlinkSync(join(root, 'node_modules', library), join(project, 'node_modules', library));
  await node(project, TSC);
  for (const file of [...examples, ...imports.map(([name]) => name.replace(/ts$/, 'js'))])
    await node(project, file);
  console.log(`Its ${examples.length} examples compile and run, and all its exports are there`);
}

async function checkFlags(release) {
  const spellings = (command, path = '') => [
    path,
    ...command.options.map(({ long }) => `${path} ${long}`),
    ...command.commands.flatMap((inner) => spellings(inner, `${path} ${inner.name()}`)),
  ];
  const before = spellings(
    (await import(pathToFileURL(join(release, 'dist/cli/program.js')).href)).program(),
  );
  assert.deepEqual(
    before.filter((spelling) => !spellings(program()).includes(spelling)),
    [],
  );
  console.log(`Its ${before.length} commands and flags are there`);
}

/** One build's command line, on the cluster in a folder. */
function commandsOf(executable, folder) {
  const run = async (...args) => {
    const { child, done } = start(args, [], executable);
    child.stdin.end();
    return done;
  };
  const succeed = async (...args) => {
    const { status, stdout, stderr } = await run(...args);
    assert.equal(status, 0, stderr);
    return stdout;
  };
  const at = ['--cluster', join(folder, 'net/cluster.json')];
  const as = (name) => [...at, '--identity', join(folder, `${name}.json`)];
  return {
    run,
    succeed,
    at,
    as,
    init: async (ordering) =>
      succeed(
        'init',
        join(folder, 'net'),
        '--ordering',
        ordering,
        '--app',
        'payments',
        '--checkpoint-bytes',
        20_000,
        '--base-port',
        await freeBasePort(),
      ),
    pay: (name, recipient, amount) => succeed('payments', 'pay', recipient, amount, ...as(name)),
    async whileUp(use, signal) {
      const names = readdirSync(join(folder, 'net')).filter((name) => /^(server|broker)-/.test(name));
      const nodes = names.map((name) =>
        start([name.split('-')[0], join(folder, 'net', name), '--workers', 1], [], executable),
      );
      try {
        await Promise.all(
          nodes.map(({ printed }) => printed('stderr', (text) => text.includes('"Running"'))),
        );
        await use();
      } finally {
        for (const { child } of nodes) child.kill(signal);
        await Promise.all(nodes.map(({ done }) => done));
      }
    },
  };
}

/** The release's clients and readers do their work, and see what this build's do. */
async function checkServed(old, now, folder, receipts) {
  receipts.push(
    await now.pay('bob', 0, 3),
    await old.pay('alice', 1, 20),
    await now.pay('alice', 1, 100),
    await old.pay('carol', 1, 1),
  );
  const { height } = jsonLines(receipts.at(-1))[0];
  const log = await agreedLog(now.at[1], height);
  assert.equal(log.length, receipts.length);
  assert.deepEqual(jsonLines(await old.succeed('log', ...old.at)), log);
  const statuses = JSON.parse(await old.succeed('status', ...old.at, '--json')).servers;
  assert.deepEqual(
    statuses.map((status) => [status.up, status.height]),
    Array(4).fill([true, height]),
  );
  const [before, after] = await Promise.all(
    [old, now].map(({ succeed }) => succeed('payments', 'balance', 1, ...now.at)),
  );
  assert.equal(JSON.parse(before).balance, JSON.parse(after).balance);
  writeFileSync(join(folder, 'receipts.jsonl'), receipts.join(''));
  await now.succeed('verify', ...now.at, join(folder, 'receipts.jsonl'));
  return JSON.parse(after).balance;
}

function bothBuilds(release) {
  const folder = scratchFolder();
  return [commandsOf(join(release, 'dist/cli/main.js'), folder), commandsOf(EXECUTABLE, folder), folder];
}

/** The release makes a cluster and is killed. This build goes on from its folders. */
async function checkUpgrade(release, ordering) {
  const [[old, now, folder], receipts] = [bothBuilds(release), []];
  let balance;
  await old.init(ordering);
  await old.whileUp(async () => {
    receipts.push(await old.pay('alice', 0, 1), await old.pay('bob', 0, 7), await old.pay('alice', 1, 50));
    await eventually(
      async () => jsonLines(await old.succeed('log', ...old.at)).length === 3,
      'server 0 had all three',
    );
    ({ balance } = JSON.parse(await old.succeed('payments', 'balance', 1, ...old.at)));
  }, 'SIGKILL');
  await now.whileUp(async () => assert.equal(await checkServed(old, now, folder, receipts), balance + 118));
  console.log(
    `Its cluster on ${ordering} goes on under this build, with its data, identities, receipts, clients and readers`,
  );
}

/** A cluster that this build makes serves the release's clients until it is changed. */
async function checkNewCluster(release) {
  const [old, now, folder] = bothBuilds(release);
  await now.init('bullshark');
  await now.whileUp(async () => {
    await checkServed(old, now, folder, [await old.pay('alice', 0, 1)]);
    const [first, change] = ['first.json', 'change.json'].map((file) => join(folder, file));
    cpSync(now.at[1], first);
    writeFileSync(change, await now.succeed('change', 'propose', ...now.at, '--ordering', 'bftsmart'));
    const approvals = [0, 1, 2].map((server) => join(folder, `yes-${server}.json`));
    for (const [server, file] of approvals.entries())
      writeFileSync(
        file,
        await now.succeed('change', 'approve', change, '--node', join(folder, `net/server-${server}`)),
      );
    await now.succeed('change', 'submit', ...now.at, change, ...approvals);
    await now.pay('bob', 0, 1);
    const { status, stderr } = await old.run(
      'send',
      '--cluster',
      first,
      '--identity',
      join(folder, 'alice.json'),
      '--timeout',
      3,
      'late',
    );
    assert.deepEqual([status, /protocol version 2/.test(stderr)], [1, true], stderr);
  });
  console.log(
    'A new cluster on bullshark serves its clients and readers, and after a change refuses them for their version',
  );
}

for (const commit of RELEASES) {
  if (spawnSync('git', ['cat-file', '-e', commit], { cwd: root }).status !== 0) {
    console.log(`This copy lacks the history of ${commit}, so that release is not checked. Fetch all of it.`);
    continue;
  }
  console.log(`The release ${commit}:`);
  const release = await build(commit);
  await checkFlags(release);
  await checkPrograms(release);
  for (const ordering of ['bftsmart', 'hotstuff']) await checkUpgrade(release, ordering);
  await checkNewCluster(release);
}
