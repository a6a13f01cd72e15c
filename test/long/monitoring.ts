/**
 * Runs promtool on the alert rules and on live nodes' metrics, and has Prometheus watch a cluster as it fails.
 * Needs Debian's prometheus package. All of it is on loopback.
 */
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { cpSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parse, stringify } from 'yaml';
import { freeAddresses } from '../../nodes/new-cluster.js';
import { formatAddress } from '../../transport/addresses.js';
import { freeBasePort } from '../services/support.js';
import { eventually, jsonLines, refuse, scratchFolder, start, succeed } from '../support/cli.js';

const NODES = ['server-0', 'server-1', 'server-2', 'server-3', 'broker-0'];
const BATCHES = 12;
/** Some of the first release's, among them the three that promtool refuses as gauges. */
const RELEASED = {
  'server-0': ['chopchop_height', 'chopchop_messages_delivered_total', 'chopchop_view_changes_total'],
  'broker-0': ['chopchop_entries_completed_total', 'chopchop_distilled_share'],
  both: ['handles', 'requests', 'resources'].map((kind) => `nodejs_active_${kind}_total`),
};
/** With SLOW set, a start that replays the log takes seconds. */
const APPLICATION = `export default () => ({
  apply: () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, process.env.SLOW ? 400 : 0),
  snapshot: () => new Uint8Array(),
  restore() {},
});`;

const fromRoot = (path) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));
const promtool = (args, input = '') => execFileSync('promtool', args, { input, encoding: 'utf8' });
const [rulesFile, testsFile] = ['alerts.yml', 'alerts.test.yml'].map((file) =>
  fromRoot(`monitoring/${file}`),
);
const rules = parse(readFileSync(rulesFile, 'utf8')).groups.flatMap((group) => group.rules);

const folder = scratchFolder();
const path = (...names) => join(folder, ...names);
const at = ['--cluster', path('net', 'cluster.json')];
const basePort = await freeBasePort();
const httpOf = (name) => `127.0.0.1:${basePort + 2 * NODES.indexOf(name) + 1}`;
const get = (address, route) => fetch(`http://${address}/${route}`).catch(() => undefined);
const [nodes, children] = [{}, []];
process.on('exit', () => children.forEach((child) => child.kill('SIGKILL')));
process.on('SIGINT', () => process.exit(1)).on('SIGTERM', () => process.exit(1));

function startNode(name, { own = path('net', name), flags = [], prefix = [] } = {}) {
  const [role] = name.split('-');
  const app = role === 'server' ? ['--app', path('app.mjs')] : [];
  const node = start([role, own, '--workers', 1, ...app, ...flags], prefix);
  children.push(node.child);
  return node;
}

const logged = (node, words) => node.printed('stderr', (log) => words.test(log));
const stop = (node) => (node.child.kill('SIGKILL'), node.done);
const ready = (name) => eventually(async () => (await get(httpOf(name), 'ready'))?.ok, `${name} was ready`);

function checkRules() {
  promtool(['check', 'rules', rulesFile]);
  promtool(['test', 'rules', testsFile]);
  for (const file of [testsFile, fromRoot('docs/operating.md')]) {
    const text = readFileSync(file, 'utf8');
    for (const { alert } of rules) assert.ok(text.includes(alert), `${file} lacks ${alert}.`);
  }
  console.log(`The ${rules.length} alert rules pass their tests`);
}

async function startCluster() {
  writeFileSync(path('app.mjs'), APPLICATION);
  await succeed(['init', path('net'), '--brokers', 1, '--base-port', basePort, '--app', path('app.mjs')]);
  // As in a container.
  renameSync(path('net', 'server-1'), path('node'));
  for (const name of NODES) nodes[name] = startNode(name, name === 'server-1' ? { own: path('node') } : {});
  for (const name of NODES) await ready(name);
  await logged(nodes['server-1'], /Running.*\n/);
  assert.equal(jsonLines(nodes['server-1'].output.stderr)[0].node, 'server-1');
  for (let i = 0; i < BATCHES; i++) await succeed(['send', ...at, '--identity', path('me.json'), i]);
  await succeed(['status', '--check', ...at]);
}

