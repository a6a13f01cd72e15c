/** The dashboard and the trace page in Chromium, found on the PATH or in CHROMIUM: `npm run check:dashboard -- [BOARD.png [DIVERGED.png [TRACE.png]]]`. */
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { nodeMetrics } from '../../cli/http/metrics.js';
import { serveHttp } from '../../cli/http/serve.js';
import { startCluster } from '../../index.js';
import { tracePage } from '../../testing/index.js';
import { tickets } from '../services/support.js';
import { launchChromium } from '../support/chromium.js';
import { eventually, scratchFolder, start, succeed } from '../support/cli.js';
import { hostileJourney, MARKUP } from '../support/hostile-trace.js';

const HOSTILE = '<img src=x onerror="document.title=1"><b>bold</b>';
const browser = await launchChromium();

async function withDemo(app, check) {
  const demo = start(['demo', '--app', app, '--stay']);
  try {
    await demo.printed('stdout', (text) => /Dashboard: .*\n/.test(text));
    const [, url] = /Dashboard: (.*)/.exec(demo.output.stdout);
    const page = await (await browser.newContext({ viewport: { width: 1100, height: 900 } })).newPage();
    const problems = [];
    page.on('request', (request) => request.url().startsWith(url) || problems.push(request.url()));
    page.on('pageerror', (error) => problems.push(error.message));
    await page.goto(url);
    await demo.printed('stderr', (text) => /cluster file is .*json/.test(text));
    await page.locator('#servers tr.leader').waitFor();
    assert.equal(await page.locator('#servers tr').count(), 4);
    await page.locator('#brokers tr.linked').nth(1).waitFor();
    await page.locator('#standing tr', { hasText: /Ready\s*yes/ }).waitFor();
    page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
    await check(page, /cluster file is (.*json)/.exec(demo.output.stderr)[1]);
    assert.deepEqual(problems, []);
    await page.close();
  } finally {
    demo.child.kill('SIGINT');
  }
  assert.equal((await demo.done).status, 0);
}

/** On the page of the diverged server itself, and on another's. */
async function checkDiverged() {
  const clock = { execute: () => Buffer.from(`${Date.now()}`) };
  const cluster = await startCluster({
    application: (server) => ({ ...tickets(), ...(server === 2 && clock) }),
  });
  try {
    await (await cluster.connect()).broadcast(Buffer.from('tick'));
    for (const node of [cluster.servers[0], cluster.servers[2]]) {
      const address = { host: '127.0.0.1', port: 0 };
      const http = await serveHttp({ node, metrics: nodeMetrics(), address });
      try {
        const page = await browser.newPage({ viewport: { width: 1100, height: 500 } });
        await page.goto(http.url);
        assert.match(await page.locator('#servers tr.diverged').innerText(), /server-2\s+diverged/);
        if (process.argv[3]) await page.screenshot({ path: process.argv[3] });
        await page.close();
      } finally {
        await http.close();
      }
    }
  } finally {
    await cluster.stop();
  }
}

async function checkNotReady() {
  const cluster = await startCluster({ checkpointBytes: 1 });
  const [node, address] = [cluster.servers[0], { host: '127.0.0.1', port: 0 }];
  const http = await serveHttp({ node, metrics: nodeMetrics(), address });
  try {
    await (await cluster.connect()).broadcast(Buffer.from('hello'));
    const page = await browser.newPage({ viewport: { width: 1100, height: 760 } });
    await page.goto(http.url);
    await page.locator('#standing tr', { hasText: /stable checkpoint\s*height/ }).waitFor();
    assert.ok(await page.locator('#not-ready').isHidden());
    for (const other of [cluster.servers[2], cluster.servers[3], cluster.brokers[1]]) await other.stop();
    await page.locator('#not-ready', { hasText: 'no link to server-2, server-3' }).waitFor();
    await page.locator('#brokers tr.unlinked', { hasText: 'broker-1' }).waitFor();
    await page.locator('#servers tr', { hasText: /server-3\s*down\s*unlinked/ }).waitFor();
    if (process.argv[5]) await page.screenshot({ path: process.argv[5] });
    await page.close();
  } finally {
    await http.close();
    await cluster.stop();
  }
}

