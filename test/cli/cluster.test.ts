import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ProcessCluster } from '../../cli/process-cluster.js';
import { freeAddresses } from '../../nodes/new-cluster.js';
import { agreedLog, jsonLines, refuse, start, succeed } from '../support/cli.js';

/** Many lines repeat, also in a row. Name a file in CHOPCHOP_TEST_TEXT to send that instead. */
const TEXT = process.env.CHOPCHOP_TEST_TEXT
  ? readFileSync(process.env.CHOPCHOP_TEST_TEXT, 'utf8')
  : Array.from(
      { length: 3000 },
      (_, i) => ['}', '}', '', `  línea ${i % 7}`, `${i} `.repeat(i % 40)][i % 5],
    ).join('\n');
const LINES = TEXT.split(/\r?\n/).filter((line) => line !== '');

// One backend a run, since each takes half a minute. CI runs the others.
const ordering = process.env.TEST_ORDERING ?? 'bftsmart';

describe(`A cluster of processes, on ${ordering}`, () => {
  let cluster, at;
  const as = (name) => [...at, '--identity', join(cluster.folder, `${name}.json`)];
  before(async () => {
    cluster = await ProcessCluster.temporary({ ordering });
    cluster.argumentsOf = () => ['--log-level', 'error'];
    at = ['--cluster', cluster.clusterFile];
    await cluster.start();
  });
  after(() => cluster.stop());

  async function assertDelivered(senders, servers?) {
    const results = await Promise.all(senders.map(({ done }) => done));
    for (const { status, stderr } of results) assert.equal(status, 0, stderr);
    const receipts = results.map(({ stdout }) => jsonLines(stdout));
    const log = await agreedLog(
      cluster.clusterFile,
      Math.max(...receipts.flat().map(({ height }) => height)),
      servers,
    );
    for (const own of receipts) {
      assert.deepEqual(
        own.flatMap(({ messages }) => messages),
        LINES,
      );
      assert.deepEqual(
        log.filter(({ client }) => client === own[0].client).map(({ message }) => message),
        LINES,
      );
    }
    assert.match(
      await succeed(['verify', ...at], results.map(({ stdout }) => stdout).join('')),
      new RegExp(` ${3 * LINES.length} messages`),
    );
    const altered = { ...receipts[0][0], messages: receipts[0][0].messages.with(0, 'altered') };
    await refuse(
      ['verify', ...at],
      1,
      /line 2: this receipt is false/,
      `${JSON.stringify(receipts[1][0])}\n${JSON.stringify(altered)}`,
    );
  }

  it('delivers three files at once, over UDP and WebSockets, the same on every server', async () => {
    const file = join(cluster.folder, 'lines.txt');
    writeFileSync(file, TEXT);
    const routes = {
      a: [],
      b: ['--websocket'],
      c: ['--broker', `ws://127.0.0.1:${cluster.membership.brokers[1].address.port}`],
    };
    await assertDelivered(
      Object.entries(routes).map(([name, route]) => start(['send', ...as(name), '--file', file, ...route])),
    );
  });

  it('does so too when the leader and a broker are killed halfway', async () => {
    const brokers = cluster.membership.brokers.map(({ address }) => `127.0.0.1:${address.port}`).join();
    const senders = ['d', 'e', 'f'].map((name) => start(['send', ...as(name), '--broker', brokers]));
    const { leader } = JSON.parse(await succeed(['status', ...at, '--json'])).servers[0];
    for (const { child } of senders) child.stdin.write(`${LINES.slice(0, LINES.length / 2).join('\n')}\n`);
    await Promise.all(senders.map((sender) => sender.printed('stdout', (text) => text.includes('\n'))));
    for (const { child } of senders) child.stdin.end(LINES.slice(LINES.length / 2).join('\n'));
    await Promise.all([cluster.kill(`server-${leader}`), cluster.kill('broker-0')]);
    await assertDelivered(
      senders,
      [0, 1, 2, 3].filter((server) => server !== leader),
    );
  });

  if (ordering !== 'bftsmart') return;

  it('finishes first what an earlier send left in flight, through a broker that the cluster does not list', async () => {
    const address = `127.0.0.1:${(await freeAddresses(0, 1)).brokers[0].port}`;
    const args = ['send', ...as('a'), '--broker', address, '--encoding', 'hex'];
    await refuse([...args, '--timeout', 0.5, 'ff00'], 1, /Nothing completed for 0.5 s/);
    const broker = start(['broker', ...at, '--listen', address]);
    try {
      assert.deepEqual(
        jsonLines(await succeed([...args, 'AB'])).map(({ messages }) => messages),
        [['ff00'], ['ab']],
      );
    } finally {
      broker.child.kill('SIGINT');
    }
    assert.equal((await broker.done).status, 0);
  });

  it('prints bytes that are not text as base64, and ends quietly on a closed pipe', async () => {
    const reader = start(['log', ...at, '--server', 1, '--follow']);
    await reader.printed('stdout', (text) => text.includes('"encoding":"base64","message":"/wA="'));
    reader.child.stdout.destroy();
    await succeed(['send', ...as('a'), 'more']);
    assert.deepEqual(await reader.done.then(({ status, stderr }) => [status, stderr]), [0, '']);
  });

  it('names a folder in use, a port in use, and a different cluster file', async () => {
    await refuse(['server', join(cluster.folder, 'server-1')], 1, /in use by another process/);
    await refuse(
      ['server', join(cluster.folder, 'server-1'), '--data', join(cluster.folder, 'elsewhere')],
      1,
      /127.0.0.1:\d+.* in use/,
    );
    const other = join(cluster.folder, 'other.json');
    writeFileSync(other, readFileSync(cluster.clusterFile, 'utf8').replace('bftsmart', 'hotstuff'));
    const { servers, brokers } = JSON.parse(await succeed(['status', '--cluster', other, '--json']));
    for (const { cause } of [servers[1], brokers[1]]) assert.match(cause, /cluster file/);
  });
});
