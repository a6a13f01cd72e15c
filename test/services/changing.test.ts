import assert from 'node:assert/strict';
import { memoryTransport, startCluster } from '../../index.js';
import { ServerReader } from '../../nodes/server-reader.js';

const blank = (members) => () => ({ execute() {}, snapshot: () => Buffer.of(1), restore() {}, ...members });
const fail = () => assert.fail('not mine');

describe('A cluster in one process', () => {
  let cluster, transport;
  beforeEach(async () => {
    transport = memoryTransport();
    cluster = await startCluster({ transport, brokers: 1, workers: 1, application: blank() });
  });
  afterEach(() => cluster.stop().catch(() => {}));

  for (const [flaw, members, message] of [
    [
      'has a migrate that gives no bytes',
      { migrate: () => 'text' },
      /migrate failed on .* version 1: It must return a Uint8Array/,
    ],
    [
      'cannot restore the old state',
      { restore: fail },
      /restore, for lack of a migrate, failed .* not mine\. Nothing is lost/,
    ],
  ]) {
    it(`says why its servers end if the next version ${flaw}`, async () => {
      const { servers } = cluster;
      const refusal = { code: 'BAD_INPUT', message };
      // The handover may or may not get out first.
      await cluster
        .change({ application: blank({ version: 2, ...members }) })
        .catch((error) => assert.match(error.message, message));
      await assert.rejects(Promise.race(servers.map(({ ended }) => ended)), refusal);
    });
  }

  it("follows one server's log when its index shifts, and says when it is removed", async () => {
    const [client, reader] = [
      await cluster.connect(),
      await ServerReader.open(cluster.membership, transport),
    ];
    const [shifted, removed] = [1, 0].map((server) => reader.log(server, { follow: true }));
    try {
      await client.broadcast(Buffer.from('before'));
      for (const log of [shifted, removed]) assert.equal((await log.next()).value.height, 1);
      await cluster.change({ removeServers: [0], addServers: 1 });
      const { height } = await client.broadcast(Buffer.from('after'));
      await cluster.servers[1].stop();
      assert.equal((await shifted.next()).value.height, height);
      await assert.rejects(removed.next(), /A change has removed server 0\. Read another, from height 2 on/);
    } finally {
      await reader.close();
    }
  });
});
