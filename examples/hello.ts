import { startCluster, verifyReceipt } from 'chopchop';
import { hotstuff } from 'chopchop/ordering-hotstuff';

const cluster = await startCluster({ servers: 4, brokers: 2, ordering: hotstuff() });
cluster.servers[0].deliveries$.subscribe((batch) => {
  for (const { client, message } of batch) console.log(batch.height, client, message);
});
const alice = await cluster.connect();
const receipt = await alice.broadcast(new TextEncoder().encode('hello'));
console.log(verifyReceipt(cluster.membership, receipt)); // true
await cluster.stop();
