import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { filter, firstValueFrom, map } from 'rxjs';
import { memoryTransport, startCluster } from '../../index.js';
import { checkCluster } from '../../nodes/cluster-check.js';
import { serverStates } from '../../nodes/cluster-status.js';
import { ServerReader } from '../../nodes/server-reader.js';
import { peerFormat } from '../../protocol/wire.js';

describe('Servers that answer readers, and do not hear each other', () => {
  const transport = memoryTransport();
  let cluster;
  before(async () => {
    const deaf = {
      ...transport,
      async links(...args) {
        const links = await transport.links(...args);
        const received$ = links.received$.pipe(filter(({ from }) => from < 0 || from >= 4));
        return Object.create(links, { received$: { value: received$ } });
      },
    };
    cluster = await startCluster({ transport: deaf });
  });
  after(() => cluster.stop());

  it('fail the check, though all are up and at one height', async () => {
    const reader = await ServerReader.open(cluster.membership, transport);
    const servers = await serverStates(reader).finally(() => reader.close());
    assert.ok(servers.every(({ up, height }) => up && height === 0));
    const { cause } = checkCluster(cluster.membership, [servers], [{ index: 0, up: true }]);
    assert.match(cause, /It takes 3 ready servers, and has 0\./);
    assert.ok(cause.endsWith(cluster.servers[0].readiness().cause));
  });

  it('answer each form of the question in that form', async () => {
    const links = await transport.links(randomBytes(32), { membership: cluster.membership });
    await firstValueFrom(links.connected$);
    const lastFields = [];
    for (const wants of [{}, { wantsDrift: true }, { wantsDrift: true, wantsReadiness: true }]) {
      const answer = firstValueFrom(links.received$.pipe(map(({ bytes }) => peerFormat.decode(bytes))));
      links.send(0, peerFormat.encode({ type: 'askStatus', ...wants }));
      lastFields.push(Object.keys(await answer).at(-1));
    }
    await links.close();
    assert.deepEqual(lastFields, ['leader', 'drift', 'hasBroker']);
  });
});
