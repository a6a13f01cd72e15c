/**
 * Kills servers, brokers and sending clients at random, and then shows that nothing was lost or repeated:
 * `node dist/test/long/kills.js --kills 500 --ordering hotstuff --seed 1`. Each process that gets SIGKILL is one kill.
 * Checkpoints come every few batches, so some kills land in one.
 * The seed fixes the choices, but not how the processes interleave. Much of a run is waiting, so run several at once.
 */
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { watch } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { ProcessCluster } from '../../cli/process-cluster.js';
import { parseReceipt } from '../../nodes/receipt-line.js';
import { ServerReader } from '../../nodes/server-reader.js';
import { hex } from '../../protocol/bytes.js';
import { committeeOf } from '../../protocol/membership.js';
import { checkReceipt } from '../../protocol/receipt.js';
import { Random } from '../../testing/world/random.js';
import { eventually, start } from '../support/cli.js';
import { checkJudge, judge } from './kills-judge.js';

const text = (value) => ({ type: 'string', default: value });
const flags = parseArgs({
  options: {
    ordering: text('bftsmart'),
    kills: text('60'),
    seed: text('1'),
    'checkpoint-bytes': text('8192'),
  },
}).values;
const [SENDERS, FEED_EVERY_MS, USUAL_BYTES, LARGE_BYTES] = [4, 10, 400, 60_000];
const [random, startedMs, wanted] = [new Random(flags.seed), performance.now(), Number(flags.kills)];
assert.ok(Number.isInteger(wanted) && wanted > 0, '--kills takes a whole number.');
const cluster = await ProcessCluster.temporary({
  ordering: flags.ordering,
  checkpointBytes: Number(flags['checkpoint-bytes']),
});
cluster.argumentsOf = () => ['--log-level', 'error', '--workers', '1'];
const servers = cluster.names.filter((name) => name.startsWith('server'));
const reader = await ServerReader.open(cluster.membership);
const [runs, receipts, receipted, logs] = [[], [], new Set(), servers.map(() => new Map())];
const tally = {
  kills: 0,
  server: 0,
  broker: 0,
  sender: 0,
  starting: 0,
  recovering: 0,
  writing: 0,
  rounds: 0,
  wholeCluster: 0,
};

let fail;
/** Rejects if a process ends by itself. */
const failed = new Promise((_, reject) => (fail = reject));
const nameOf = (bytes) => Buffer.from(bytes).toString().split('.', 1)[0];

function keep(receipt) {
  receipts.push(receipt);
  for (const message of receipt.messages) receipted.add(nameOf(message));
}

function sender(index) {
  const name = `sender-${index}`;
  const args = ['send', '--timeout', 300, '--cluster', cluster.clusterFile, '--identity'];
  let [life, run, next] = [undefined, undefined, 0];
  return {
    name,
    start() {
      if (life) return;
      const own = (run = { sender: index, messages: [], wasKilled: false });
      runs.push(run);
      life = start([...args, join(cluster.folder, `${name}.json`)]);
      life.done.then(
        ({ status, stderr }) => status === 0 || own.wasKilled || fail(new Error(`${name}: ${stderr}`)),
      );
      // A kill may cut the last line short.
      createInterface(life.child.stdout).on('line', (line) => line.endsWith('}') && keep(parseReceipt(line)));
    },
    feed(bytes = USUAL_BYTES) {
      if (!life) return;
      run.messages.push(`${index}-${next++}`);
      life.child.stdin.write(`${run.messages.at(-1).padEnd(bytes, '.')}\n`);
      return run.messages.at(-1);
    },
    async end(isKill = true) {
      if (!life) return;
      const { child, done } = life;
      [life, run.wasKilled] = [undefined, isKill];
      if (isKill) child.kill('SIGKILL');
      else child.stdin.end();
      await done;
    },
  };
}

function node(name) {
  let life;
  return {
    name,
    get running() {
      return life.running;
    },
    start() {
      if (life) return;
      const own = (life = { running: cluster.start(name) });
      own.running.catch(() => {});
      cluster.exited(name).then(() => own === life && fail(new Error(`${name} ended by itself.`)));
    },
    async end() {
      life = undefined;
      await cluster.kill(name);
    },
  };
}

const [nodes, senders] = [cluster.names.map(node), Array.from({ length: SENDERS }, (_, i) => sender(i))];
const everyone = [...nodes, ...senders];
const isServer = ({ name }) => servers.includes(name);

/** Those that the run has kills left for die at once, and start again. */
async function kill(victims, moment?) {
  const struck = victims.slice(0, wanted - tally.kills);
  for (const { name } of struck) tally[name.split('-')[0]]++;
  tally.kills += struck.length;
  if (moment) tally[moment] += struck.length;
  await Promise.all(struck.map((victim) => victim.end()));
  for (const victim of struck) victim.start();
}

/** Starts cost most of the CPU, so the load comes only while it matters. */
async function underLoad(wait) {
  const feeding = setInterval(() => senders.forEach((one) => one.feed()), FEED_EVERY_MS);
  await wait().finally(() => clearInterval(feeding));
}

/** True as the server writes to its database: in a large commit, or in the recovery at a start. */
async function writes({ name }, patienceMs) {
  const watcher = watch(join(cluster.folder, name, 'data', 'data.mdb'));
  const written = once(watcher, 'change', { signal: AbortSignal.timeout(patienceMs) });
  const hasWritten = await written.then(() => true).catch(() => false);
  watcher.close();
  return hasWritten;
}

