/** silk between network namespaces with delay: against plain copies, through kills, and onto a full disk. Needs root. */
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { eventually, scratchFolder } from '../support/cli.js';
import { describeFolder, folderOf, noise } from '../support/folders.js';
import { addWideArea, bytesSentBy, ip, spawnOn, startOn } from '../support/namespaces.js';

const text = (value) => ({ type: 'string', default: value });
const flags = parseArgs({
  options: { megabytes: text('5'), megabits: text('25'), 'delay-ms': text('25') },
}).values;
const [BYTES, PORT] = [1e6 * Number(flags.megabytes), 7500];
const RECEIVERS = Array.from({ length: 8 }, (_, i) => `receiver-${i}`);
const addressOf = await addWideArea(['sender', ...RECEIVERS], {
  delayMs: flags['delay-ms'],
  megabits: flags.megabits,
});
const source = folderOf({ data: noise(BYTES) });
const secret = ['--secret', join(folderOf({ secret: noise(32).toString('hex') }), 'secret')];

async function receive(host, folder, prefix = []) {
  const receiver = startOn(
    host,
    ['silk', 'receive', folder, '--listen', `0.0.0.0:${PORT}`, ...secret],
    prefix,
  );
  await receiver.printed('stderr', (log) => log.includes('Listening'));
  return { ...receiver, folder };
}

const send = (hosts, ...more) =>
  startOn('sender', [
    'silk',
    'send',
    source,
    '--to',
    hosts.map((host) => `${addressOf(host)}:${PORT}`),
    ...secret,
    ...more,
  ]);

async function assertEnds({ done }, expected = 0) {
  const { status, stderr } = await done;
  assert.equal(status, expected, stderr);
  return stderr;
}

async function assertReceived(receivers) {
  for (const receiver of receivers) {
    await assertEnds(receiver);
    assert.deepEqual(describeFolder(receiver.folder), describeFolder(source));
  }
}

/** The sender's whole life counts, with its start and its hashing. */
async function timeSilk() {
  const receivers = await Promise.all(RECEIVERS.map((host) => receive(host, scratchFolder())));
  const [before, startMs] = [bytesSentBy('sender'), performance.now()];
  await assertEnds(send(RECEIVERS));
  const [seconds, copies] = [(performance.now() - startMs) / 1000, (bytesSentBy('sender') - before) / BYTES];
  await assertReceived(receivers);
  console.log(`silk: ${seconds.toFixed(1)} s, and the sender uploaded ${copies.toFixed(2)} copies`);
  assert.ok(copies >= 1 && copies < 2);
  return seconds;
}

const SINK = `
  require('net').createServer({ allowHalfOpen: true }, (socket) =>
    socket.pipe(require('fs').createWriteStream(process.argv[1])).on('close', () => socket.end()),
  ).listen(${PORT + 1}, () => console.log('listening'))`;
const COPY = `
  const [file, way, ...hosts] = process.argv.slice(1);
  const copy = (host) => new Promise((resolve) =>
    require('fs').createReadStream(file).pipe(require('net').connect(${PORT + 1}, host)).resume().on('close', resolve));
  const startMs = performance.now();
  (way === 'at once' ? Promise.all(hosts.map(copy)) : hosts.reduce((last, host) => last.then(() => copy(host)), Promise.resolve()))
    .then(() => console.log(String((performance.now() - startMs) / 1000)))`;

/** Bare TCP, with no encryption and no hashes. Only the copying counts. */
async function timePlainCopies(way) {
  const node = (host, ...args) =>
    spawnOn(host, [process.execPath, '-e', ...args], ['ignore', 'pipe', 'inherit']);
  const files = RECEIVERS.map(() => join(scratchFolder(), 'data'));
  const sinks = RECEIVERS.map((host, i) => node(host, SINK, files[i]));
  await Promise.all(sinks.map(({ stdout }) => once(stdout, 'data')));
  const copier = node('sender', COPY, join(source, 'data'), way, ...RECEIVERS.map(addressOf));
  const seconds = Number(Buffer.concat(await copier.stdout.toArray()));
  for (const file of files) assert.equal(statSync(file).size, BYTES);
  await Promise.all(sinks.map((sink) => (sink.kill(), once(sink, 'exit'))));
  return seconds;
}

/** One receiver is killed and returns, then the sender. One dies for good, and one has a disk of 1 MB. The rest then cannot reach each other. */
async function surviveFaults() {
  const [hosts, small] = [RECEIVERS.slice(0, 4), scratchFolder()];
  const onSmallDisk = [
    'unshare',
    '--mount',
    'sh',
    '-ec',
    'mount -t tmpfs -o size=1m none "$0"; exec "$@"',
    small,
  ];
  const [steady, returning, dying] = await Promise.all(
    hosts.slice(0, 3).map((host) => receive(host, scratchFolder())),
  );
  const kill = ({ child, done }) => (child.kill('SIGKILL'), done);
  const before = bytesSentBy('sender');
  const first = send(hosts);
  await eventually(() => bytesSentBy('sender') - before > 0.7 * BYTES, 'most was sent');
  await Promise.all([first, returning, dying].map(kill));
  ip(hosts[0], `route add prohibit ${addressOf(hosts[1])}`);
  const [returned, full] = await Promise.all([
    receive(hosts[1], returning.folder),
    receive(hosts[3], small, onSmallDisk),
  ]);
  const complaint = await assertEnds(send(hosts, '--timeout', 2), 1);
  assert.match(complaint, /2 of 4 receivers hold everything/);
  assert.match(
    complaint,
    /did not reach 10\.78\.3\.2:7500 \(nothing listens.*10\.78\.4\.2:7500 \(.*The disk is full/,
  );
  assert.match(await assertEnds(full, 1), /The disk is full/);
  await assertReceived([steady, returned]);
  const [, kept] = /chunks, (\d+) are here/.exec(returned.output.stderr);
  console.log(
    `After the kills, a receiver went on from ${kept} chunks; the dead one and the full disk were named.`,
  );
  assert.ok(kept > 0);
}

console.log(
  `${flags.megabytes} MB to 8 receivers. Every link has ${flags.megabits} Mb/s each way, and a round trip takes ${2 * flags['delay-ms']} ms.`,
);
const silkSeconds = await timeSilk();
for (const way of ['at once', 'in turn']) {
  const seconds = await timePlainCopies(way);
  console.log(
    `One connection to each, ${way}: ${seconds.toFixed(1)} s, ${(seconds / silkSeconds).toFixed(1)} times as long`,
  );
}
await surviveFaults();
process.exit(0);
