/** Runs `npm test`'s suite, or the given files, on the release of Node that the image has. */
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { installTools } from '../support/tools.js';

const bin = join(installTools().maintainedNode, 'bin');
const options = {
  cwd: fileURLToPath(new URL('../../..', import.meta.url)),
  env: { ...process.env, PATH: `${bin}${delimiter}${process.env.PATH}` },
};
const version = execFileSync('node', ['--version'], { ...options, encoding: 'utf8' }).trim();
assert.match(version, /^v24\./);
console.log(`On Node ${version}`);

const files = process.argv.slice(2);
// Without scripts, npm leaves out the build that comes before the tests.
const args = files.length > 0 ? ['exec', '--', 'mocha', ...files] : ['test', '--ignore-scripts'];
process.exitCode = spawnSync('npm', args, { ...options, stdio: 'inherit' }).status ?? 1;
