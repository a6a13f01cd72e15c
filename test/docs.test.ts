import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { LIMITS } from '../protocol/limits.js';
import { succeed } from './support/cli.js';

const root = new URL('../../', import.meta.url);
const read = (path) => readFileSync(new URL(path, root), 'utf8');
const list = (folder) => readdirSync(new URL(folder, root)).map((file) => `${folder}/${file}`);

describe('The docs', () => {
  for (const example of list('examples')) {
    it(`${example} runs and ends by itself`, () =>
      promisify(execFile)(process.execPath, [`dist/${example.replace(/ts$/, 'js')}`], { cwd: root }));
  }

  it('take every code sample from an example', () => {
    const examples = list('examples').map(read);
    for (const page of ['README.md', ...list('docs').filter((file) => file.endsWith('.md'))]) {
      for (const [, sample] of read(page).matchAll(/^```ts\n([^]*?)^```/gm)) {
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
