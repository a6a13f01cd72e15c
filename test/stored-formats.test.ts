// Each fixture was written by the first build with its format. Never regenerate one: add a folder for a new version.
import assert from 'node:assert/strict';
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { logLines } from '../cli/encoding.js';
import {
  connect,
  memoryTransport,
  readClusterFile,
  readNodeFolder,
  startBroker,
  startServer,
} from '../index.js';
import { bullshark } from '../ordering-bullshark/index.js';
import { realCrypto } from '../protocol/crypto.js';
import { withOrderingCluster } from '../testing/ordering/cluster.js';
import { scratchFolder, succeed } from './support/cli.js';

for (const ordering of ['bftsmart', 'hotstuff']) {
  describe(`What version 1 stored, on ${ordering}`, () => {
    const fixture = fileURLToPath(new URL(`../../test/fixtures/v1/${ordering}`, import.meta.url));

    it('has receipts that verify', () =>
      succeed(['verify', '--cluster', join(fixture, 'cluster.json'), join(fixture, 'receipts.jsonl')]));

    it('opens with its log and state, and finishes the message that an identity has pending', async () => {
      const folder = scratchFolder();
      cpSync(fixture, folder, { recursive: true });
      const [transport, nodes] = [memoryTransport(), []];
      const settings = async (node) => ({
        ...(await readNodeFolder(join(folder, node))),
        transport,
        workers: 1,
      });
      try {
        for (const index of [0, 1, 2, 3]) nodes.push(await startServer(await settings(`server-${index}`)));
        nodes.push(await startBroker(await settings('broker-0')));
        const membership = await readClusterFile(join(folder, 'cluster.json'));
        const alice = await connect({ membership, transport, identity: join(folder, 'alice.json') });
        nodes.push(alice);
        const { client, height, messages } = await alice.recovered;
        assert.deepEqual([client, height, messages.join()], [0, 11, 'pending']);

        for (const server of nodes.slice(0, 4)) {
          let log = '';
          for await (const batch of server.deliveries(1)) {
            if (batch.height === height) break;
            log += `${[...logLines(batch, 'utf8')].join('\n')}\n`;
          }
          assert.equal(log, readFileSync(join(fixture, 'log.jsonl'), 'utf8'));
          assert.deepEqual(server.query({ client: '1' }), { client: 1, balance: 930 });
        }
      } finally {
        await Promise.all(nodes.map((node) => node.stop()));
      }
    });
  });
}

describe('What version 1 of Bullshark stored', () => {
  it('opens with its log and snapshot, and finishes the vertex that a server had begun', () => {
    const fixture = new URL('../../test/fixtures/bullshark-v1/records.json', import.meta.url);
    const { stores, snapshot } = JSON.parse(readFileSync(fixture, 'utf8'));
    return withOrderingCluster({ backend: bullshark(), crypto: realCrypto }, async (cluster) => {
      for (const payload of ['first', 'second', 'begun']) cluster.submit(payload, []);
      for (const server of cluster.running) {
        for (const [key, value] of Object.entries(stores[server]))
          cluster.store(server).put(key, Buffer.from(value, 'base64'));
      }
      await cluster.run(2100);
      // Server 3 has pruned both slots.
      cluster.heights[3] = 2;
      for (const server of cluster.running) cluster.restart(server);
      cluster.drop(({ message }) => message.type === 'page');
      await cluster.untilDecided(['begun']);
      assert.deepEqual(
        [1, 2, 3].map((index) => cluster.ordering(0).read(index).payloads.join()),
        ['first', 'second', 'begun'],
      );
      for (const server of cluster.running)
        assert.equal(cluster.ordering(server).snapshot(2).toString('base64'), snapshot);
    });
  });
});