async function served() {
  await Promise.all(nodes.map((one) => one.running));
  const last = senders.map((one) => one.feed());
  await eventually(() => last.every((message) => receipted.has(message)), 'every client was served again');
}

/** A state transfer leaves a gap in a server's log, so the logs are read as the run goes. None may ever change. */
async function readLogs(isFromStart) {
  for (const [server, log] of logs.entries()) {
    const { oldestHeight } = await reader.status(server, 60_000);
    const from = Math.max(oldestHeight, isFromStart ? 1 : ([...log.keys()].at(-1) ?? 1));
    try {
      for await (const batch of reader.log(server, { from })) {
        const entries = Array.from(batch, ({ client, message }) => ({ client, message: nameOf(message) }));
        assert.deepEqual(entries, log.get(batch.height) ?? entries, `Server ${server} changed a batch.`);
        log.set(batch.height, entries);
      }
    } catch (error) {
      if (error.code !== 'PRUNED') throw error;
    }
  }
}

/** A node's start costs twice a client's, and starts are most of what a run costs. */
const ODDS = { server: 0.25, broker: 0.2, sender: 0.7 };

function chooseVictims() {
  if (tally.rounds % 20 !== 3) return everyone.filter(({ name }) => random.chance(ODDS[name.split('-')[0]]));
  if (wanted - tally.kills >= nodes.length) tally.wholeCluster++;
  return random.chance(0.5) ? nodes : everyone;
}

/** Most of a start is the loading of code, so some of these wait for a server's recovery. */
async function killStarting(victim, delayMs, isAimed) {
  if (isAimed) await writes(victim, 60_000).then(() => setTimeout(delayMs % 20));
  else await Promise.race([setTimeout(delayMs), ...(victim.running ? [victim.running] : [])]);
  await kill([victim], isAimed ? 'recovering' : 'starting');
}

async function round() {
  const victims = chooseVictims();
  if (victims.length === 0) return;
  tally.rounds++;
  const server = victims.find(isServer);
  const [delayMs, isAimed] = [random.between(20, 150), random.chance(0.4)];
  const encores = victims
    .filter(() => random.chance(0.45))
    .map((victim) => [victim, random.between(0, 800), isServer(victim) && random.chance(0.35)]);
  const waits = random.chance(0.8);

  await underLoad(async () => {
    await setTimeout(delayMs);
    if (!isAimed || !server) return kill(victims);
    // So much does not fit the write-ahead log, and goes straight to the database.
    for (const one of senders) one.feed(LARGE_BYTES);
    await kill(victims, (await writes(server, 1000)) ? 'writing' : undefined);
  });
  if (tally.kills < wanted) await Promise.all(encores.map((encore) => killStarting(...encore)));
  // Otherwise the next kills land while the cluster is still recovering from these.
  await (waits ? served().then(() => readLogs(false)) : Promise.all(nodes.map((one) => one.running)));
}

async function settledStatuses() {
  const statuses = await Promise.all(servers.map((_, server) => reader.status(server, 60_000)));
  const least = receipts.reduce((highest, { height }) => Math.max(highest, height), 0);
  const isSettled = statuses.every(({ height }) => height >= least && height === statuses[0].height);
  return isSettled && statuses.map(({ height, digest, drift }) => ({ height, digest: hex(digest), drift }));
}

async function run() {
  everyone.forEach((one) => one.start());
  await served();
  for (let told = 0; tally.kills < wanted;) {
    await round();
    if (tally.kills < told + 50) continue;
    told = tally.kills;
    console.error(`${flags.ordering}: ${told} kills, ${receipts.length} receipts`);
  }
  for (const one of [...senders, ...senders]) one.feed();
  await Promise.all(senders.map((one) => one.end(false)));
  await Promise.all(nodes.map((one) => one.running));
  const statuses = await eventually(settledStatuses, 'the servers reached one height');
  await readLogs(true);

  const committee = committeeOf(cluster.membership);
  for (const receipt of receipts) assert.ok(checkReceipt(committee, receipt), 'A receipt is false.');
  const claims = receipts.map(({ client, height, repeat, messages }) => ({
    client,
    height,
    repeat,
    messages: messages.map(nameOf),
  }));
  const evidence = { logs, statuses, runs, receipts: claims };
  const [messages, spoils] = [judge(evidence), checkJudge(evidence)];
  const { kills, server, broker, sender, starting, recovering, writing, rounds, wholeCluster } = tally;
  console.log(
    `${flags.ordering}, seed ${flags.seed}: ${kills} kills in ${Math.round((performance.now() - startedMs) / 1000)} s: ` +
      `${server} servers, ${broker} brokers and ${sender} clients, in ${rounds} rounds, ${wholeCluster} of the whole cluster; ` +
      `${starting} early in a start, ${recovering} in a server's recovery, and ${writing} as one of them wrote its database.\n` +
      `${messages} messages in ${statuses[0].height} batches, each once and in order, with ${receipts.length} receipts; ` +
      `the ${servers.length} servers agree. The checks caught all ${spoils} spoiled copies of this run.`,
  );
}

try {
  await Promise.race([failed, run()]);
} catch (error) {
  console.error(error);
  process.exitCode = 1;
}
// A round that a failure has overtaken must not start anyone again.
for (const one of everyone) one.start = () => {};
await Promise.all(everyone.map((one) => one.end()));
await cluster.stop();
process.exit();
