import assert from 'node:assert/strict';
import { join } from 'node:path';
import { startCluster } from '../../index.js';
import { ClientCommons } from '../../nodes/client-commons.js';
import { freeAddresses, newCluster } from '../../nodes/new-cluster.js';
import { SharePool } from '../../nodes/share-pool.js';
import { Turnstile } from '../../nodes/turnstile.js';
import { multiSecret, realCrypto } from '../../protocol/crypto.js';
import { LIMITS } from '../../protocol/limits.js';
import { clusterFileText } from '../../nodes/cluster-file.js';
import { World } from '../../testing/world/world.js';
import { scratchFolder } from '../support/cli.js';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { writeFileSync } from 'node:fs';

describe('Many clients in one process', () => {
  it('need fewer descriptors than they are, keep their identities locked, and let the process end', async () => {
    const [cluster, folder] = [
      await startCluster({ brokers: 1, workers: 1, broker: { tuning: { distilFrom: 1 } } }),
      scratchFolder(),
    ];
    writeFileSync(join(folder, 'cluster.json'), clusterFileText(cluster.membership));
    const script = `
      const { connect, readClusterFile } = await import(${JSON.stringify(import.meta.resolve('../../index.js'))});
      const membership = await readClusterFile('cluster.json');
      const { signal } = new AbortController();
      const open = (i) => connect({ membership, signal, identity: i + '.json' });
      const clients = await Promise.all(Array.from({ length: 200 }, (_, i) => open(i)));
      const receipts = await Promise.all(clients.map((client) => client.broadcast(Buffer.of(1))));
      console.log(new Set(receipts.map(({ client }) => client)).size, await open(199).catch(({ code }) => code));
      await clients[199].stop();
      clients.push(await open(199));
      console.log(clients[200].id === clients[199].id);
      await Promise.all(clients.map((client) => client.stop()));`;
    const command = [
      '-c',
      'ulimit -n 180; exec "$@"',
      'sh',
      process.execPath,
      '--input-type=module',
      '-e',
      script,
    ];
    const { stdout, stderr } = await promisify(execFile)('sh', command, { cwd: folder }).finally(
      cluster.stop,
    );
    assert.deepEqual([stdout, stderr], ['200 IN_USE\ntrue\n', '']);
  });

  it('do not wait behind the clients of other brokers', async () => {
    const { membership } = newCluster(await freeAddresses(4, 2));
    const [commons, seed] = [
      new ClientCommons(realCrypto, new World(1).environment('clients')),
      Buffer.alloc(32),
    ];
    const signer = realCrypto.signer(seed);
    const enter = (broker) =>
      commons.join(membership, [membership.brokers[broker].address], seed, signer).turn.take();
    for (let i = 0; i < LIMITS.requestsPerProcess; i++) await enter(0);
    assert.equal(await Promise.race([enter(0).then(() => 0), enter(1).then(() => 1)]), 1);
  });

  it('get the same shares from a thread as on the spot', async () => {
    const pool = new SharePool();
    for (const count of [1, 12]) {
      const seeds = Array.from({ length: count }, (_, i) => Buffer.alloc(32, i));
      assert.deepEqual(
        await Promise.all(seeds.map((seed) => pool.sign(multiSecret(seed), seed.subarray(9)))),
        seeds.map((seed) => realCrypto.signer(seed).multiSign(seed.subarray(9))),
      );
    }
  });

  it('take turns beyond the limit, in order, and wait for nobody for ever', async () => {
    const world = new World(1);
    const turnstile = new Turnstile(world);
    const [admitted, most] = [[], LIMITS.requestsPerProcess];
    const turns = Array.from({ length: most + 4 }, () => turnstile.newTurn());
    turns.forEach((turn, i) => turn.take().then(() => i >= most && admitted.push(i - most)));
    const after = async (ms) => (await world.runFor(ms), [...admitted]);
    assert.deepEqual(await after(1000), []);
    turns[most].end();
    turns[7].end();
    assert.deepEqual(await after(3999), [1]);
    assert.deepEqual(await after(1), [1, 2, 3]);
  });
});
