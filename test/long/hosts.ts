/** `bench server` with four servers and two load brokers, each in a network namespace, with delay between them. Needs root. */
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from '../support/cli.js';
import { folderOf, noise } from '../support/folders.js';
import { addWideArea, bytesSentBy, startOn } from '../support/namespaces.js';

const [DELAY_MS, BATCHES, ENTRIES, PORT] = [25, 48, 2048, 7600];
const [SERVERS, BROKERS] = [
  ['server-0', 'server-1', 'server-2', 'server-3'],
  ['broker-0', 'broker-1'],
];
const addressOf = await addWideArea(['bench', ...SERVERS, ...BROKERS], { delayMs: DELAY_MS, megabits: 100 });
const secrets = folderOf({ right: noise(32).toString('hex'), wrong: noise(32, 'other').toString('hex') });
const temporary = scratchFolder();
const listOf = (hosts) => hosts.map((host) => `${addressOf(host)}:${PORT}`).join();

const bench = (secret, ...more) =>
  startOn('bench', [
    ...['bench', 'server', '--server-hosts', listOf(SERVERS), '--broker-hosts', listOf(BROKERS), '--json'],
    ...[
      '--secret',
      join(secrets, secret),
      '--clients',
      7 * ENTRIES,
      '--entries',
      ENTRIES,
      '--batches',
      BATCHES,
      ...more,
    ],
  ]);

async function assertFails({ done }, cause) {
  const { status, stdout, stderr } = await done;
  assert.deepEqual([status, stdout], [1, ''], stderr);
  assert.match(stderr.trimEnd().split('\n').at(-1), cause);
}

// As under Compose, the benchmark does not wait for the hosts to be up.
const first = bench('right');
const hosts = [...SERVERS, ...BROKERS].map((host) =>
  startOn(
    host,
    ['bench', 'host', '--listen', `0.0.0.0:${PORT}`, '--secret', join(secrets, 'right')],
    ['env', `TMPDIR=${temporary}`],
  ),
);
const { status, stdout, stderr } = await first.done;
assert.equal(status, 0, stderr);
const figures = JSON.parse(stdout);
console.log(
  `With round trips of ${2 * DELAY_MS} ms: ${figures.delivered} messages delivered by each server, ` +
    `${Math.round(figures.messagesPerSecond)} a second, half of them within ${Math.round(figures.p50Ms)} ms`,
);
assert.deepEqual([figures.sent, figures.delivered], [BATCHES * ENTRIES, BATCHES * ENTRIES]);
assert.deepEqual(
  Object.entries(figures).filter(([, value]) => value === null),
  [],
);
// A batch needs a witness, an order and a certificate, which is more than two round trips.
assert.ok(figures.p50Ms > 4 * DELAY_MS);
// One has three of the seven groups of clients, and sends each of their batches to every server.
const leastBytes = (3 / 7) * figures.sent * figures.encodedBytesPerMessage * SERVERS.length;
for (const broker of BROKERS) assert.ok(bytesSentBy(broker) > leastBytes, `${broker} sent too little.`);

await assertFails(bench('wrong'), /Cannot reach `bench host` at .* another secret/);

const doomed = bench('right', '--ordering', 'hotstuff', '--rate', ENTRIES * 4);
await doomed.printed('stderr', (log) => log.includes('Signing'));
await assertFails(bench('right'), /busy with another run/);
hosts[2].child.kill();
await assertFails(doomed, new RegExp(`failed on ${addressOf(SERVERS[2])}:${PORT}`));
console.log('A wrong secret and a second run were refused, and a host that went away was named.');

for (const { child } of hosts.toSpliced(2, 1)) child.kill();
for (const host of await Promise.all(hosts.map(({ done }) => done)))
  assert.equal(host.status, 0, host.stderr);
assert.deepEqual(readdirSync(temporary), []);
process.exit(0);
