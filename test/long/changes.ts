/**
 * Changes a cluster of real processes through the command line, under load and with kills in mid-change:
 * `node dist/test/long/changes.js --seed 1 --from bftsmart --to bullshark`. Senders and the reader only ever have the
 * first cluster file. The seed fixes the choices, but not how the processes interleave.
 */
import assert from 'node:assert/strict';
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { openReader, readClusterFile } from '../../index.js';
import { formatAddress } from '../../transport/addresses.js';
import { epochOf } from '../../protocol/membership.js';
import { Random } from '../../testing/world/random.js';
import { freeBasePort } from '../services/support.js';
import {
  agreedLog,
  assertNumberedOnce,
  eventually,
  refuse,
  scratchFolder,
  start,
  succeed,
} from '../support/cli.js';
import { Sender } from '../support/sender.js';

const text = (fallback: string) => ({ type: 'string', default: fallback }) as const;
const { seed, from, to } = parseArgs({
  options: { seed: text('1'), from: text('bftsmart'), to: text('hotstuff') },
}).values;
const [random, folder] = [new Random(seed), scratchFolder()];
const at = (...path) => join(folder, 'net', ...path);
const [FIRST, CURRENT] = [at('first.json'), at('cluster.json')];
const [VERSION_1, VERSION_2] = ['key-value', 'key-value-2'].map((name) =>
  fileURLToPath(new URL(`../../examples/${name}.js`, import.meta.url)),
);
const say = (text) => console.log(`${process.uptime().toFixed(0).padStart(3)} s  ${text}`);
const PATIENCE_MS = 300_000;

/** The running processes by their folders' names, what each is started with, and the current servers in order. */
const [nodes, extraArguments] = [new Map(), new Map()];
let servers = [0, 1, 2, 3].map((index) => `server-${index}`);
const brokers = ['broker-0', 'broker-1'];
const senders = [0, 1].map((index) => new Sender(['--cluster', FIRST, '--identity', at(`id-${index}.json`)]));

// Every process here is a child of this one, and none may outlive it.
const others = new Set();
process.once('exit', (status) => {
  for (const { child } of [...nodes.values(), ...others]) child.kill('SIGKILL');
  for (const sender of senders) void sender.end('SIGKILL');
  if (status === 0) return;
  for (const [name, { output }] of nodes) console.error(`${name}:\n${output.stderr.slice(-1500)}`);
});
process.once('SIGTERM', () => process.exit(1));
void setTimeout(PATIENCE_MS, undefined, { ref: false }).then(() => assert.fail('The cluster stands still.'));

const logs = (name, text) => nodes.get(name).printed('stderr', (all) => all.includes(text));

function run(name, apps = [VERSION_1, VERSION_2]) {
  const role = brokers.includes(name) ? 'broker' : 'server';
  const held = role === 'server' ? apps.flatMap((app) => ['--app', app]) : [];
  const node = start([
    role,
    at(name),
    '--workers',
    1,
    '--http',
    'off',
    ...held,
    ...(extraArguments.get(name) ?? []),
  ]);
  nodes.set(name, node);
  node.done.then(({ stderr }) => assert.ok(nodes.get(name) !== node, `${name} ended by itself: ${stderr}`));
  return logs(name, '"Running"');
}

async function end(name, signal = 'SIGKILL') {
  const { child, done } = nodes.get(name);
  nodes.delete(name);
  child.kill(signal);
  const { status, stderr } = await done;
  if (signal === 'SIGTERM') assert.equal(status, 0, stderr);
}

async function bounce(name) {
  await setTimeout(random.between(0, 400));
  await end(name);
  await run(name);
}

async function bounceSender(sender) {
  await sender.end('SIGKILL');
  sender.start();
}

async function switchOffOnceRetired(name) {
  await logs(name, 'can be switched off');
  await end(name, 'SIGTERM');
}

async function keygen(name, address) {
  await succeed(['keygen', at(name), '--role', 'server', '--address', address]);
  return ['--add-server', at(name, 'public.json')];
}

/** The load is off between changes, where it would only slow the many commands down. */
function setLoad(isOn) {
  for (const sender of senders) sender.isIdle = !isOn;
}

let changes = 0;

/** Proposes a change and has a quorum approve it. Returns its file, and the arguments that submit it. */
async function approved(proposal) {
  const file = at(`change-${++changes}.json`);
  writeFileSync(file, await succeed(['change', 'propose', '--cluster', CURRENT, ...proposal]));
  const quorum = servers.slice(Math.floor((servers.length - 1) / 3));
  const approvals = await Promise.all(
    quorum.map(async (name) => {
      const approval = at(`yes-${changes}-${name}.json`);
      writeFileSync(approval, await succeed(['change', 'approve', file, '--node', at(name)]));
      return approval;
    }),
  );
  return { file, submit: ['change', 'submit', '--cluster', CURRENT, '--timeout', 120, file, ...approvals] };
}

/** Makes newcomers, and starts them ahead of their change. */
async function withNewcomers(names, basePort, proposal = []) {
  const added = await Promise.all(names.map((name, i) => keygen(name, `127.0.0.1:${basePort + 2 * i}`)));
  const { file, submit } = await approved([...proposal, ...added.flat()]);
  for (const name of names) extraArguments.set(name, ['--change', file]);
  await Promise.all(names.map((name) => run(name)));
  return submit;
}

