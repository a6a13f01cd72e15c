/** Full disks, mounts, permissions, limits and signals, with real processes. Linux only, as root. */
import assert from 'node:assert/strict';
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  chownSync,
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { EXECUTABLE, ProcessCluster } from '../../cli/process-cluster.js';
import { connect } from '../../index.js';
import { agreedLog, eventually, jsonLines, run, scratchFolder, start, succeed } from '../support/cli.js';

// The mounts are made in a namespace of their own, and end with it.
if (process.argv[2] !== 'inside') {
  const args = ['--mount', process.execPath, process.argv[1], 'inside'];
  process.exit(spawnSync('unshare', args, { stdio: 'inherit' }).status ?? 1);
}

const mounts = [];
function mount(...args) {
  execFileSync('mount', args);
  mounts.push(args.at(-1));
  return args.at(-1);
}
const smallDisk = () => mount('-t', 'tmpfs', '-o', 'size=3m', 'tmpfs', scratchFolder());
const fill = (disk) =>
  assert.throws(() => writeFileSync(join(disk, 'filler'), Buffer.alloc(2 ** 22)), /ENOSPC/);
const empty = (disk) => rmSync(join(disk, 'filler'));
/** Root, but bound by the modes of files as any user is. */
const ORDINARY_USER = ['setpriv', '--bounding-set', '-dac_override,-dac_read_search'];

function assertRefused({ status, stderr }, cause) {
  assert.match(stderr.trimEnd().split('\n').at(-1), new RegExp(`^chopchop: .*${cause.source}`));
  assert.doesNotMatch(stderr, /^\s+at |damaged|Input\/output/m);
  assert.ok(status === 1 || status === 2, `It ended with ${status}.`);
}

