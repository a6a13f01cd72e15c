// Shows that the checks can fail, by breaking one rule at a time in a copy of the build. Its own simulation
// or test must catch each named mutant, and the tests each mechanical one. Arguments, if any, pick the former
// by a part of their name, and the latter by a part of their file's path.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CHANGE_MUTANTS } from './mutation/changes.js';
import { checkMechanically } from './mutation/check.js';
import { TARGETS } from './mutation/targets.js';

const SEEDS = 500;

/** A simulation is a module, run in the copy of dist/, that rejects on a violation. */
const ordering = (backend) => `
  import { ${backend} } from './ordering-${backend}/index.js';
  import { orderingCampaign } from './testing/ordering/campaign.js';
  await orderingCampaign(${backend}(), ${SEEDS});`;

const wholeCluster = (backend) => `
  import { ${backend} } from './ordering-${backend}/index.js';
  import { runSeed } from './testing/campaign.js';
  for (let seed = 1; seed <= ${SEEDS}; seed++) await runSeed(seed, ${backend}());`;

const directedAttacks = `
  const attacks = [];
  Object.assign(globalThis, { describe: (_, suite) => suite(), it: (_, attack) => attacks.push(attack) });
  await import('./test/safety/forks.test.js');
  for (const attack of attacks) {
    await attack().catch((error) => {
      if (error.name === 'OrderingViolation') throw error;
      process.exitCode = 1;
    });
  }`;

/** Prints the title of each test of a file that an assertion fails. */
const safetyTests = (name) => `
  const tests = [];
  Object.assign(globalThis, { describe: (_, suite) => suite(), it: (...test) => tests.push(test) });
  await import('./test/safety/${name}.test.js');
  for (const [title, test] of tests) {
    await Promise.resolve().then(test).catch((error) => {
      if (error.code === 'ERR_ASSERTION') console.log('fails: ' + title);
      process.exitCode = 1;
    });
  }`;

/** Each forks the log with one faulty server of four, on a schedule too narrow for a campaign to hit. */
const FORKS = [
  {
    name: "bftsmart: a SYNC's lock not compared with its claims",
    file: 'ordering-bftsmart/support/proofs.js',
    find: '!isHigher(claim, carried ?? NO_ROUND)',
    replace: 'true',
  },
  {
    name: 'hotstuff: a certified block taken for a committed one',
    file: 'ordering-hotstuff/support/protocol.js',
    find: 'committedCount(proof.headers) === 0',
    replace: 'false',
  },
  {
    name: 'hotstuff: lock not stored',
    file: 'ordering-hotstuff/state/safety-rules.js',
    find: 'format.encode(this.state)',
    replace: 'format.encode({ ...this.state, lock: GENESIS })',
  },
  {
    name: 'hotstuff: a two-chain commits',
    file: 'ordering-hotstuff/support/blocks.js',
    find: 'chain[i + 2]',
    replace: 'chain[i + 1]',
  },
  {
    name: 'hotstuff: a second seal commits',
    file: 'ordering-hotstuff/support/blocks.js',
    find: 'sealStep(chain.at(-1)) === SEALS',
    replace: 'sealStep(chain.at(-1)) >= SEALS - 1',
  },
  {
    name: 'hotstuff: seals counted across views',
    file: 'ordering-hotstuff/support/blocks.js',
    find: 'parentView === view ?',
    replace: 'true ?',
  },
];

const lowerQuorum = {
  file: 'protocol/committee.js',
  find: 'this.quorum = Math.ceil((this.size + this.faults + 1) / 2);',
  replace: 'this.quorum = Math.ceil((this.size + this.faults + 1) / 2) - 1;',
};

