/**
 * Builds the Dockerfile, and runs what `init` writes for Compose and Kubernetes with a user's own modules.
 * Needs root, and Debian's docker.io, docker-compose, iproute2 and gcc. No link leads out of the engine's network.
 */
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseAllDocuments } from 'yaml';
import { importBaseImages } from '../support/base-images.js';
import {
  agreedLog,
  assertNumberedOnce,
  eventually,
  jsonLines,
  scratchFolder,
  succeed,
} from '../support/cli.js';
import { exec, startDocker } from '../support/docker.js';
import { ownProject, stateAfter, writeFiles } from '../support/own-project.js';
import { Sender } from '../support/sender.js';

const root = fileURLToPath(new URL('../../..', import.meta.url));
const IMAGE = 'mine:local';
const began = Date.now();
const say = (text) => console.log(`${Math.round((Date.now() - began) / 1000)} s: ${text}`);

assert.equal(process.getuid?.(), 0, 'Running Docker takes root.');
const { docker, compose, logsOf, onHost, started, stop } = startDocker();
const project = ownProject();
const senders = [];
const ask = (...args) => succeed(args, '', onHost);

async function buildImages() {
  await importBaseImages(docker, root);
  say('Made stand-ins for the base images');
  await docker('build', '--network', 'none', '--tag', 'chopchop:local', root);
  const kernel = `import('chopchop/package.json', { with: { type: 'json' } })
    .then(() => import('/chopchop/dist/protocol/key-sum.js')).then((m) => console.log(m.kernelName()))`;
  const inImage = ['run', '--rm', '--network', 'none', '--read-only'];
  assert.match(
    await docker(...inImage, '--entrypoint', 'node', 'chopchop:local', '-e', kernel),
    /^(ifma|portable)$/m,
  );
  assert.match(await docker(...inImage, '--tmpfs', '/tmp', 'chopchop:local'), /All 4 servers agree/);

  const [, recipe] = /```dockerfile\n([^]*?)```/.exec(readFileSync(join(root, 'docs/containers.md'), 'utf8'));
  writeFileSync(join(project.folder, 'Dockerfile'), recipe);
  await docker('build', '--network', 'none', '--tag', IMAGE, project.folder);
  say('Built the image, which has the kernel and runs the demo, and one with a package added');
}

async function init(...flags) {
  const folder = join(scratchFolder(), 'net');
  await succeed(['init', folder, '--image', IMAGE, '--app', project.app, '--expose', '127.0.0.1', ...flags]);
  return { folder, cluster: ['--cluster', join(folder, 'cluster.json')] };
}

async function assertNothingLost({ cluster }, receipts) {
  const height = Math.max(...receipts.map((receipt) => receipt.height));
  const log = await agreedLog(cluster[1], height, undefined, onHost);
  assertNumberedOnce(log, receipts);
  assert.deepEqual(
    JSON.parse(await ask('query', ...cluster, '--at-least', height)).state,
    stateAfter(log.length),
  );
  return log.length;
}

async function runCompose() {
  const net = await init('--compose');
  const run = (...args) => compose(join(net.folder, 'compose.yaml'), ...args);
  const sender = new Sender([...net.cluster, '--identity', join(net.folder, 'me.json')], onHost);
  senders.push(sender);
  const flowing = () => {
    const before = sender.receipts.length;
    return eventually(() => sender.receipts.length > before + 5, 'receipts came');
  };
  const leader = async () =>
    JSON.parse(await ask('status', '--json', ...net.cluster)).servers.find(({ up }) => up).leader;

  await run('up', '--detach');
  sender.start();
  await flowing();
  const first = await leader();
  await run('kill', `server-${first}`);
  await flowing();
  assert.notEqual(await leader(), first);
  say(`Compose: receipts go on after leader ${first} is killed`);

  // New containers, so that only what is in the volumes survives.
  await run('kill');
  await run('down');
  await run('up', '--detach');
  await flowing();
  await sender.end();
  const count = await assertNothingLost(net, sender.receipts);
  say(`Compose: after all were killed and made anew, ${count} messages are once each in four equal logs`);

  const containers = (await run('ps', '--quiet')).trim().split('\n');
  const states = async () => JSON.parse(await docker('inspect', ...containers)).map(({ State }) => State);
  await eventually(
    async () => (await states()).every(({ Health }) => Health.Status === 'healthy'),
    'all were healthy',
    300,
  );
  const inside = [
    'exec',
    '-T',
    'broker-0',
    'node',
    'dist/cli/main.js',
    'query',
    '--cluster',
    '/node/cluster.json',
  ];
  assert.deepEqual(JSON.parse(await run(...inside)).state, stateAfter(count));
  await run('stop');
  assert.deepEqual(
    (await states()).map(({ ExitCode }) => ExitCode),
    Array(6).fill(0),
  );
  const logs = await run('logs', '--no-color', 'server-2');
  assert.match(logs, /"node":"server-2"/);
  assert.doesNotMatch(logs, /blst/);
  await run('down');
  say('Compose: all are healthy, a reader works inside too, and all stop cleanly');
}