/** Starts `submit`, and resolves with it as soon as a server has ordered the change. */
async function ordered(submit) {
  const ENDED = 'A change has ended the epoch';
  const seen = Promise.any(
    servers.map((name) => {
      const from = nodes.get(name).output.stderr.length;
      return nodes.get(name).printed('stderr', (all) => all.includes(ENDED, from));
    }),
  );
  setLoad(true);
  const submitting = start(submit);
  others.add(submitting);
  submitting.done.then(({ status, stderr }) => assert.ok(!status, stderr));
  await seen;
  return submitting;
}

/** Waits until every sender has a receipt from this epoch. */
async function settled(what) {
  const { lineage } = await readClusterFile(CURRENT);
  assert.equal(lineage?.handovers.length ?? 0, changes);
  const height = lineage?.handovers.at(-1).height ?? 0;
  await eventually(
    () => senders.every(({ receipts }) => receipts.at(-1)?.height > height),
    `the senders went on after ${what}`,
  );
  setLoad(false);
  say(`${what}, after height ${height}`);
}

await succeed(['init', at(), '--base-port', await freeBasePort(), '--app', VERSION_1, '--ordering', from]);
copyFileSync(CURRENT, FIRST);
await Promise.all([...servers, ...brokers].map((name) => run(name)));
for (const sender of senders) sender.start();
const reader = await openReader({ membership: await readClusterFile(FIRST) });
const [followed, following] = [[], new AbortController()];
void (async () => {
  for await (const { height, client, message } of reader.follow({ signal: following.signal }))
    followed.push({ height, client, message: Buffer.from(message).toString() });
})().catch((error) => assert.ok(following.signal.aborted, error));
await settled('the start');

{
  const newcomers = ['a', 'b', 'c'];
  const submit = await withNewcomers(newcomers, await freeBasePort());
  const { child, done } = await ordered(submit);
  child.kill('SIGKILL');
  await Promise.all([done, ...[servers, newcomers, brokers].map((names) => bounce(random.pick(names)))]);
  // It may have been quick enough to write the file.
  if (!(await readClusterFile(CURRENT)).lineage) await succeed(submit);
  servers = [...servers, ...newcomers];
  await settled('4 servers to 7');
}

{
  const newcomers = ['d', 'e', 'f', 'g'];
  const proposal = ['--remove-server', [...servers.keys()].join(), '--ordering', to];
  const { done } = await ordered(await withNewcomers(newcomers, await freeBasePort(), proposal));
  const victims = [servers.slice(0, 4), servers.slice(4), newcomers, brokers].map((names) =>
    random.pick(names),
  );
  await Promise.all([done, ...victims.map(bounce), bounceSender(random.pick(senders))]);
  await Promise.all(servers.map(switchOffOnceRetired));
  servers = newcomers;
  await settled(`7 servers to 4 new ones, and to ${to}`);
}

{
  const index = random.pick([...servers.keys()]);
  const [name, { address }] = [servers[index], (await readClusterFile(CURRENT)).servers[index]];
  const added = await keygen('rotated', formatAddress(address));
  await (
    await ordered((await approved(['--remove-server', index, ...added])).submit)
  ).done;
  await switchOffOnceRetired(name);
  copyFileSync(at('rotated', 'keys.json'), at(name, 'keys.json'));
  copyFileSync(CURRENT, at(name, 'cluster.json'));
  extraArguments.delete(name);
  await run(name);
  servers = [...servers.toSpliced(index, 1), name];
  await settled('a key rotated');
}

{
  const name = random.pick(servers);
  await end(name, 'SIGTERM');
  await run(name, [VERSION_1]);
  await (
    await ordered((await approved(['--app', VERSION_2])).submit)
  ).done;
  await logs(name, 'has stopped at a change. This cluster runs version 2');
  await end(name, 'SIGTERM');
  await run(name, [VERSION_2]);
  await settled('the next version');
}

await Promise.all(senders.map((sender) => sender.end()));
const receipts = senders.flatMap((sender) => sender.receipts);
const log = await agreedLog(CURRENT, Math.max(...receipts.map(({ height }) => height)));
assertNumberedOnce(log, receipts);
await eventually(() => followed.length >= log.length, 'the reader caught up');
following.abort();
await reader.close();
assert.deepEqual(
  followed,
  log.map(({ height, client, message }) => ({ height, client, message })),
);

const lines = receipts.map((receipt) => `${JSON.stringify(receipt)}\n`).join('');
await succeed(['verify', '--cluster', CURRENT], lines);
await refuse(['verify', '--cluster', FIRST], 1, /chopchop change update/, lines);
assert.match(await succeed(['change', 'update', '--cluster', FIRST]), /now for epoch 4, and was for epoch 0/);
// Two true copies of a handover may be signed by different quorums.
const [updated, current] = await Promise.all([FIRST, CURRENT].map((file) => readClusterFile(file)));
assert.deepEqual([epochOf(updated), updated.servers], [epochOf(current), current.servers]);
await succeed(['status', '--check', '--cluster', FIRST]);
await Promise.all([...nodes.keys()].map((name) => end(name, 'SIGTERM')));
say(`${receipts.length} receipts for ${log.length} messages: each delivered once, read once and verified`);
