import assert from 'node:assert/strict';
import { startCluster } from 'chopchop';
import type { BrokerActors, Submission } from 'chopchop/actors';

// A batch leaves when it has three messages, and not before.
const inThrees: BrokerActors['batcher'] = {
  name: 'batcher',
  start(self) {
    const pool: Submission[] = [];
    return {
      admitted({ submissions }) {
        pool.push(...submissions);
        while (pool.length >= 3) self.emit({ type: 'proposed', submissions: pool.splice(0, 3) });
      },
      settled() {},
    };
  },
};

const cluster = await startCluster({ brokers: 1, broker: { actors: { batcher: () => inThrees } } });
const clients = await Promise.all([1, 2, 3].map(() => cluster.connect()));
const receipts = await Promise.all(clients.map((client) => client.broadcast(Uint8Array.of(client.id))));
assert.equal(new Set(receipts.map(({ height }) => height)).size, 1);
await cluster.stop();