/** As a kubelet lays out a secret or a config map: links into a hidden folder. */
function writeProjected(folder, files, mode) {
  writeFiles(join(folder, '..hidden'), files);
  for (const path of Object.keys(files))
    execFileSync('chmod', [mode.toString(8), join(folder, '..hidden', path)]);
  symlinkSync('..hidden', join(folder, '..data'));
  for (const name of readdirSync(join(folder, '..hidden')))
    symlinkSync(join('..data', name), join(folder, name));
}

/** Starts a workload's pod as a plain container, with its user, volumes, restrictions, names and node port. */
async function startPod({ metadata: { name }, spec: { template } }, objects) {
  const find = (kind, name) =>
    objects.find((object) => object.kind === kind && object.metadata.name === name);
  const {
    containers: [container],
    volumes,
    securityContext: { runAsUser, runAsGroup, fsGroup },
  } = template.spec;
  const mounts = container.volumeMounts.flatMap(({ name, mountPath, readOnly }) => {
    const folder = scratchFolder();
    const { secret, configMap, emptyDir } = volumes.find((volume) => volume.name === name) ?? {};
    if (secret) writeProjected(folder, find('Secret', secret.secretName).stringData, secret.defaultMode);
    else if (configMap) {
      const { binaryData } = find('ConfigMap', configMap.name);
      const files = configMap.items.map(({ key, path }) => [path, Buffer.from(binaryData[key], 'base64')]);
      writeProjected(folder, Object.fromEntries(files), 0o644);
    } else if (!emptyDir) mkdirSync(join(folder, 'lost+found'));
    execFileSync('chgrp', ['-R', `${fsGroup}`, folder]);
    execFileSync('chmod', ['2775', folder]);
    return ['--volume', `${folder}:${mountPath}:${readOnly ? 'ro' : 'rw'}`];
  });
  const [{ nodePort, port, protocol }] = find('Service', `${name}-outside`).spec.ports;
  const probe = container.readinessProbe.httpGet;
  const http = container.ports.find(({ name }) => name === probe.port).containerPort;
  await docker(
    ...['run', '--detach', '--name', name, '--network', 'pods', '--user', `${runAsUser}:${runAsGroup}`],
    ...['--read-only', '--cap-drop', 'ALL', '--security-opt', 'no-new-privileges', ...mounts],
    ...[
      '--publish',
      `127.0.0.1:${nodePort}:${port}/${protocol.toLowerCase()}`,
      '--publish',
      `127.0.0.1:${http}:${http}`,
    ],
    container.image,
    ...container.args.map((argument) => argument.replaceAll('$$', '$')),
  );
  return `http://127.0.0.1:${http}${probe.path}`;
}

async function runPods() {
  const net = await init('--kubernetes', '--ordering', project.ordering);
  const objects = parseAllDocuments(readFileSync(join(net.folder, 'kubernetes.yaml'), 'utf8')).map((each) =>
    each.toJS(),
  );
  await docker('network', 'create', 'pods');
  const workloads = objects.filter(({ spec }) => spec?.template);
  const probes = await Promise.all(workloads.map((workload) => startPod(workload, objects)));
  const script = `Promise.all(${JSON.stringify(probes)}.map((url) => fetch(url))).then((all) => process.exit(all.every((r) => r.ok) ? 0 : 1))`;
  const areReady = () =>
    exec(onHost[0], [...onHost.slice(1), process.execPath, '-e', script]).then(
      () => true,
      () => false,
    );
  // Their volumes start empty, and nothing has been sent.
  await eventually(areReady, 'every pod was ready', 300);
  const receipts = jsonLines(
    await ask('send', ...net.cluster, '--identity', join(net.folder, 'me.json'), 1, 2, 3),
  );
  assert.equal(await assertNothingLost(net, receipts), 3);
  say('Kubernetes: the pods, as plain containers, get ready and serve a client outside');
}

async function showLogs() {
  for (const name of (await docker('ps', '--all', '--format', '{{.Names}}')).split('\n').filter(Boolean))
    console.error(`--- ${name}\n${await logsOf(name)}`);
}

let cleaning;
function finish(failure?) {
  return (cleaning ??= (async () => {
    if (failure) console.error(failure);
    if (failure instanceof Error) await showLogs().catch(() => {});
    await Promise.all(senders.map((sender) => sender.end('SIGKILL')));
    await stop();
    process.exit(failure ? 1 : 0);
  })());
}
for (const event of ['SIGINT', 'SIGTERM', 'SIGHUP', 'uncaughtException']) process.on(event, finish);

started
  .then(buildImages)
  .then(runCompose)
  .then(runPods)
  .then(() => finish(), finish);
