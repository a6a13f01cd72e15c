// The fixtures were written by the first release. Never regenerate them: add a folder for a new version.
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
