/**
 * Each node in a network namespace of its own, under partitions, one-way loss, datagram loss and delay.
 * Needs root, iproute2, nftables and vde-wirefilter. No link leads out of the namespaces.
 */
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { agreedLog, assertNumberedOnce, eventually, scratchFolder, start, succeed } from '../support/cli.js';
import { addDelayLine, addNamespaces, cleanUps, exec, ip, namespace, within } from '../support/namespaces.js';
import { Sender } from '../support/sender.js';

const text = (value) => ({ type: 'string', default: value });
const flags = parseArgs({ options: { ordering: text('bftsmart,hotstuff'), seconds: text('10') } }).values;
const NODES = ['server-0', 'server-1', 'server-2', 'server-3', 'broker-0', 'broker-1'];
const HOSTS = [...NODES, 'clients'];
const addressOf = (host) => `10.77.0.${HOSTS.indexOf(host) + 1}`;

function buildNetwork() {
  addNamespaces(['switch', ...HOSTS]);
  for (const bridge of ['near', 'far']) ip('switch', `link add ${bridge} up type bridge`);
  for (const host of HOSTS) {
    ip('switch', `link add ${host} up master near type veth peer name eth0 netns ${namespace(host)}`);
    ip(host, `address add ${addressOf(host)}/24 dev eth0`);
    ip(host, 'link set eth0 up');
  }
}

async function joinBridgesWithDelay() {
  await addDelayLine('30+10');
  for (const bridge of ['near', 'far']) ip('switch', `link set ${bridge}-tap master ${bridge}`);
}

function drop(host, ...matches) {
  const rules = matches.map((match) => `${match} drop;`).join(' ');
  exec(
    host,
    'nft',
    `flush ruleset; table ip faults { chain input { type filter hook input priority 0; ${rules} }; }`,
  );
}

function cut(from, to) {
  for (const host of to) drop(host, `ip saddr { ${from.map(addressOf).join(', ')} }`);
}

function partition(...side) {
  const rest = HOSTS.filter((host) => !side.includes(host));
  cut(side, rest);
  cut(rest, side);
}

function heal() {
  for (const host of HOSTS) {
    drop(host);
    ip('switch', `link set ${host} master near`);
  }
}

const LOSS = '10% datagram loss';
const FAULTS = {
  [LOSS]: () => HOSTS.forEach((host) => drop(host, 'meta l4proto udp numgen random mod 10 0')),
  'the leader and a broker cut off': () => partition('server-0', 'broker-0'),
  'two servers against two': () => partition('server-1', 'server-2'),
  'nobody hears server 1': () =>
    cut(
      ['server-1'],
      HOSTS.filter((host) => host !== 'server-1'),
    ),
  '30 ms of delay to half the hosts': () =>
    ['server-2', 'server-3', 'clients'].forEach((host) => ip('switch', `link set ${host} master far`)),
};

function brokerCounts() {
  const scrape = (host, port) =>
    exec(
      host,
      process.execPath,
      '-e',
      `fetch('http://127.0.0.1:${port}/metrics').then((r) => r.text()).then(console.log)`,
    );
  const metrics = scrape('broker-0', 7409) + scrape('broker-1', 7411);
  const sum = (name) =>
    [...metrics.matchAll(new RegExp(`^chopchop_${name}_total (\\d+)`, 'gm'))].reduce(
      (all, [, n]) => all + Number(n),
      0,
    );
  return { batched: sum('entries_batched'), distilled: sum('entries_distilled') };
}

async function round(ordering) {
  const folder = scratchFolder();
  const hostsOf = (role) =>
    NODES.filter((node) => node.startsWith(role))
      .map(addressOf)
      .join();
  await succeed([
    'init',
    folder,
    '--ordering',
    ordering,
    '--server-hosts',
    hostsOf('server'),
    '--broker-hosts',
    hostsOf('broker'),
  ]);
  // By default these small batches would not be distilled, and the exchange of shares would go untested.
  const flagsOf = (node) =>
    node.startsWith('broker') ? ['--distil-from', 1, '--reduction-timeout', 1000] : [];
  const nodes = NODES.map((node) =>
    start([node.split('-')[0], join(folder, node), ...flagsOf(node)], within(node)),
  );
  const clusterFile = join(folder, 'cluster.json');
  const senders = [0, 1, 2, 3].map(
    (i) => new Sender(['--cluster', clusterFile, '--identity', join(folder, `${i}.json`)], within('clients')),
  );
  cleanUps.push(
    () => (
      nodes.forEach(({ child }) => child.kill('SIGKILL')),
      senders.forEach((sender) => sender.end('SIGKILL'))
    ),
  );
  await Promise.all(nodes.map((node) => node.printed('stderr', (log) => log.includes('Running'))));
  senders.forEach((sender) => sender.start());
  const receipts = () => senders.flatMap((sender) => sender.receipts);
  const flowing = () => {
    const before = senders.map((sender) => sender.receipts.length);
    return eventually(
      () => senders.every((sender, i) => sender.receipts.length > before[i]),
      'every client got a receipt',
    );
  };

  for (const [name, apply] of Object.entries(FAULTS)) {
    await flowing();
    const before = name === LOSS && brokerCounts();
    apply();
    const receiptsBefore = receipts().length;
    await setTimeout(1000 * Number(flags.seconds));
    console.log(`${ordering}, ${name}: ${receipts().length - receiptsBefore} receipts`);
    if (before) {
      // Enough entries that one unlucky straggler does not decide the share.
      await eventually(
        () => receipts().length - receiptsBefore >= 100,
        'a hundred bursts got through the loss',
      );
      const after = brokerCounts();
      const [distilled, batched] = [after.distilled - before.distilled, after.batched - before.batched];
      console.log(`${ordering}, ${name}: ${distilled} of ${batched} entries distilled`);
      assert.ok(distilled / batched >= 0.95);
    }
    if (name.includes('delay')) await flowing();
    heal();
  }
  await Promise.all(senders.map((sender) => sender.end()));
  const log = await agreedLog(
    clusterFile,
    Math.max(...receipts().map(({ height }) => height)),
    undefined,
    within('clients'),
  );
  assertNumberedOnce(log, receipts());
  console.log(
    `${ordering}: ${receipts().length} receipts; ${log.length} messages, once each in four equal logs`,
  );
  for (const { child } of nodes) child.kill();
  for (const { status, stderr } of await Promise.all(nodes.map(({ done }) => done)))
    assert.equal(status, 0, stderr);
}

buildNetwork();
await joinBridgesWithDelay();
for (const ordering of flags.ordering.split(',')) await round(ordering);
process.exit(0);
