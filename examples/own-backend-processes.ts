/** The backend in `own-backend.ts` on real processes: `chopchop demo --ordering ./own-backend.js`. */
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

const require = createRequire(import.meta.url);
const chopchop = join(
  dirname(require.resolve('chopchop/package.json')),
  require('chopchop/package.json').bin.chopchop,
);

const args = ['demo', '--ordering', require.resolve('./own-backend.js')];
const printed = execFileSync(process.execPath, [chopchop, ...args], { encoding: 'utf8' });
assert.match(printed, /All 4 servers agree/);
console.log(printed);
