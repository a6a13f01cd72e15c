/** An honest client during a flood of junk and of valid requests, against processes on loopback. Linux only. */
import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { createConnection } from 'node:net';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { ProcessCluster } from '../../cli/process-cluster.js';
import { sealBatch } from '../../protocol/batch.js';
import { EMPTY } from '../../protocol/bytes.js';
import { realCrypto } from '../../protocol/crypto.js';
import { clusterIdOf } from '../../protocol/membership.js';
import { makeSignUp, signUpsFormat } from '../../protocol/sign-up.js';
import { peerFormat, requestFormat } from '../../protocol/wire.js';
import { Random } from '../../testing/world/random.js';
import { socketTransport } from '../../transport/socket-transport.js';
import { mutate } from '../fuzz/decoders.js';
import { peakMemoryBytes } from '../support/cli.js';
import { Sender } from '../support/sender.js';

const [TICKS, TICK_MS, MOST_MEMORY_BYTES] = [400, 25, 500e6];
const random = new Random(1);
const cluster = await ProcessCluster.temporary();
cluster.argumentsOf = () => ['--log-level', 'error'];
const { membership } = cluster;
const honest = new Sender([
  '--cluster',
  cluster.clusterFile,
  '--identity',
  join(cluster.folder, 'honest.json'),
]);

try {
  await cluster.start();
  const transport = socketTransport();
  const guests = await Promise.all(
    Array.from({ length: 12 }, () => transport.links(random.bytes(32), { membership })),
  );
  const sessions = membership.brokers.flatMap(({ address }) =>
    Array.from({ length: 20 }, () => transport.dial(address, { membership })),
  );
  const udp = createSocket('udp4');
  const signUp = makeSignUp(clusterIdOf(membership), realCrypto.signer(random.bytes(32)));
  const requests = [requestFormat.encode({ type: 'signUp', signUp })];
  const shards = [0, 1].map((server) => ({ server, signature: signUp.signature }));
  const batch = (body) => ({
    type: 'batch',
    witness: true,
    bytes: sealBatch({ kind: 'signUps', expiry: 2000, body }, random.bytes(16)),
  });
  const frames = [
    () => batch(signUpsFormat.encode(new Array(50).fill(signUp))),
    () => batch(Buffer.alloc(200_000)),
    () => ({
      type: 'order',
      witness: {
        kind: 'messages',
        digest: random.bytes(32),
        root: Buffer.alloc(32),
        expiry: 9999,
        shards,
      },
    }),
    () => ({ type: 'askLog', height: 1 }),
    () => ({ type: 'ordering', bytes: EMPTY }),
  ];
  honest.start();

  for (const half of ['first', 'second']) {
    const before = honest.receipts.length;
    for (let tick = 0; tick < TICKS; tick++) {
      for (const guest of guests) {
        const frame = peerFormat.encode(random.pick(frames)());
        guest.send(random.between(0, 3), random.chance(0.3) ? mutate(random, [frame]) : frame);
      }
      for (const session of sessions)
        session.send(random.chance(0.5) ? mutate(random, requests) : requests[0]);
      for (const { address } of membership.brokers)
        for (let i = 0; i < 20; i++) udp.send(random.bytes(100), address.port, address.host);
      createConnection(random.pick(membership.servers).address)
        .on('error', () => {})
        .write(random.bytes(random.pick([0, 100])));
      await setTimeout(TICK_MS);
    }
    const [receipts, memory] = [
      honest.receipts.length - before,
      Math.max(...cluster.names.map((name) => peakMemoryBytes(cluster.pidOf(name)))),
    ];
    console.log(
      `${half} half of the flood: ${receipts} receipts for the honest client; the largest node peaked at ${Math.round(memory / 1e6)} MB`,
    );
    assert.ok(receipts > 0 && memory < MOST_MEMORY_BYTES);
  }
  await honest.end();
} finally {
  await honest.end('SIGKILL');
  await cluster.stop();
}
process.exit(0);
