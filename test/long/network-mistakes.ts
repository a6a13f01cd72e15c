/**
 * Hosts and networks that are set up wrongly, and what nodes and clients then say and do. Needs root, iproute2 and
 * util-linux. It runs in network and mount namespaces of its own, which end with it and from which no link leads out.
 */
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { closeSync, openSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { socketTransport } from '../../transport/socket-transport.js';
import { refuse, run, scratchFolder, start, succeed } from '../support/cli.js';
import { localMembership, observers, record, recordedLinks, seedOf } from '../transport/fixtures.js';

const MOST_DESCRIPTORS = 512;
const TWO_ADDRESSES = ['10.78.0.1', '10.78.0.2'];
const system = (command) => execFileSync('sh', ['-ec', command]);
const namespaces = () => ['net', 'mnt'].map((kind) => readlinkSync(`/proc/self/ns/${kind}`));

assert.equal(process.getuid?.(), 0, 'Making namespaces takes root.');
const outer = process.argv.slice(2);
if (outer.length === 0) {
  const self = [process.execPath, process.argv[1], ...namespaces()];
  const args = ['--net', '--mount', 'prlimit', `--nofile=${MOST_DESCRIPTORS}`, ...self];
  process.exit(spawnSync('unshare', args, { stdio: 'inherit', timeout: 180_000 }).status ?? 1);
}
assert.ok(outer.length === 2 && namespaces().every((own, i) => own !== outer[i]), 'It takes no arguments.');

const folder = scratchFolder();
const children = [];
process.on('exit', () => children.forEach((child) => child.kill('SIGKILL')));
process.on('SIGINT', () => process.exit(1)).on('SIGTERM', () => process.exit(1));

function buildHost() {
  system('ip link set lo up; ip link add near up type veth peer name far; ip link set far up');
  for (const ip of TWO_ADDRESSES) system(`ip address add ${ip}/24 dev near`);
  const files = { hosts: '127.0.0.1 localhost\n127.0.1.1 own.test\n', 'nsswitch.conf': 'hosts: files\n' };
  for (const [name, text] of Object.entries(files)) {
    writeFileSync(join(folder, name), text);
    execFileSync('mount', ['--bind', join(folder, name), `/etc/${name}`]);
  }
}

/** What a node has logged by the time that it logs `last`. */
async function logUntil(last, name, ...flags) {
  const node = start([name.split('-')[0], join(folder, 'net', name), '--workers', 1, ...flags]);
  children.push(node.child);
  await node.printed('stderr', (log) => last.test(log));
  node.child.kill();
  return (await node.done).stderr;
}

async function checkNames() {
  const hosts = ['--server-hosts', 'unknown.test,own.test,own.test,own.test', '--broker-hosts', 'own.test'];
  await succeed(['init', join(folder, 'net'), ...hosts]);
  const loopback = /own\.test, resolves here to the loopback address 127\.0\.1\.1.*--bind/;
  assert.match(await logUntil(/unknown\.test:7400 .*its name does not resolve/, 'server-1'), loopback);
  assert.match(await logUntil(/Running/, 'broker-0'), loopback);
  assert.doesNotMatch(await logUntil(/Running/, 'server-1', '--bind', '0.0.0.0'), /--bind/);
  const server = ['server', join(folder, 'net', 'server-0')];
  await refuse(server, 2, /unknown\.test:7400 \(its name does not resolve/);
  await refuse([...server, '--bind', '10.78.0.3'], 2, /does not have that address.*--bind/);
  const unprivileged = ['setpriv', '--bounding-set', '-net_bind_service'];
  const { status, stderr } = await run([...server, '--bind', '0.0.0.0', '--http', 80], '', unprivileged);
  assert.match(stderr, /HTTP address 127\.0\.0\.1:80 .*no permission.*from 1024 up/);
  assert.equal(status, 2);
  console.log(
    'Names that resolve to loopback or to nothing, a foreign address and a low port are each named',
  );
}

async function checkTwoAddresses() {
  const warning = RegExp(`all of ${TWO_ADDRESSES.join(', ')}.*--bind`);
  assert.match(await logUntil(/Running/, 'broker-0', '--bind', '0.0.0.0'), warning);
  assert.doesNotMatch(await logUntil(/Running/, 'broker-0', '--bind', TWO_ADDRESSES[1]), /--bind/);
  console.log('A broker on both of two addresses warns');
}

/** A relay stands for the NAT: what comes from a stale port goes nowhere, however often it is sent. */
async function checkStaleEntry() {
  const membership = await localMembership(1);
  const { address } = membership.brokers[0];
  const gateway = await socketTransport().gateway(address, { membership });
  gateway.received$.subscribe((packets) =>
    packets.forEach(({ session, bytes }) => gateway.send(session, bytes)),
  );
  const [front, entries, stale] = [createSocket('udp4').bind(0, '127.0.0.1'), new Map(), new Set()];
  front.on('message', (bytes, { port }) => {
    if (!entries.has(port)) {
      const back = createSocket('udp4').on('message', (reply) => front.send(reply, port, '127.0.0.1'));
      entries.set(port, back);
    }
    if (!stale.has(port)) entries.get(port).send(bytes, address.port, address.host);
  });
  await once(front, 'listening');

  const transport = socketTransport();
  const [busy, idle] = [0, 1].map(() => {
    const link = transport.dial({ host: '127.0.0.1', port: front.address().port }, { membership });
    return { link, events: record(link.events$) };
  });
  await Promise.all([busy, idle].map(({ events }) => events.first()));
  stale.add([...entries.keys()][0]);
  for (const { link, events } of [busy, idle]) {
    link.send(Buffer.from('lost'));
    assert.equal((await events.take(2))[1].type, 'opened');
    link.send(Buffer.from('again'));
    assert.equal(String((await events.first(({ type }) => type === 'received')).bytes), 'again');
  }
  assert.equal(entries.size, 2);
  await Promise.all([busy.link.close(), idle.link.close(), gateway.close()]);
  console.log('Two clients that share a socket get past a stale NAT entry');
}

async function checkDescriptors() {
  const membership = await localMembership(1);
  const { address } = membership.brokers[0];
  const transport = socketTransport();
  const gateway = await transport.gateway(address, { membership });
  const server = await recordedLinks(transport, seedOf(0), membership);
  const held = [];
  assert.throws(
    () => {
      while (held.length <= MOST_DESCRIPTORS) held.push(openSync('/dev/null', 'r'));
    },
    { code: 'EMFILE' },
  );
  const clients = ['127.0.0.1', 'localhost'].map((host) => {
    const seen = observers();
    return {
      ...seen,
      events: record(transport.dial({ ...address, host }, { membership, ...seen.options }).events$),
    };
  });
  const reader = await recordedLinks(transport, seedOf(9), membership);
  for (const { refusals } of [...clients, reader])
    assert.match((await refusals.first()).message, /out of file descriptors.*ulimit -n/);
  await server.warnings.first((line) => /cannot accept.*out of file descriptors/.test(line));
  held.forEach((descriptor) => closeSync(descriptor));
  await Promise.all([...clients.map(({ events }) => events.first()), reader.connected.first()]);
  await Promise.all([reader.close(), server.close(), gateway.close()]);
  console.log(
    'Clients, a reader and a server that are out of descriptors say so, and go on once there are some',
  );
}

buildHost();
await checkNames();
await checkTwoAddresses();
await checkStaleEntry();
await checkDescriptors();
process.exit(0);
