import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { LIMITS } from '../protocol/limits.js';
import { freeBasePort } from './services/support.js';
import { scratchFolder, succeed } from './support/cli.js';

const root = new URL('../../', import.meta.url);
const read = (path) => readFileSync(new URL(path, root), 'utf8');
const list = (folder) => readdirSync(new URL(folder, root)).map((file) => `${folder}/${file}`);

const built = (example) => `dist/${example.replace(/ts$/, 'js')}`;
const walkThrough = Array.from(
  read('docs/walk-through.md').matchAll(/^```sh\n([^]*?)^```/gm),
  ([, block]) => block,
).join('');

/** Runs a script in an empty folder that has `dist`, with a `chopchop` whose `init` takes free ports. */
async function runShell(script) {
  const cwd = scratchFolder();
  symlinkSync(fileURLToPath(new URL('dist', root)), join(cwd, 'dist'));
  const command = `[ "$1" = init ] && set -- "$@" --base-port ${await freeBasePort()}\nexec node dist/cli/main.js "$@"`;
  writeFileSync(join(cwd, 'chopchop'), `#!/bin/sh\n${command}\n`, { mode: 0o755 });
  const env = { ...process.env, PATH: `${cwd}:${dirname(process.execPath)}:${process.env.PATH}` };
  // In a group of its own, so that a script that fails or hangs leaves no cluster behind.
  const shell = spawn('sh', ['-ec', `${script}\nwait`], { cwd, env, detached: true, timeout: 100_000 });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) shell[name].on('data', (text) => (output[name] += text));
  shell.on('exit', (status) => {
    try {
      if (status !== 0) process.kill(-shell.pid, 'SIGTERM');
    } catch {
      // Nothing was left.
    }
  });
  const [status] = await once(shell, 'close');
  assert.equal(status, 0, output.stderr);
  return output.stdout;
}

describe('The docs', () => {
  // Those that need a running cluster are run by the walk-through, and mocha runs those that are tests.
  const runsAlone = (file) =>
    file.endsWith('.ts') && !walkThrough.includes(`node ${built(file)}`) && !file.endsWith('.test.ts');
  for (const example of list('examples').filter(runsAlone)) {
    it(`${example} runs and ends by itself`, () =>
      promisify(execFile)(process.execPath, [built(example)], { cwd: root }));
  }

  it('build the key-value store in under 80 lines', () => {
    const store = read('examples/key-value.ts');
    assert.ok(store.split('\n').length < 80);
    assert.ok(read('docs/walk-through.md').includes(store), 'The walk-through must show the whole store.');
  });

  it("show what the walk-through's commands print", async () => {
    const printed = (await runShell(walkThrough)).trimEnd().split('\n');
    const shown = Array.from(walkThrough.matchAll(/^# (.*)/gm), ([, line]) => line);
    assert.equal(printed.length, shown.length, printed.join('\n'));
    for (const [i, line] of shown.entries()) {
      const pattern = line.replace(/[^\w…]/g, '\\$&').replaceAll('…', '.*');
      assert.match(printed[i], new RegExp(`^${pattern}$`));
    }
  });

  it('take every code sample from an example', () => {
    const examples = list('examples').map(read);
    for (const page of ['README.md', ...list('docs').filter((file) => file.endsWith('.md'))]) {
      for (const [, sample] of read(page).matchAll(/^```(?:ts|python)\n([^]*?)^```/gm)) {
        assert.ok(
          examples.some((example) => example.includes(sample)),
          `${page} has a sample that no example holds:\n${sample}`,
        );
      }
    }
  });

  it('list every limit', () => {
    assert.deepEqual(
      Object.keys(LIMITS).filter((name) => !read('docs/limits.md').includes(`\`${name}\``)),
      [],
    );
  });

  it('show the trace that the command prints', async () => {
    assert.ok(
      read('docs/protocol.md').includes(await succeed(['trace'])),
      'Paste the output of `chopchop trace` into docs/protocol.md.',
    );
  });
});