const childrenOf = (pid) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean);
function isAlive(pid) {
  try {
    return !/\) Z/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

const cluster = await ProcessCluster.temporary();
cluster.argumentsOf = () => ['--log-level', 'error', '--workers', '1'];
const [home, started] = [join(cluster.folder, 'server-0'), []];
const data = join(home, 'data');

/** Resolves once the node runs, or has ended. */
async function node(args, prefix = []) {
  const process = start([...args, '--workers', 1], prefix);
  started.push(process.child);
  const isRunning = await process
    .printed('stderr', (text) => text.includes('Running'))
    .then(
      () => true,
      () => false,
    );
  return { ...process, isRunning, stop: () => (process.child.kill(), process.done) };
}

async function assertRuns(args, prefix = []) {
  const { isRunning, stop } = await node(args, prefix);
  const { status, stderr } = await stop();
  assert.ok(isRunning && status === 0, stderr);
}

const send = (identity, ...rest) => [
  'send',
  '--cluster',
  cluster.clusterFile,
  '--identity',
  identity,
  ...rest,
];

const checks = {
  async 'no node outlives `up` or `demo`, even if they are killed as the nodes load'() {
    for (const [args, hasLoaded] of [
      [['up', cluster.folder], false],
      [['up', cluster.folder], true],
      [['demo'], false],
    ]) {
      const { child, printed } = start(args, ['env', `TMPDIR=${scratchFolder()}`]);
      started.push(child);
      await eventually(() => childrenOf(child.pid).length === 6, 'the nodes were forked');
      if (hasLoaded) await printed('stderr', (text) => text.includes('nodes are up'));
      const pids = childrenOf(child.pid);
      child.kill('SIGKILL');
      await eventually(() => !pids.some(isAlive), 'the nodes ended', 300).catch((error) => {
        for (const pid of pids.filter(isAlive)) process.kill(Number(pid), 'SIGKILL');
        throw error;
      });
    }
  },

  async 'Ctrl-C during a start is no damage'() {
    const server = spawn(process.execPath, [EXECUTABLE, 'server', home], { detached: true });
    started.push(server);
    let stderr = '';
    server.stderr.on('data', (text) => (stderr += text));
    for (let i = 0; i < 30_000 && childrenOf(server.pid).length === 0; i++) await setTimeout(2);
    process.kill(-server.pid, 'SIGINT');
    const [status] = await once(server, 'close');
    if (status !== 0) assertRefused({ status, stderr }, /interrupted by SIGINT/);
  },

  async 'a limit on address space is no damage'() {
    const { isRunning, stop } = await node(['server', home], ['prlimit', `--as=${64 * 2 ** 30}`]);
    const ending = await stop();
    if (!isRunning) assertRefused(ending, /limit on address space/);
  },

  async 'a missing permission is no damage'() {
    for (const name of ['folder.json', 'data.mdb', 'data.mdb-lock', 'log']) {
      chmodSync(join(data, name), 0);
      assertRefused(
        await run(['server', home], '', ORDINARY_USER),
        new RegExp(`${name}.*lacks a permission`),
      );
      chmodSync(join(data, name), 0o600);
    }
    chownSync(join(home, 'keys.json'), 1, 1);
    assertRefused(await run(['server', home], '', ORDINARY_USER), /keys.json: this user may not read it/);
  },

  async 'a read-only node folder works with its data elsewhere'() {
    const secret = mount('--bind', '-o', 'ro', home, scratchFolder());
    assertRefused(await run(['server', secret]), /read-only file system.*--data/);
    await assertRuns(['server', secret, '--data', data]);
    const brokerSecret = mount('--bind', '-o', 'ro', join(cluster.folder, 'broker-0'), scratchFolder());
    await assertRuns(['broker', brokerSecret, '--data', scratchFolder()]);
  },

  async 'nothing is made on a full disk, and it is once there is room'() {
    const disk = smallDisk();
    assertRefused(await run(['init', join(disk, 'net')]), /The disk is full/);
    assert.deepEqual(readdirSync(join(disk, 'net')), []);
    fill(disk);
    const server = ['server', home, '--data', join(disk, 'data')];
    for (const args of [server, ['identity', join(disk, 'me.json')], ['init', join(disk, 'net')]])
      assertRefused(await run(args), /The disk is full/);
    assert.ok(!existsSync(join(disk, 'me.json')));
    empty(disk);
    await assertRuns(server);
  },

  async 'a server whose disk fills says so, and has lost nothing once there is room'() {
    const disk = smallDisk();
    cpSync(data, join(disk, 'data'), { recursive: true });
    const args = ['server', home, '--data', join(disk, 'data')];
    const server = await node(args);
    await cluster.start('server-1', 'server-2', 'server-3', 'broker-0', 'broker-1');
    const client = await connect({ membership: cluster.membership });
    let [sent, height] = [0, 0];
    while (server.child.exitCode === null && server.child.signalCode === null) {
      assert.ok(sent < 200, 'The disk never filled.');
      ({ height } = await client.broadcast(Buffer.alloc(60_000, 97 + (sent++ % 26))));
    }
    await client.stop();
    assertRefused(await server.done, /The disk is full/);
    // As after a restore from an archive that leaves lock files out.
    rmSync(join(disk, 'data', 'data.mdb-lock'));
    fill(disk);
    assertRefused(await run(args), /The disk is full/);

    execFileSync('mount', ['-o', 'remount,size=64m', disk]);
    assert.ok((await node(args)).isRunning);
    assert.equal((await agreedLog(cluster.clusterFile, height)).length, sent);
  },

  async 'a read-only or mounted identity works with its progress elsewhere'() {
    const [vault, single] = [scratchFolder(), join(scratchFolder(), 'me.json')];
    const file = join(vault, 'me.json');
    const [{ client }] = jsonLines(await succeed(send(file, 'same')));
    const original = readFileSync(file, 'utf8');
    writeFileSync(single, '');
    mount('--bind', file, single);
    const readOnly = join(mount('--bind', '-o', 'ro', vault, scratchFolder()), 'me.json');
    const progress = join(scratchFolder(), 'progress.json');
    for (const [identity, cause] of [
      [single, /mounted as a single file.*--progress/],
      [readOnly, /read-only file system.*--progress/],
    ]) {
      assertRefused(await run(send(identity, 'never')), cause);
      const [receipt] = jsonLines(await succeed(send(identity, '--progress', progress, 'same')));
      assert.deepEqual([receipt.client, receipt.repeat], [client, undefined]);
    }
    assert.equal(readFileSync(file, 'utf8'), original);
    assert.ok(!existsSync(`${single}.new`));
  },

  async 'a client says that its disk is full, or that of its receipts'() {
    const disk = smallDisk();
    const identity = join(disk, 'me.json');
    await succeed(send(identity, 'before'));
    fill(disk);
    assertRefused(await run(send(identity, 'never')), /The disk is full/);
    empty(disk);
    const toFullDisk = ['sh', '-c', 'exec "$@" > /dev/full', 'sh'];
    assertRefused(await run(send(identity, 'after'), '', toFullDisk), /standard output\. The disk is full/);
  },
};

try {
  for (const [what, check] of Object.entries(checks)) {
    await check();
    console.log(`ok: ${what}`);
  }
} finally {
  for (const child of started) child.kill('SIGKILL');
  for (const target of mounts.reverse()) execFileSync('umount', ['--lazy', target]);
  await cluster.stop();
}