/** A visitor draws, and so does a second tab. Each is a client of its own, and the servers have the pixels. */
async function checkPainting(page, clusterFile) {
  const other = await page.context().newPage();
  await other.goto(page.url());
  const ids = [];
  for (const [tab, colour, y] of [
    [page, '5cffb0', 30],
    [other, 'ffffff', 50],
  ]) {
    await tab.locator('canvas[width="192"]').scrollIntoViewIfNeeded();
    await tab.locator('#colour').fill(`#${colour}`);
    const box = await tab.locator('canvas').boundingBox();
    const at = (x) => [box.x + ((x + 0.5) * box.width) / 192, box.y + ((y + 0.5) * box.height) / 192];
    await tab.mouse.move(...at(20));
    await tab.mouse.down();
    await tab.mouse.move(...at(80), { steps: 5 });
    await tab.mouse.up();
    const status = await tab.locator('#painter', { hasText: /\b(\d+) of your \1 pixels/ }).innerText();
    const [, id, height] = /client (\d+).*height (\d+)/.exec(status);
    const answer = await succeed(['query', '--cluster', clusterFile, '--at-least', height, 'x=50', `y=${y}`]);
    assert.equal(JSON.parse(answer).state.colour, colour);
    ids.push(Number(id));
  }
  assert.deepEqual(ids, [32, 33]);
  await other.close();
  const isWhite = () =>
    document.querySelector('canvas').getContext('2d').getImageData(50, 50, 1, 1).data[2] === 255;
  await eventually(() => page.evaluate(isWhite), "the first tab showed the second's stroke");
}

async function checkTracePage() {
  const [hostileFile, commandFile] = ['hostile', 'command'].map((name) =>
    join(scratchFolder(), `${name}.html`),
  );
  writeFileSync(hostileFile, tracePage(await hostileJourney(), { title: MARKUP }));
  await succeed(['trace', '--html', commandFile, MARKUP]);
  // The escaping must hold by itself, without the page's policy behind it.
  for (const [file, bypassCSP] of [
    [hostileFile, true],
    [commandFile, false],
  ]) {
    const page = await browser.newPage({ viewport: { width: 1500, height: 950 }, bypassCSP });
    const [url, problems] = [pathToFileURL(file).href, []];
    page.on('request', (request) => request.url() === url || problems.push(request.url()));
    page.on('pageerror', (error) => problems.push(error.message));
    page.on('console', (message) => problems.push(message.text()));
    await page.goto(url);
    assert.ok((await page.title()).includes(MARKUP));
    assert.equal(await page.locator('img, i, [onmouseover]').count(), 0);
    assert.equal(await page.locator('script').count(), 1);
    assert.ok((await page.locator('#events tr.step').first().textContent()).includes(`“${MARKUP}”`));
    if (file === hostileFile) {
      assert.equal(await page.locator('#lanes').getByTitle(MARKUP, { exact: true }).textContent(), MARKUP);
      assert.equal(await page.getByRole('cell', { name: `emitted ${MARKUP}`, exact: true }).count(), 1);
    }
    await page.locator('.turn.step', { hasText: 'holds a receipt' }).click();
    assert.match(await page.locator('tbody.chosen').innerText(), /19\. holds a receipt/);
    assert.equal(await page.locator('.turn.cause', { hasText: 'takes a burst' }).count(), 1);
    if (process.argv[4]) await page.screenshot({ path: process.argv[4] });
    assert.deepEqual(problems, []);
    await page.close();
  }
  console.log("The trace page needs no network, shows a step's causes, and keeps users' text as text");
}

try {
  await checkTracePage();
  await checkDiverged();
  await checkNotReady();
  await withDemo('log', async (page, clusterFile) => {
    await succeed([
      'send',
      '--cluster',
      clusterFile,
      '--identity',
      join(scratchFolder(), 'me.json'),
      HOSTILE,
    ]);
    await page.getByText(HOSTILE, { exact: true }).waitFor();
    assert.equal(await page.locator('#recent img, #recent b').count(), 0);
  });
  await withDemo('pixel-war', async (page, clusterFile) => {
    await page.getByText('36,864 delivered').waitFor();
    await page.locator('canvas[width="192"]').waitFor();
    const corner = await page
      .locator('canvas')
      .evaluate((canvas) => [...canvas.getContext('2d').getImageData(0, 0, 1, 1).data]);
    assert.deepEqual(corner, [0x1b, 0x1f, 0x5c, 0xff]);
    await checkPainting(page, clusterFile);
    if (process.argv[2]) await page.screenshot({ path: process.argv[2] });
  });
  console.log(
    'The dashboard shows servers, brokers, links, readiness, a diverged server, messages as text, and a board that visitors paint',
  );
} finally {
  await browser.close();
}