/** `violation` is what the failure must say, so that a crash or a stall does not pass for a finding. */
const MUTANTS = [
  ...CHANGE_MUTANTS.map(({ name, test: [file, title], ...edit }) => ({
    ...edit,
    name: `change: ${name}`,
    simulation: safetyTests(file),
    violation: `fails: ${title}`,
  })),
  ...FORKS.map((fork) => ({
    ...fork,
    name: `fork in ${fork.name}`,
    simulation: directedAttacks,
    violation: 'agreement:',
  })),
  ...['bftsmart', 'hotstuff'].map((backend) => ({
    name: `${backend}: deduplication removed`,
    file: 'protocol/sift.js',
    find: 'if (isStale || isRepeat(heads, tails, leaves, leaf))',
    replace: 'if (false)',
    simulation: wholeCluster(backend),
    violation: 'no duplication:',
  })),
  {
    name: 'bftsmart: quorum lowered',
    ...lowerQuorum,
    simulation: ordering('bftsmart'),
    violation: 'agreement:',
  },
  {
    name: 'hotstuff: quorum lowered',
    ...lowerQuorum,
    simulation: ordering('hotstuff'),
    violation: 'agreement:',
  },
  {
    name: 'hotstuff: lock ignored',
    file: 'ordering-hotstuff/state/safety-rules.js',
    find: 'isHigher(lock, roundOf(justify))',
    replace: 'false',
    simulation: ordering('hotstuff'),
    violation: 'agreement:',
  },
  {
    name: 'bftsmart: lock ignored',
    file: 'ordering-bftsmart/state/voting-rules.js',
    find: '!vote.digest.equals(carried.digest)',
    replace: 'false',
    simulation: ordering('bftsmart'),
    violation: 'agreement:',
  },
  {
    name: 'bftsmart: value carried through a leader change dropped',
    file: 'ordering-bftsmart/leader-change.js',
    find: 'const locked = rules.lockedValue();',
    replace: 'const locked = null; rules.votes.lock = null;',
    simulation: ordering('bftsmart'),
    violation: 'agreement:',
  },
  {
    name: 'bftsmart: vote not stored',
    file: 'ordering-bftsmart/state/voting-rules.js',
    find: 'store.put(VOTES_KEY, votesFormat.encode(this.votes));',
    replace: '',
    simulation: ordering('bftsmart'),
    violation: 'one vote:',
  },
  {
    name: 'hotstuff: vote not stored',
    file: 'ordering-hotstuff/state/safety-rules.js',
    find: 'format.encode(this.state)',
    replace: 'format.encode({ ...this.state, voted: { ...this.state.voted, ...GENESIS } })',
    simulation: ordering('hotstuff'),
    violation: 'one vote:',
  },
  {
    name: 'bftsmart: vote sent before its flush',
    file: 'ordering-bftsmart/voter.js',
    find: 'castIn.cast.add(phase);',
    replace: 'castIn.cast.add(phase); const store = { flush: async () => {} };',
    simulation: ordering('bftsmart'),
    violation: 'one vote:',
  },
  {
    name: 'hotstuff: vote sent before its flush',
    file: 'ordering-hotstuff/voter.js',
    find: 'const durable = store.flush();',
    replace: 'const durable = Promise.resolve();',
    simulation: ordering('hotstuff'),
    violation: 'one vote:',
  },
  {
    name: 'bullshark: quorum lowered',
    ...lowerQuorum,
    simulation: ordering('bullshark'),
    violation: 'agreement:',
  },
  {
    name: 'bullshark: earlier anchors skipped',
    file: 'ordering-bullshark/support/commit-rule.js',
    find: 'reached.includes(earlier.author)',
    replace: 'false',
    simulation: ordering('bullshark'),
    violation: 'agreement:',
  },
  {
    name: 'bullshark: one reference commits',
    file: 'ordering-bullshark/support/commit-rule.js',
    find: 'size - quorum + 1',
    replace: '1',
    simulation: ordering('bullshark'),
    violation: 'agreement:',
  },
  {
    name: 'bullshark: f+1 references commit',
    file: 'ordering-bullshark/support/commit-rule.js',
    find: 'size - quorum + 1',
    replace: 'Math.floor((size - 1) / 3) + 1',
    simulation: safetyTests('bullshark-rules'),
    violation: 'fails: agrees among six servers',
  },
  {
    name: 'bullshark: vote not stored',
    file: 'ordering-bullshark/state/voting-rules.js',
    find: 'format.encode(this.voted[author])',
    replace: 'format.encode([])',
    simulation: ordering('bullshark'),
    violation: 'one vote:',
  },
  {
    name: 'bullshark: vote sent before its flush',
    file: 'ordering-bullshark/voter.js',
    find: 'const durable = store.flush();',
    replace: 'const durable = Promise.resolve();',
    simulation: ordering('bullshark'),
    violation: 'one vote:',
  },
  {
    name: 'ordering: repeats not struck out',
    file: 'actors/ordering/state/decided-log.js',
    find: 'if (this.recent.has(key))',
    replace: 'if (false)',
    simulation: ordering('bftsmart'),
    violation: 'no duplication:',
  },
];

/** Returns whether the mutant was caught, and how its simulation ended. */
function attempt(dist, { file, find, replace, simulation, violation }) {
  const path = join(dist, file);
  const original = readFileSync(path, 'utf8');
  const parts = original.split(find);
  if (parts.length !== 2)
    return [false, `${file} has the text to replace ${parts.length - 1} times, not once`];
  writeFileSync(path, parts.join(replace));
  const report = `process.on('uncaughtException', (error) => { console.log(error.message); process.exit(1); });`;
  writeFileSync(join(dist, 'simulation.js'), report + simulation);
  const { status, stdout } = spawnSync(process.execPath, ['simulation.js'], { cwd: dist, encoding: 'utf8' });
  writeFileSync(path, original);
  if (status === 0) return [false, 'the simulation passed'];
  return [stdout.includes(violation), stdout.trim() || 'the simulation did not start'];
}

const filters = process.argv.slice(2);
const isChosen = (name) => filters.every((filter) => name.includes(filter));
const chosen = MUTANTS.filter(({ name }) => isChosen(name));
const files = Object.keys(TARGETS).filter(isChosen);
if (chosen.length + files.length === 0) {
  console.error(
    `No mutant's name or file contains ${filters.join(' and ')}. Give no argument to run them all.`,
  );
  process.exit(2);
}

const root = fileURLToPath(new URL('..', import.meta.url));
const copy = mkdtempSync(join(tmpdir(), 'chopchop-mutants-'));
try {
  for (const name of ['dist', 'package.json'])
    cpSync(join(root, name), join(copy, name), { recursive: true });
  symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'), 'junction');
  for (const mutant of chosen) {
    const [isCaught, outcome] = attempt(join(copy, 'dist'), mutant);
    console.log(`${isCaught ? 'caught' : 'MISSED'}  ${mutant.name}\n        ${outcome}`);
    if (!isCaught) process.exitCode = 1;
  }
  if (files.length > 0 && !(await checkMechanically(join(copy, 'dist'), files))) process.exitCode = 1;
} finally {
  rmSync(copy, { recursive: true });
}
