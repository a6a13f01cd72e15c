// The commands are real processes. The nodes share this one, which costs far less, and listen on loopback.
import assert from 'node:assert/strict';
import { execSync } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { nodeMetrics } from '../../cli/http/metrics.js';
import { serveHttp } from '../../cli/http/serve.js';
import {
  connect,
  openReader,
  parseReceipt,
  readClusterFile,
  readNodeFolder,
  verifyReceipt,
} from '../../index.js';
import { noLogger } from '../../protocol/observability.js';
import { formatAddress } from '../../transport/addresses.js';
import { jsonLines, refuse, run, scratchFolder, succeed } from '../support/cli.js';
import { freeBasePort, startBroker, startServer, tickets } from './support.js';

/** Inside a suite: a cluster from `init`, whose nodes stop with the suite. */
function clusterFolder() {
  const [folder, nodes] = [scratchFolder(), []];
  const [net, file] = [join(folder, 'net'), join(folder, 'net', 'cluster.json')];
  after(() => Promise.all(nodes.map((node) => node.stop())));
  async function startNode(name, options = {}) {
    const settings = { ...(await readNodeFolder(join(net, name))), ...options };
    nodes.push(await (name.startsWith('server') ? startServer : startBroker)(settings));
    return nodes.at(-1);
  }
  const init = async (...flags) => {
    await succeed(['init', net, '--brokers', 1, '--base-port', await freeBasePort(), ...flags]);
    return readClusterFile(file);
  };
  const path = (name) => join(folder, name);
  return {
    path,
    nodes,
    init,
    startNode,
    at: ['--cluster', file],
    as: (name) => ['--cluster', file, '--identity', path(name)],
  };
}

