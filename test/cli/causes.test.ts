// Errors name their true cause, and whatever waits says why.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadApplication } from '../../cli/modules.js';
import { EXECUTABLE } from '../../cli/process-cluster.js';
import {
  connect,
  openReader,
  readClusterFile,
  readNodeFolder,
  startBroker,
  startServer,
} from '../../index.js';
import { clusterFileText } from '../../nodes/cluster-file.js';
import { freeAddresses, newCluster } from '../../nodes/new-cluster.js';
import { noLogger } from '../../protocol/observability.js';
import { refuse, scratchFolder, start } from '../support/cli.js';

describe('The true cause', () => {
  let folder, membership;
  before(async () => {
    folder = scratchFolder();
    ({ membership } = newCluster(await freeAddresses(4, 1)));
    writeFileSync(join(folder, 'cluster.json'), clusterFileText(membership));
  });

  it('of a path that is no cluster file or node folder is named, and a folder stands for its file', async () => {
    assert.deepEqual((await readClusterFile(folder)).servers, membership.servers);
    await assert.rejects(readClusterFile(scratchFolder()), /it is a folder\. Name a file/);
    symlinkSync('nowhere', join(folder, 'link.json'));
    await assert.rejects(readClusterFile(join(folder, 'link.json')), /a link that leads nowhere/);
    await assert.rejects(readNodeFolder(join(folder, 'cluster.json')), /is a file, not a folder/);
    mkdirSync(join(folder, 'server-0'));
    await assert.rejects(readNodeFolder(folder), /holds a whole cluster.*server-0/);
  });

  it('is a port in --bind, and not DNS', () =>
    refuse(['server', folder, '--bind', '127.0.0.1:7400'], 2, /a host with no port/));

  it("is a broker's keys given to a server, and not the cluster file", async () => {
    const { membership, brokerSeeds } = newCluster(await freeAddresses(4, 1));
    const options = { membership, seed: brokerSeeds[0], storage: join(folder, 'data') };
    await assert.rejects(startServer(options), { code: 'BAD_INPUT', message: /a broker's keys/ });
  });

  it('is TypeScript, where Node cannot run it', async () => {
    const file = join(folder, 'kv.ts');
    writeFileSync(file, 'export default (): object => ({ apply() {}, snapshot() {}, restore() {} });');
    const loading = loadApplication(file, membership);
    if (process.features.typescript) assert.ok((await loading).apply);
    else await assert.rejects(loading, /kv.ts: Node .* cannot run TypeScript\. Compile it/);
  });

  it('is the platform, where native code does not load', () => {
    const preload = join(folder, 'old-glibc.cjs');
    writeFileSync(preload, `process.dlopen = () => { throw new Error("version GLIBC_2.34 not found"); };`);
    const node = (...args) => spawnSync(process.execPath, ['-r', preload, ...args], { encoding: 'utf8' });
    const command = node(EXECUTABLE, 'identity', join(folder, 'me.json'));
    assert.match(
      command.stderr,
      /^chopchop: .*cannot load the native code.*glibc 2\.34 or later.*Alpine.*\n$/,
    );
    assert.equal(command.status, 1);
    const library = node('--input-type=module', '-e', `import '${import.meta.resolve('../../index.js')}';`);
    assert.match(library.stderr, /ChopChopError: .*glibc 2\.34 or later/);
  });

  it('is the limit on open files, where that is too low to load the code', function () {
    const script = 'ulimit -n 40; exec "$@"';
    const command = [process.execPath, EXECUTABLE, 'identity', join(folder, 'me.json')];
    const { status, stderr } = spawnSync('sh', ['-c', script, 'sh', ...command], { encoding: 'utf8' });
    // Node 20 opens many modules at once. Later ones get by.
    if (status === 0 && !process.version.startsWith('v20.')) this.skip();
    assert.match(stderr, /^chopchop: .*out of file descriptors.*ulimit -n.*\n$/);
    assert.equal(status, 1);
  });

  it('of a long wait is told, once for all who share it', async () => {
    const other = newCluster(await freeAddresses(4, 1));
    const broker = await startBroker({ membership: other.membership, seed: other.brokerSeeds[0] });
    const stopping = new AbortController();
    const { signal } = stopping;
    function listener() {
      const heard = [];
      let log;
      const first = new Promise((resolve) => {
        log = { ...noLogger, warn: (_, text) => /^Still trying/.test(text) && resolve(heard.push(text)) };
      });
      return { heard, log, first };
    }
    const [dead, foreign, lonely, asking, following] = Array.from({ length: 5 }, listener);
    const readers = await Promise.all([asking, following].map(({ log }) => openReader({ membership, log })));
    const waits = Promise.allSettled([
      ...[1, 2, 3].map(() => connect({ membership, log: dead.log, signal })),
      connect({ membership, brokers: [broker.address], log: foreign.log, signal }),
      connect({ membership: other.membership, log: lonely.log, signal }),
      readers[0].query({}, { signal }),
      readers[1].follow({ signal }).next(),
    ]);
    const send = start(['send', '--cluster', folder, '--identity', join(folder, 'sender.json'), 'hello']);
    try {
      await Promise.all([dead, foreign, lonely, asking, following].map(({ first }) => first));
      await send.printed('stderr', (text) =>
        /Still trying\. No broker can be used.*cannot be reached/.test(text),
      );
    } finally {
      stopping.abort();
      send.child.kill();
      await Promise.all([waits, send.done, broker.stop(), ...readers.map((reader) => reader.close())]);
    }
    assert.match(dead.heard.join('\n'), /^[^\n]*No broker can be used.*cannot be reached[^\n]*$/);
    assert.match(foreign.heard[0], /different cluster file/);
    assert.match(lonely.heard[0], /Too few servers may be running/);
    for (const { heard } of [asking, following]) assert.match(heard[0], /4 of 4 servers cannot be used/);
    assert.match((await waits)[3].reason.message, /sign-up.*different cluster file/);
  });
});
