// Finding and building the addon. test/long/package.ts does the same with a real compiler and real installs.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { chownSync, cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { scratchFolder } from '../support/cli.js';

const root = fileURLToPath(new URL('../../..', import.meta.url));

/** A package with no addon, and a compiler that counts its builds and hands over the real one. */
function installed() {
  const folder = scratchFolder();
  const at = (...path) => join(folder, ...path);
  for (const part of [
    'package.json',
    'kernel',
    'scripts',
    'dist/protocol/kernel.js',
    'dist/protocol/errors.js',
  ])
    cpSync(join(root, part), at(part), { recursive: true });
  mkdirSync(at('tmp'));
  writeFileSync(at('builds'), '');
  writeFileSync(
    at('cc'),
    `#!/bin/sh\nfor output; do :; done\ncp "${root}/build/key-sum.node" "$output"\n` +
      `case " $* " in *" -c "*) ;; *) printf x >> "${at('builds')}";; esac`,
    { mode: 0o755 },
  );
  writeFileSync(
    at('server.js'),
    `import { isMainThread, Worker } from 'node:worker_threads';
     import { loadKernel } from './dist/protocol/kernel.js';
     console.log(typeof loadKernel().portable);
     if (isMainThread) new Worker(new URL(import.meta.url));`,
  );
  writeFileSync(
    at('client.js'),
    `import { systemCalls } from './dist/protocol/kernel.js'; console.log(!!systemCalls('portable'));`,
  );
  const own = { CC: at('cc'), XDG_CACHE_HOME: at('cache'), TMPDIR: at('tmp') };
  const run = async (file, env = {}) =>
    (await promisify(execFile)(process.execPath, [at(file)], { env: { ...process.env, ...own, ...env } }))
      .stdout;
  return {
    at,
    run,
    start: async (env) => assert.equal(await run('server.js', env), 'function\n'.repeat(2)),
    builds: () => readFileSync(at('builds'), 'utf8').length,
  };
}

describe('A package with no kernel', () => {
  it('builds one at its first start, also for clients, and again when the sources change', async () => {
    const { at, run, start, builds } = installed();
    assert.equal(await run('client.js'), 'false\n');
    await start();
    await start();
    assert.equal(await run('client.js'), 'true\n');
    assert.equal(builds(), 1);
    assert.ok(!existsSync(at('build')));
    writeFileSync(at('kernel', 'kernel.h'), '/* Newer. */', { flag: 'a' });
    await start();
    assert.equal(builds(), 2);
  });

  it("builds past another system's addon, and past a damaged cache", async () => {
    const { at, start, builds } = installed();
    mkdirSync(at('build'));
    writeFileSync(at('build', 'key-sum.node'), 'For another system.');
    await start();
    writeFileSync(at('cache/chopchop', readdirSync(at('cache/chopchop'))[0]), '');
    await start();
    assert.equal(builds(), 2);
  });

  it('builds once a process where it can have no cache, and leaves nothing', async () => {
    const { at, start, builds } = installed();
    await start({ XDG_CACHE_HOME: at('package.json') });
    assert.equal(builds(), 1);
    assert.deepEqual(readdirSync(at('tmp')), []);
  });

  it("loads nothing from another user's cache", async function () {
    if (process.getuid?.() !== 0) this.skip();
    const { at, run, start } = installed();
    await start();
    chownSync(at('cache/chopchop'), 1000, 1000);
    assert.equal(await run('client.js'), 'false\n');
  });

  it('names the missing compiler, and a script that mends it', async () => {
    const { at, run, start } = installed();
    const noCompiler = { CC: at('no-cc') };
    await assert.rejects(start(noCompiler), /no C compiler ".*no-cc".*node ".*scripts\/build-kernel.js"/);
    await run('scripts/build-kernel.js');
    await start(noCompiler);
  });
});
