import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { filter, firstValueFrom } from 'rxjs';
import { encodePayment } from '../../apps/index.js';
import { nodeMetrics } from '../../cli/http/metrics.js';
import { serveHttp } from '../../cli/http/serve.js';
import { ProcessCluster } from '../../cli/process-cluster.js';
import { startCluster, verifyReceipt } from '../../index.js';
import { clusterFileText } from '../../nodes/cluster-file.js';
import { ServerReader } from '../../nodes/server-reader.js';
import { LIMITS } from '../../protocol/limits.js';
import { eventually, jsonLines, refuse, scratchFolder, succeed } from '../support/cli.js';

describe('A cluster in this process, and its HTTP', () => {
  const metrics = nodeMetrics();
  let cluster, http, alice;
  const ask = (path, options?) => fetch(new URL(path, http.url), options);
  async function pay(amount) {
    const delivered = firstValueFrom(cluster.servers[0].deliveries$.pipe(filter(({ count }) => count > 0)));
    assert.ok(
      verifyReceipt(cluster.membership, await alice.broadcast(encodePayment({ recipient: 1, amount }))),
    );
    await delivered;
  }
  before(async () => {
    cluster = await startCluster({
      app: 'payments',
      appSettings: { openingBalance: 50 },
      metrics,
      broker: { tuning: { distilFrom: 1 } },
    });
    http = await serveHttp({
      node: cluster.servers[0],
      metrics,
      address: { host: '127.0.0.1', port: 0 },
    });
    alice = await cluster.connect();
    await cluster.connect();
    for (const amount of [20, 99]) await pay(amount);
  });
  after(() => http.close().then(() => cluster.stop()));

  it("gives health, status, metrics and the application's state", async () => {
    assert.deepEqual(await (await ask('health')).json(), { up: true });
    assert.equal(
      (await (await ask('status')).json()).digest,
      cluster.servers[0].status().digest.toString('hex'),
    );
    assert.deepEqual(await (await ask('state?client=1')).json(), {
      height: 2,
      state: { client: 1, balance: 70 },
    });
    const text = await (await ask('metrics')).text();
    for (const line of [
      /^chopchop_height 2$/m,
      /^chopchop_distilled_share 1$/m,
      /_mailbox_depth\{actor="witness"\}/,
      /_step_seconds_count\{step="reduce"\} 2/,
      /_view_changes_total 0/,
      /^chopchop_ready 1$/m,
      /^chopchop_link_up\{peer="broker-1"\} 1$/m,
      /^nodejs_active_handles_total \d+$/m,
    ]) {
      assert.match(text, line);
    }
    assert.doesNotMatch(text, /with no description/);
  });

  it('streams deliveries from a height, and follows', async () => {
    const stored = jsonLines(await (await ask('deliveries?from=2&follow=false&encoding=hex')).text());
    assert.deepEqual(stored, [{ height: 2, client: 0, encoding: 'hex', message: '0100000063000000' }]);
    const stream = (await ask('deliveries?from=3')).body.getReader();
    await pay(1);
    assert.match(Buffer.from((await stream.read()).value).toString(), /^\{"height":3,/);
    await stream.cancel();
  });

  it('refuses bad requests, foreign names and too many streams', async () => {
    const statuses = await Promise.all([
      ask('deliveries?from=x'),
      ask('state'),
      ask('nothing'),
      ask('status', { method: 'POST' }),
    ]);
    assert.deepEqual(
      statuses.map(({ status }) => status),
      [400, 400, 404, 405],
    );
    const [foreign] = await once(get(http.url, { headers: { host: 'elsewhere.example' } }), 'response');
    assert.equal(foreign.resume().statusCode, 403);
    const streams = await Promise.all(
      Array.from({ length: LIMITS.httpStreams + 1 }, () => ask('deliveries?from=99')),
    );
    assert.ok(streams.some(({ status }) => status === 503));
    await Promise.all(streams.map(({ body }) => body.cancel()));
  });

  it('refuses a message that is too long or not bytes, and goes on', async () => {
    await assert.rejects(alice.broadcast(new Uint8Array(LIMITS.messageBytes + 1)), { code: 'LIMIT' });
    await assert.rejects(alice.broadcast('text'), { code: 'BAD_INPUT' });
    await pay(1);
  });

  it('is paid into and read by the commands', async () => {
    const folder = scratchFolder();
    const at = ['--cluster', join(folder, 'cluster.json')];
    writeFileSync(at[1], clusterFileText(cluster.membership));
    const { client, height } = JSON.parse(
      await succeed(['payments', 'pay', 1, 8, ...at, '--identity', join(folder, 'me.json')]),
    );
    await cluster.servers[0].deliveries(height).next();
    assert.deepEqual(JSON.parse(await succeed(['payments', 'balance', client, ...at])), {
      height,
      client,
      balance: 42,
    });
    await refuse(['auction', 'show', 1, ...at], 2, /runs payments, not auction/);
  });

  it('serves only /live, /ready and /metrics while a server is starting', async () => {
    const [{ servers }, address] = [cluster, { host: '127.0.0.1', port: 0 }];
    const early = await serveHttp({ node: servers[1], metrics, address, isStarting: () => true });
    const statusOf = async (path) => (await fetch(early.url + path)).status;
    const statuses = await Promise.all(['live', 'ready', 'metrics', 'health', 'status'].map(statusOf));
    await early.close();
    assert.deepEqual(statuses, [200, 200, 200, 503, 503]);
  });

  // Last, since it stops the servers.
  it('is ready with a quorum, and says why not without one', async () => {
    const check = ['status', '--check', '--cluster', join(scratchFolder(), 'cluster.json')];
    writeFileSync(check.at(-1), clusterFileText(cluster.membership));
    assert.equal(JSON.parse(await succeed([...check, '--json'])).ready, true);
    const linked = (count) => () =>
      [cluster.servers[0], cluster.brokers[0]].every(
        (node) => node.readiness().linkedServers.length === count,
      );
    await cluster.servers[3].stop();
    await eventually(linked(3), 'one link went down');
    assert.deepEqual(await (await ask('ready')).json(), { ready: true });
    assert.ok(cluster.brokers[0].readiness().ready);

    await cluster.servers[2].stop();
    await eventually(linked(2), 'two links went down');
    const answer = await ask('ready');
    assert.equal(answer.status, 503);
    assert.deepEqual(await answer.json(), {
      ready: false,
      cause:
        'This node reaches 2 of 4 servers, counting itself, and a quorum is 3. It has no link to server-2, server-3.',
    });
    assert.equal(cluster.brokers[0].readiness().reason, 'unlinked');
    assert.deepEqual(await (await ask('health')).json(), { up: true });
    assert.match(await (await ask('metrics')).text(), /^chopchop_not_ready\{reason="unlinked"\} 1$/m);
    await refuse(check, 1, /not ready.*Down: server-2, server-3/);
  });
});

describe("An application of one's own", () => {
  it('is loaded by `server --app`', async () => {
    const cluster = await ProcessCluster.temporary({ app: 'module:counter', appSettings: { start: 5 } });
    const module = new URL('../../examples/counter.js', import.meta.url).pathname;
    cluster.argumentsOf = (name) => [
      '--log-level',
      'error',
      ...(name.startsWith('server') ? ['--app', module] : []),
    ];
    const reader = await ServerReader.open(cluster.membership);
    try {
      await cluster.start();
      await succeed([
        'send',
        '--cluster',
        cluster.clusterFile,
        '--identity',
        join(cluster.folder, 'me.json'),
        'a',
        'b',
      ]);
      await eventually(async () => (await reader.query(2, {})).state.count === 7, 'the count reached 7');
    } finally {
      await reader.close();
      await cluster.stop();
    }
  });
});
