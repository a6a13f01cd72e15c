/** Network namespaces that end with this process. Needs root, iproute2 and vde-wirefilter. No link leads out. */
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, scratchFolder, start } from './cli.js';

export const namespace = (host) => `chopchop-${process.pid}-${host}`;
export const within = (host) => ['ip', 'netns', 'exec', namespace(host)];
export const exec = (host, ...args) =>
  execFileSync('ip', [...within(host).slice(1), ...args], { encoding: 'utf8' });
export const ip = (host, command) => exec(host, 'ip', ...command.split(' '));
export const cleanUps = [];
process.on('exit', () => cleanUps.toReversed().forEach((undo) => undo()));
process.on('SIGINT', () => process.exit(1)).on('SIGTERM', () => process.exit(1));

export function addNamespaces(hosts) {
  assert.equal(process.getuid?.(), 0, 'Making network namespaces takes root.');
  for (const host of hosts) {
    execFileSync('ip', ['netns', 'add', namespace(host)]);
    cleanUps.push(() => execFileSync('ip', ['netns', 'delete', namespace(host)]));
    ip(host, 'link set lo up');
  }
}

/** Runs any program on a host, until this process ends at the latest. */
export function spawnOn(host, args, stdio = ['pipe', 'ignore', 'ignore']) {
  const child = spawn('ip', [...within(host).slice(1), ...args], { stdio });
  cleanUps.push(() => child.kill('SIGKILL'));
  return child;
}

/** `start`, on a host. */
export function startOn(host, args, prefix = []) {
  const started = start(args, [...within(host), ...prefix]);
  cleanUps.push(() => started.child.kill('SIGKILL'));
  return started;
}

/** Joins the switch's `near-tap` and `far-tap` through a process that delays each packet, since not every kernel has netem. */
export async function addDelayLine(delayMs) {
  for (const tap of ['near-tap', 'far-tap']) {
    ip('switch', `tuntap add dev ${tap} mode tap`);
    ip('switch', `link set ${tap} up txqueuelen 10000`);
  }
  // Its first end may hold no colon, so a file names it. A hub in between would drop packets under load.
  const nearEnd = join(scratchFolder(), 'plug');
  writeFileSync(nearEnd, 'tap://near-tap\n');
  spawnOn('switch', ['wirefilter', '-v', `${nearEnd}:tap://far-tap`, '-d', `${delayMs}`]);
  await eventually(
    () => ip('switch', 'link show far-tap').includes('LOWER_UP'),
    'the delay line started',
    100,
  );
}

/** Hosts with the same one-way delay between any two, and links of one rate each way. Returns what gives a host's address. */
export async function addWideArea(hosts, { delayMs, megabits }) {
  addNamespaces(['switch', ...hosts]);
  exec('switch', 'sh', '-c', 'cd /proc/sys/net/ipv4; echo 1 >ip_forward; echo 0 | tee conf/*/rp_filter');
  await addDelayLine(delayMs);
  const subnetOf = (host) => `10.78.${hosts.indexOf(host)}`;
  const limit = (device) =>
    `tc qdisc add dev ${device} root tbf rate ${megabits}mbit burst 64k latency 100ms`;
  const script = (host, ...lines) => exec(host, 'sh', '-ec', lines.join('\n'));
  for (const host of hosts) {
    script(
      'switch',
      `ip link add ${host} up type veth peer name eth0 netns ${namespace(host)}`,
      `ip address add ${subnetOf(host)}.1/24 dev ${host}`,
      limit(host),
    );
    script(
      host,
      `ip address add ${subnetOf(host)}.2/24 dev eth0`,
      'ip link set eth0 up',
      `ip route add default via ${subnetOf(host)}.1`,
      limit('eth0'),
    );
  }
  // Whatever a host sends goes down the delay line, and is routed to its host when it comes out.
  const [{ address: farEnd }] = JSON.parse(ip('switch', '-json link show far-tap'));
  script(
    'switch',
    `ip neighbour add 10.79.0.1 lladdr ${farEnd} dev near-tap`,
    'ip route add default via 10.79.0.1 dev near-tap onlink table 100',
    ...hosts.map((host) => `ip rule add iif ${host} lookup 100`),
  );
  return (host) => `${subnetOf(host)}.2`;
}

/** What the host's interface has sent, with all headers and repeats. */
export const bytesSentBy = (host) => Number(exec(host, 'cat', '/sys/class/net/eth0/statistics/tx_bytes'));
