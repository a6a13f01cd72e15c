// Mechanical mutation: every mutant of the targets must fail a test, or have its reason in survivors.yaml.
import { fork } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { clearTimeout, setTimeout } from 'node:timers';
import { parse } from 'yaml';
import { instrument } from './instrument.js';
import { OTHER_TESTS, TARGETS } from './targets.js';

/** Many times what all the tests take together. */
const MUTANT_TIMEOUT_MS = 30_000;
const START_TIMEOUT_MS = 300_000;

const read = (path) => readFileSync(new URL(path, import.meta.url), 'utf8');

class Runner {
  static async start(tests) {
    const runner = new Runner();
    runner.child = fork(new URL('runner.js', import.meta.url), tests, {
      // A mutant that skips a write must not depend on what the memory held before.
      execArgv: ['--zero-fill-buffers', '--max-old-space-size=512'],
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    runner.child.stderr.on('data', (text) => (runner.errors += text));
    if (!(await runner.answer(START_TIMEOUT_MS))) throw new Error(`The tests do not load.\n${runner.errors}`);
    await runner.calibrate();
    return runner;
  }

  errors = '';

  async calibrate() {
    this.child.send({});
    const { failure } = (await this.answer(START_TIMEOUT_MS)) ?? {
      failure: `The tests died.\n${this.errors}`,
    };
    if (!failure) return;
    this.stop();
    throw new Error(failure);
  }

  /** Undefined if the mutant crashed or hung the process. */
  attempt({ id }) {
    this.child.send({ mutant: id });
    return this.answer(MUTANT_TIMEOUT_MS);
  }

  answer(timeoutMs) {
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.stop(), timeoutMs);
      const finish = (answer) => {
        clearTimeout(timer);
        this.child.off('message', finish).off('close', died);
        resolve(answer);
      };
      const died = () => finish(undefined);
      this.child.on('message', finish).on('close', died);
    });
  }

  stop() {
    this.child.kill('SIGKILL');
  }
}

async function survivorsOf(mutants, tests) {
  const survivors = [];
  let runner;
  for (const mutant of mutants) {
    runner ??= await Runner.start(tests);
    const outcome = await runner.attempt(mutant);
    if (!outcome) {
      console.log(`crashed or hung  ${mutant.id}`);
      runner = undefined;
    } else if (!outcome.isKilled) {
      survivors.push({ ...mutant, tests: outcome.tests });
    }
  }
  // If a mutant had left a module in a bad state, it would have been the death of all that followed.
  await runner?.calibrate();
  runner?.stop();
  return survivors;
}

/** Overwrites the files in `dist`, a copy of the build. Returns whether all is well. */
export async function checkMechanically(dist, files) {
  const mutants = files.flatMap((file) => {
    const { mutants, code } = instrument(file, read(`../../${file}`), TARGETS[file].only);
    writeFileSync(join(dist, file.replace(/ts$/, 'js')), code);
    return mutants;
  });
  const own = readdirSync(new URL('../../test/safety', import.meta.url)).map((name) => `safety/${name}`);
  const tests = [...own, ...OTHER_TESTS]
    .filter((name) => name.endsWith('.test.ts'))
    .map((name) => join(dist, 'test', name.replace(/ts$/, 'js')));
  const survivors = await survivorsOf(mutants, tests);

  const stated = Object.entries(parse(read('survivors.yaml')) ?? {})
    .filter(([file]) => files.includes(file) || !(file in TARGETS))
    .flatMap(([file, groups]) =>
      groups.flatMap(({ why, mutants }) => (why ? mutants.map((name) => `${file} ${name}`) : [])),
    );
  const unexplained = survivors.filter(({ id }) => !stated.includes(id));
  const stale = stated.filter((id) => !survivors.some((survivor) => survivor.id === id));

  for (const file of files) {
    const count = (list) => list.filter((mutant) => mutant.file === file).length;
    const [all, alive, open] = [mutants, survivors, unexplained].map(count);
    console.log(`${file}: ${all} mutants, ${all - alive} killed, ${alive - open} explained`);
    for (const { name, line, tests } of unexplained.filter((mutant) => mutant.file === file))
      console.log(`  ${tests > 0 ? 'SURVIVED' : 'UNTESTED'} line ${line}  ${name}`);
  }
  for (const id of stale) console.log(`STALE REASON  ${id}`);
  console.log(
    `${mutants.length} mechanical mutants: ${mutants.length - survivors.length} killed, ` +
      `${survivors.length - unexplained.length} explained, ${unexplained.length} unexplained`,
  );
  if (unexplained.length + stale.length === 0) return true;
  console.log('Add a test to test/safety, or bring scripts/mutation/survivors.yaml up to date.');
  return false;
}
