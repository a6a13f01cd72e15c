// A child process that loads the tests once, learns which mutants each reaches, and then tries the mutants it
// is sent: each against the tests that reach it, fastest first, until one fails.
import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';

/** A mutant that is reached this many times more often than without it is in an endless loop. */
const LOOP_FACTOR = 1000;

const tests = [];
const titles = [];
globalThis.describe = (title, suite) => {
  titles.push(title);
  suite();
  titles.pop();
};
globalThis.it = (title, body) =>
  tests.push({ title: [...titles, title].join(' '), body, reached: new Map() });
globalThis.isMutant = () => false;
for (const file of process.argv.slice(2)) await import(pathToFileURL(file));

/** Returns the error, if the test fails. */
async function run(test, isMutant) {
  globalThis.isMutant = isMutant;
  try {
    await test.body();
    return undefined;
  } catch (error) {
    return error;
  } finally {
    // An error that comes late must not be blamed on the next mutant.
    await setImmediate();
  }
}

async function calibrate() {
  for (const test of tests) {
    const startMs = performance.now();
    const error = await run(test, (id) => void test.reached.set(id, (test.reached.get(id) ?? 0) + 1));
    if (error) return { failure: `"${test.title}" fails with no mutant: ${error.stack}` };
    test.ms = performance.now() - startMs;
  }
  tests.sort((a, b) => a.ms - b.ms);
  return {};
}

async function attempt(mutant) {
  const reaching = tests.filter(({ reached }) => reached.has(mutant));
  for (const test of reaching) {
    let left = LOOP_FACTOR * (test.reached.get(mutant) + 10);
    const error = await run(test, (id) => {
      if (id === mutant && left-- < 0) throw new Error('An endless loop.');
      return id === mutant;
    });
    if (error) return { isKilled: true };
  }
  return { isKilled: false, tests: reaching.length };
}

process.on('message', async ({ mutant }) => process.send(await (mutant ? attempt(mutant) : calibrate())));
process.send({});
