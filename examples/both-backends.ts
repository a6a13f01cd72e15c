import assert from 'node:assert/strict';
import { startCluster } from 'chopchop';
import { bftsmart } from 'chopchop/ordering-bftsmart';
import { hotstuff } from 'chopchop/ordering-hotstuff';
import counter from './counter.js';

for (const ordering of [bftsmart(), hotstuff()]) {
  const cluster = await startCluster({ ordering, application: () => counter() });
  const client = await cluster.connect();
  const { height } = await client.broadcast(Uint8Array.of(1));
  for (const server of cluster.servers) {
    await server.deliveries(height).next(); // a receipt needs only f+1 servers, so wait for this one
    assert.deepEqual(server.query({}), { count: 1 });
  }
  await cluster.stop();
}