describe('The commands, on Payments', () => {
  const RICH = "rich man's identity";
  const { path, init, startNode, at, as } = clusterFolder();
  let [membership, broker] = [];
  async function balance(client, atLeast) {
    const reader = await openReader({ membership });
    return (await reader.query({ client: `${client}` }, { atLeast }).finally(reader.close)).state.balance;
  }

  before(async () => {
    const key = (await succeed(['identity', path(RICH)])).trim();
    const settings = { openingBalance: 10, balances: { [key]: 5000 } };
    membership = await init('--app', 'payments', '--app-settings', JSON.stringify(settings));
    for (const index of [0, 1, 2, 3]) await startNode(`server-${index}`);
    broker = await startNode('broker-0');
    await (await connect({ membership, identity: path('shop') })).stop();
  });

  it('give the opening balance to a key that `identity` printed before `init`', async () => {
    const receipt = parseReceipt(await succeed(['payments', 'pay', 0, 1000, ...as(RICH)]));
    assert.ok(verifyReceipt(membership, receipt));
    const printed = await succeed(['query', 'client=1', '--at-least', receipt.height, ...at]);
    assert.equal(printed, '{"height":1,"state":{"client":1,"balance":4000}}\n');
  });

  it('say why a payment was refused, and that nobody has an id', async () => {
    const { stdout, stderr } = await run(['payments', 'pay', 7, 1, ...as('shop')]);
    assert.deepEqual(JSON.parse(stdout).results, ['02']);
    assert.match(stderr, /was refused: nobody has signed up/);
    assert.match(await succeed(['payments', 'balance', 7, ...at]), /"balance":0,"signedUp":false/);
  });

  it('give stale copies of an identity one delivery id, and say "delivered earlier"', async () => {
    const runs = [];
    for (let i = 0; i < 3; i++) {
      copyFileSync(path('shop'), path('copy'));
      runs.push(await run(['payments', 'pay', 1, 10, ...as('copy')]));
    }
    const receipts = runs.map(({ stdout }) => parseReceipt(stdout));
    assert.ok(receipts.every((receipt) => verifyReceipt(membership, receipt)));
    assert.equal(new Set(receipts.map(({ delivery }) => delivery)).size, 1);
    assert.deepEqual(
      runs.map(({ stderr }) => /delivered earlier.*old copy/.test(stderr)),
      [false, true, true],
    );
    assert.equal(await balance(0, receipts[2].height), 1000);
  });

  it('say that a payment that timed out is pending, and finish it once', async () => {
    await broker.stop();
    const pay = [
      'payments',
      'pay',
      0,
      100,
      ...as(RICH),
      '--broker',
      formatAddress(broker.address),
      '--timeout',
    ];
    const { status, stderr } = await run([...pay, 2]);
    assert.equal(status, 1);
    assert.match(stderr, /is pending, and may still be delivered/);
    await refuse([...pay, 2], 1, /earlier run's messages are still pending, and this run sent none/);
    assert.doesNotMatch((await run([...pay, 0.001])).stderr, /No message is pending/);

    await startNode('broker-0');
    const [, words] = /To finish, run: chopchop (.* --broker .*)/.exec(stderr);
    const finish = execSync(`printf '%s\\n' ${words}`, { encoding: 'utf8' }).trimEnd().split('\n');
    const [receipt, ...more] = jsonLines(await succeed(finish));
    assert.deepEqual([receipt.recovered, more], [true, []]);
    assert.equal(await balance(0, receipt.height), 1100);
  });
});

describe('The commands, on a module', () => {
  const { path, nodes, init, startNode, at } = clusterFolder();
  const ODD = 2;
  let membership;
  function moduleAt(version) {
    const methods = 'execute() {}, snapshot: () => new Uint8Array(), restore() {}';
    writeFileSync(path(`v${version}.mjs`), `export default () => ({ version: ${version}, ${methods} });`);
    return path(`v${version}.mjs`);
  }

  before(async () => (membership = await init('--app', moduleAt(3))));

  it('refuse to start a server with another version than `init` saw', () =>
    refuse(['server', path('net/server-0'), '--app', moduleAt(4)], 2, /runs version 3 .* this is version 4/));

  it('name a server that reads the clock in its log, `status`, metrics and the dashboard', async () => {
    const [alarms, logged, metrics, servers] = [[], new EventEmitter(), nodeMetrics(), []];
    for (const index of [0, 1, 2, 3]) {
      const application = { ...tickets(), version: 3 };
      if (index === ODD) application.execute = () => Buffer.from(`${Date.now()}`);
      const log = {
        ...noLogger,
        error: (_, message) => (alarms.push([index, message]), logged.emit('alarm')),
      };
      servers.push(
        await startNode(`server-${index}`, { application, log, ...(index === ODD && { metrics }) }),
      );
    }
    await startNode('broker-0');
    const client = await connect({ membership });
    nodes.push(client);
    await Promise.all([once(logged, 'alarm'), client.broadcast(Buffer.from('tick'))]);
    assert.deepEqual(
      alarms.map(([index, message]) => [index, /DIVERGED/.test(message)]),
      [[ODD, true]],
    );

    const onlyOdd = [0, 1, 2, 3].map((index) => (index === ODD ? true : undefined));
    assert.deepEqual((await succeed(['status', ...at])).match(/^\S+(?=.*DIVERGED)/gm), [`server-${ODD}`]);
    const status = JSON.parse(await succeed(['status', '--json', ...at]));
    assert.deepEqual(
      status.servers.map(({ diverged }) => diverged),
      onlyOdd,
    );
    await refuse(['query', '--server', ODD, ...at], 1, /quorum contradicts/);

    const address = { host: '127.0.0.1', port: 0 };
    const http = await serveHttp({ node: servers[ODD], metrics, address });
    const get = (route) => fetch(http.url + route);
    try {
      assert.match(
        await (await get('metrics')).text(),
        /^chopchop_divergences_total 1$[^]*^chopchop_diverged 1$/m,
      );
      assert.equal((await (await get('status')).json()).drift, 'outvoted');
      assert.equal((await get('state')).status, 503);
      // Each request waits a little for the peers, and shows what it has by then.
      let shown = [];
      for (let i = 0; i < 100 && shown.length === 0; i++)
        shown = (await (await get('dashboard/data')).json()).servers;
      assert.deepEqual(
        shown.map(({ diverged }) => diverged),
        onlyOdd,
      );
    } finally {
      await http.close();
    }
  });
});
