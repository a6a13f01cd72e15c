/** `chopchop/browser` in Chromium, against a cluster of processes: `npm run check:browser`. */
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, symlinkSync, mkdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { ProcessCluster } from '../../cli/process-cluster.js';
import { connect as connectInNode } from '../../index.js';
import { clusterIdOf } from '../../protocol/membership.js';
import { freeAddresses } from '../../nodes/new-cluster.js';
import { launchChromium } from '../support/chromium.js';
import { agreedLog, eventually, refuse, scratchFolder, succeed } from '../support/cli.js';
import { writeFiles } from '../support/own-project.js';
import { installTools } from '../support/tools.js';

const root = fileURLToPath(new URL('../../..', import.meta.url));
const [, SAMPLE] = /^```js\n([^]*?)^```/m.exec(readFileSync(join(root, 'docs/browser.md'), 'utf8'));
/** No eval, and no inline script. */
const POLICY = "default-src 'self'; connect-src 'self' ws:; img-src data:";
const PAGE_TYPES = { strict: true, noEmit: true, module: 'nodenext', lib: ['es2022', 'dom'], types: [] };
const html = (script) =>
  `<!doctype html><link rel="icon" href="data:,"><script type="module" src="${script}"></script>`;

/** Bundles the docs' sample, and the whole library, in a project that has no configuration. */
function bundles() {
  const cwd = scratchFolder();
  writeFiles(cwd, {
    'package.json': '{ "type": "module" }',
    'index.html': html('/sample.js'),
    'sample.js': SAMPLE,
    'typed.ts': SAMPLE,
    'types.json': JSON.stringify({ compilerOptions: PAGE_TYPES, files: ['typed.ts'] }),
    'all.js': "import * as chopchop from 'chopchop/browser'; globalThis.chopchop = chopchop;",
  });
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(root, join(cwd, 'node_modules/chopchop'));
  // Strict, with the libraries' declarations checked, and none of Node's.
  execFileSync(process.execPath, [join(root, 'node_modules/typescript/bin/tsc'), '-p', 'types.json'], {
    cwd,
    stdio: 'inherit',
  });
  const esbuild = (entry) =>
    execFileSync(join(root, 'node_modules/.bin/esbuild'), [entry, '--bundle', '--format=esm'], { cwd });
  execFileSync(process.execPath, [join(installTools().vite, 'bin/vite.js'), 'build'], {
    cwd,
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  const [, asset] = /src="(.*?)"/.exec(readFileSync(join(cwd, 'dist/index.html'), 'utf8'));
  const made = {
    vite: readFileSync(join(cwd, 'dist', asset)),
    esbuild: esbuild('sample.js'),
    all: esbuild('all.js'),
  };
  for (const [name, bytes] of Object.entries(made)) {
    console.log(`The bundle "${name}" has ${gzipSync(bytes).length} bytes gzipped`);
    assert.ok(gzipSync(bytes).length < 150_000);
  }
  return made;
}

const scripts = bundles();
const cluster = await ProcessCluster.temporary({ app: 'pixel-war' });
const { clusterFile, membership } = cluster;
const { servers: httpAddresses } = await freeAddresses(2, 0);
cluster.argumentsOf = (name) => {
  const port = name.startsWith('broker') && httpAddresses[name.at(-1)].port;
  // By default a broker leaves so small a batch undistilled.
  const own = port
    ? ['--http', `${port}`, '--distil-from', '1', '--reduction-timeout', '5000']
    : ['--http', 'off'];
  return ['--log-level', 'error', '--workers', '1', ...own];
};
const site = createServer(({ url }, response) => {
  const [, name, extension] = /^\/(\w*)\.?(.*)/.exec(url);
  const [type, body] = {
    js: ['text/javascript', scripts[name]],
    json: ['application/json', readFileSync(clusterFile)],
  }[extension] ?? ['text/html', html(`/${name}.js`)];
  response.writeHead(200, { 'content-type': type, 'content-security-policy': POLICY }).end(body);
}).listen(0, '127.0.0.1');
await once(site, 'listening');
const origin = `http://127.0.0.1:${site.address().port}`;
const browser = await launchChromium();
const problems = [];

async function open(context, name) {
  const page = await context.newPage();
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('console', (message) => /security policy/i.test(message.text()) && problems.push(message.text()));
  const printed = [];
  page.on('console', (message) => printed.push(message.text()));
  await page.goto(`${origin}/${name}`);
  return Object.assign(page, { printed });
}

const brokers = membership.brokers.map(({ address }) => `ws://127.0.0.1:${address.port}`);
/** Gives the client's id, or the error's code. */
const connect = (page) =>
  page.evaluate(async (brokers) => {
    const membership = await (await fetch('/cluster.json')).json();
    return chopchop.connect({ membership, brokers, patienceMs: 1000 }).then(
      (made) => (globalThis.client = made).id,
      (error) => error.code,
    );
  }, brokers);
/** Paints the pixel of that number. Gives the receipt's line. */
const paint = (page, x) =>
  page.evaluate(async (x) => {
    const { result, receipt } = await client.invoke(Uint8Array.of(x, 0, 0, 0, 255, 0, 0, 0));
    if (`${[...result]}` !== '0' || !chopchop.verifyReceipt(client.membership, receipt))
      throw new Error('A false receipt');
    return chopchop.formatReceipt(receipt, 'hex');
  }, x);
const recovered = (page) =>
  page.evaluate(
    async () => (await client.recovered) && chopchop.formatReceipt(await client.recovered, 'hex'),
  );

async function counted(broker, name) {
  const metrics = await (await fetch(`http://127.0.0.1:${httpAddresses[broker].port}/metrics`)).text();
  return Number(new RegExp(`^chopchop_${name}_total (\\d+)`, 'm').exec(metrics)?.[1] ?? 0);
}

const signalServers = (signal) =>
  [0, 1, 2, 3].forEach((i) => process.kill(cluster.pidOf(`server-${i}`), signal));

/** The servers stand still, so the page is gone after it has signed and before its receipt. */
async function reloadInFlight(page, x) {
  const before = await counted(0, 'entries_distilled');
  signalServers('SIGSTOP');
  try {
    paint(page, x).catch(() => {});
    await eventually(async () => (await counted(0, 'entries_distilled')) > before, 'the entry was distilled');
    await page.reload();
  } finally {
    signalServers('SIGCONT');
  }
}

/** A row of version 1, spelt out here so that the format cannot drift, with progress that Node made. */
async function checkStoredFormat() {
  let progress;
  const journal = {
    saved: undefined,
    save: async (bytes) => void (progress = [...bytes]),
    close: async () => {},
  };
  const inNode = await connectInNode({
    membership,
    identity: { seed: Buffer.alloc(32, 5), journal },
    brokers: [membership.brokers[1].address],
  });
  await inNode.stop();
  const page = await open(await browser.newContext(), 'all');
  for (const [version, expected] of [
    [2, 'STORAGE'],
    [1, inNode.id],
  ]) {
    await page.evaluate(
      async ([key, version, progress]) => {
        const opening = indexedDB.open('chopchop', 1);
        opening.onupgradeneeded = () => opening.result.createObjectStore('identities');
        await new Promise((resolve) => (opening.onsuccess = resolve));
        const writing = opening.result.transaction('identities', 'readwrite');
        const row = {
          version,
          seed: new Uint8Array(32).fill(5),
          progress: Uint8Array.from(progress),
          revision: 2,
        };
        writing.objectStore('identities').put(row, key);
        await new Promise((resolve) => (writing.oncomplete = resolve));
      },
      [`${clusterIdOf(membership).toString('hex')}/default`, version, progress],
    );
    assert.equal(await connect(page), expected);
  }
  console.log('A stored identity of version 1 opens, and a newer one is refused');
}

try {
  await cluster.start();
  const context = await browser.newContext();
  const page = await open(context, 'all');
  const id = await connect(page);
  const receipts = [await paint(page, 1), await paint(page, 2)];
  assert.deepEqual([await counted(0, 'entries_batched'), await counted(0, 'entries_distilled')], [2, 2]);
  console.log('A page signs up and broadcasts, and its entries are distilled');

  await reloadInFlight(page, 3);
  assert.equal(await connect(page), id);
  receipts.push(await recovered(page), await paint(page, 4));
  console.log('It is reloaded in mid-flight, and recovers the receipt');

  const second = await open(context, 'all');
  assert.equal(await connect(second), 'IN_USE');
  await cluster.kill('broker-0');
  receipts.push(await paint(page, 5));
  assert.ok((await counted(1, 'entries_distilled')) > 0);
  await page.close();
  assert.equal(await connect(second), id);
  receipts.push(await paint(second, 6));
  console.log('It fails over, and a second tab gets its identity only once it is closed');

  await checkStoredFormat();

  await second.evaluate(
    () => new Promise((resolve) => (indexedDB.deleteDatabase('chopchop').onsuccess = resolve)),
  );
  await assert.rejects(paint(second, 7), /cannot keep the identity/);
  console.log('A client whose storage is removed stops, and sends nothing');

  const lines = [...receipts];
  for (const name of ['vite', 'esbuild']) {
    const { printed } = await open(await browser.newContext(), name);
    lines.push(
      await eventually(() => printed.find((line) => line.startsWith('{')), `the sample ran, from ${name}`),
    );
  }
  await succeed(['verify', '--cluster', clusterFile], lines.join('\n'));
  await refuse(
    ['verify', '--cluster', clusterFile],
    1,
    /false/,
    receipts[0].replace('01000000ff', '02000000ff'),
  );
  const log = await agreedLog(clusterFile, JSON.parse(lines.at(-1)).height);
  const painted = log
    .filter(({ client }) => client === id)
    .map(({ message }) => Buffer.from(message, 'base64')[0]);
  assert.deepEqual(painted, [1, 2, 3, 4, 5, 6]);
  assert.deepEqual(
    receipts.map((line) => Buffer.from(JSON.parse(line).messages[0], 'hex')[0]),
    painted,
  );
  assert.deepEqual(problems, []);
  console.log(
    "The docs' sample runs from both bundlers, the command line verifies every receipt, and the log has each message once",
  );
} finally {
  await browser.close();
  site.close();
  await cluster.stop();
}
