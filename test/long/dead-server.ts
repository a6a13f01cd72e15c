/** With one server dead and a small retention, memory and disk stay level. Then it returns. Linux only. */
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { ProcessCluster } from '../../cli/process-cluster.js';
import { connect } from '../../index.js';
import { ServerReader } from '../../nodes/server-reader.js';
import { eventually, peakMemoryBytes, refuse } from '../support/cli.js';

const [CLIENTS, MESSAGE_BYTES, ROUNDS] = [8, 60_000, 60];
const ordering = process.argv[2] ?? 'bftsmart';
const cluster = await ProcessCluster.temporary({ ordering, checkpointBytes: 2 ** 21 });
cluster.argumentsOf = (name) => [
  '--log-level',
  'error',
  ...(name.startsWith('server') ? ['--retention', '8M'] : []),
];
const alive = ['server-0', 'server-1', 'server-2'];
const { membership } = cluster;
const megabytes = (bytes) => Math.round(bytes / 1e6);

try {
  await cluster.start(...alive, 'broker-0');
  const brokers = [membership.brokers[0].address];
  const clients = await Promise.all(Array.from({ length: CLIENTS }, () => connect({ membership, brokers })));
  async function load(rounds) {
    for (let i = 0; i < rounds; i++)
      await Promise.all(clients.map((client) => client.broadcast(randomBytes(MESSAGE_BYTES))));
    const memory = Math.max(...alive.map((name) => peakMemoryBytes(cluster.pidOf(name))));
    const bytesOf = (name, file) =>
      statSync(join(cluster.folder, name, 'data', file), { throwIfNoEntry: false })?.size ?? 0;
    const disk = Math.max(...alive.map((name) => bytesOf(name, 'data.mdb') + bytesOf(name, 'values')));
    console.log(
      `${ordering}: after ${megabytes(rounds * CLIENTS * MESSAGE_BYTES)} MB more, peak memory ${megabytes(memory)} MB, disk ${megabytes(disk)} MB`,
    );
    return { memory, disk };
  }
  const [first, second] = [await load(ROUNDS), await load(10 * ROUNDS)];
  await Promise.all(clients.map((client) => client.stop()));
  assert.ok(second.disk < 1.5 * first.disk, 'The disk grows with the load.');
  assert.ok(second.memory < 1.5 * first.memory, 'Memory grows with the load.');

  await cluster.start('server-3');
  const reader = await ServerReader.open(membership);
  const same = async () => (await reader.status(3)).digest.equals((await reader.status(0)).digest);
  await eventually(same, 'the dead server reached the same digest').finally(() => reader.close());
  await refuse(
    ['log', '--cluster', cluster.clusterFile, '--server', 3, '--from', 1],
    1,
    /oldest kept height is \d+/,
  );
  console.log(`${ordering}: the dead server returned and reached the same digest`);
} finally {
  await cluster.stop();
}
