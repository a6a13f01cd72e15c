import { type Service, startCluster, verifyReceipt } from 'chopchop';

function tickets(): Service {
  let sold = 0;
  return {
    execute: () => Buffer.from(`ticket ${++sold}`), // on every server, in one order
    snapshot: () => Buffer.from(`${sold}`),
    restore: (bytes) => void (sold = Number(Buffer.from(bytes))),
  };
}

const cluster = await startCluster({ servers: 4, application: tickets });
const alice = await cluster.connect();
const { result, receipt } = await alice.invoke(Buffer.from('one, please'));
console.log(Buffer.from(result).toString()); // ticket 1
console.log(verifyReceipt(cluster.membership, receipt)); // true
await cluster.stop();