async function checkMetrics() {
  for (const name of ['server-0', 'broker-0']) {
    const text = await (await get(httpOf(name), 'metrics')).text();
    assert.equal(promtool(['check', 'metrics'], text), '');
    assert.doesNotMatch(text, /with no description/);
    for (const metric of [...RELEASED[name], ...RELEASED.both])
      assert.match(text, RegExp(`^${metric} `, 'm'));
  }
  console.log("promtool finds no fault in a server's or a broker's metrics");
}

async function checkSlowStart() {
  await stop(nodes['server-3']);
  nodes['server-3'] = startNode('server-3', { prefix: ['env', 'SLOW=1'] });
  const answer = await eventually(() => get(httpOf('server-3'), 'ready'), 'it served HTTP');
  assert.equal(answer.status, 503);
  assert.match((await answer.json()).cause, RegExp(`starting.* of ${BATCHES}`));
  assert.equal((await get(httpOf('server-3'), 'live')).status, 200);
  await ready('server-3');
  console.log('A server that replays its log says how far it is');
}

/** Returns a function that runs a query, and gives the labels of what it finds. */
async function startPrometheus() {
  const address = formatAddress((await freeAddresses(1, 0)).servers[0]);
  const settings = {
    global: { scrape_interval: '1s', evaluation_interval: '1s' },
    rule_files: [rulesFile],
    scrape_configs: [{ job_name: 'chopchop', static_configs: [{ targets: NODES.map(httpOf) }] }],
  };
  writeFileSync(path('prometheus.yml'), stringify(settings));
  const flags = {
    'config.file': path('prometheus.yml'),
    'storage.tsdb.path': path('series'),
    'web.listen-address': address,
  };
  const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
  children.push(
    spawn('prometheus', [...args, '--log.level=error'], { stdio: ['ignore', 'ignore', 'inherit'] }),
  );
  return async (query) => {
    const answer = await get(address, `api/v1/query?${new URLSearchParams({ query })}`);
    return answer?.ok ? (await answer.json()).data.result.map(({ metric }) => metric) : [];
  };
}

/** An alert is pending as soon as its condition holds, so the rules run as they ship, and nobody waits minutes. */
async function checkAlerts() {
  const find = await startPrometheus();
  const raised = (alert, name) =>
    eventually(
      async () => (await find(`ALERTS{alertname="Chopchop${alert}",instance="${httpOf(name)}"}`)).length > 0,
      `${alert} was raised for ${name}`,
    );
  const scraped = async () => (await find('count_over_time(chopchop_ready[1m]) > 2')).length === NODES.length;
  await eventually(scraped, 'every node was scraped');
  assert.deepEqual(await find('ALERTS'), []);

  const twinFile = readFileSync(at[1], 'utf8').replace(`:${basePort + 6}`, `:${basePort + 10}`);
  cpSync(path('net', 'server-3', 'keys.json'), path('twin', 'keys.json'));
  writeFileSync(path('twin', 'cluster.json'), twinFile);
  const twin = startNode('server-3', { own: path('twin') });
  await raised('DuplicateKey', 'server-0');
  await logged(nodes['server-0'], RegExp(`Server 3 .*${JSON.parse(twinFile).servers[3].signingKey}`));

  await Promise.all([twin, nodes['server-1'], nodes['server-2'], nodes['server-3']].map(stop));
  await raised('NodeDown', 'server-3');
  for (const name of ['server-0', 'broker-0']) {
    for (const alert of ['NotReady', 'NoQuorum', 'LinkDown']) await raised(alert, name);
    await logged(nodes[name], /Not ready.*no link to server-1, server-2, server-3/);
  }
  await logged(nodes['server-0'], /Server 2 at \S+ has no link to this server/);
  await logged(nodes['broker-0'], /Server 2 at \S+ cannot be reached \(nothing listens there/);
  await refuse(['status', '--check', ...at], 1, /Down: server-1, server-2, server-3/);
  await stop(nodes['broker-0']);
  await raised('NoBroker', 'server-0');

  for (const metric of new Set(rules.flatMap(({ expr }) => expr.match(/\b(chopchop|process)_\w+/g) ?? [])))
    assert.notDeepEqual(await find(metric), [], `A rule uses ${metric}, which no node has.`);
  console.log('Prometheus raises nothing for a healthy cluster, and the right alerts as it fails');
}

checkRules();
await startCluster();
await checkMetrics();
await checkSlowStart();
await checkAlerts();
process.exit(0);
