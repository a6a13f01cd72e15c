import assert from 'node:assert/strict';
import { startCluster } from 'chopchop';
import { brokerWiring } from 'chopchop/actors';

const bytesByClient = new Map<number, number>();

const metered = brokerWiring.insert('meter', ['intake', 'batcher'], {
  start: (self) => ({
    admitted(message) {
      for (const { caller, entry } of message.submissions) {
        bytesByClient.set(caller.id, (bytesByClient.get(caller.id) ?? 0) + entry.payload.length);
        self.metrics.count('bytes_metered', entry.payload.length);
      }
      self.emit(message);
    },
  }),
});

const cluster = await startCluster({ brokers: 1, broker: { wiring: metered } });
const client = await cluster.connect();
await client.broadcast(Buffer.from('hello'));
assert.equal(bytesByClient.get(client.id), 5);
assert.ok('meter' in cluster.brokers[0].mailboxDepths());
await cluster.stop();
