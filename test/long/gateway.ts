/**
 * A gateway among real processes: `node dist/test/long/gateway.js --kills 8 --seed 1`. It runs the commands and the
 * Python script of docs/gateway.md, and then kills the gateway under a load of keyed requests.
 */
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs, promisify } from 'node:util';
import { forkGateway } from '../../cli/gateway/process.js';
import { ProcessCluster } from '../../cli/process-cluster.js';
import { freeAddresses } from '../../nodes/new-cluster.js';
import { Random } from '../../testing/world/random.js';
import { freeBasePort } from '../services/support.js';
import { eventually, jsonLines, refuse, scratchFolder, succeed } from '../support/cli.js';

const CALLERS = 50;
const { values: flags } = parseArgs({
  options: { kills: { type: 'string', default: '8' }, seed: { type: 'string', default: '1' } },
});
const [random, cwd] = [new Random(flags.seed), scratchFolder()];
const APP = ['--app', fileURLToPath(new URL('../../examples/key-value.js', import.meta.url))];
const QUIET = ['--log-level', 'error'];

await succeed(['init', join(cwd, 'net'), ...APP, '--base-port', await freeBasePort()]);
const cluster = await ProcessCluster.open(join(cwd, 'net'));
cluster.argumentsOf = (name) => [...QUIET, '--http', 'off', ...(name.startsWith('server') ? APP : [])];
const [{ port }] = (await freeAddresses(1, 0)).servers;
const files = ['--cluster', cluster.clusterFile, '--identity', join(cwd, 'gateway.json')];
const start = () => forkGateway([...files, '--http', `${port}`, ...QUIET]);
const call = (path, options = undefined) => fetch(`http://127.0.0.1:${port}${path}`, options);

async function runDocs() {
  const page = readFileSync(new URL('../../../docs/gateway.md', import.meta.url), 'utf8').replaceAll(
    ':8080',
    `:${port}`,
  );
  const block = (pattern) => new RegExp(`^\`\`\`${pattern}^\`\`\``, 'm').exec(page)[1];
  const [commands, script] = [block('sh\\n(curl[^]*?)'), block('python\\n([^]*?)')];
  const run = async (program, ...args) =>
    (
      await promisify(execFile)(program, args, {
        cwd,
        timeout: 30_000,
        env: { ...process.env, no_proxy: 'localhost' },
      })
    ).stdout;

  const printed = (await run('sh', '-ec', commands)).trimEnd().split('\n');
  const shown = Array.from(commands.matchAll(/^# (.*)/gm), ([, line]) => line);
  assert.equal(printed.length, shown.length, printed.join('\n'));
  for (const [i, line] of shown.entries())
    assert.match(printed[i], new RegExp(`^${line.replace(/[^\w…]/g, '\\$&').replaceAll('…', '.*')}$`));
  await succeed(['verify', '--cluster', cluster.clusterFile, join(cwd, 'receipt.json')]);

  writeFileSync(join(cwd, 'gateway.py'), script);
  assert.equal(
    await run('python3', '-I', '-S', 'gateway.py'),
    'result: ok\nvalid: True\nstate: off\nfollowed: {"key": "fan", "value": "off"}\n',
  );
  console.log('The commands and the script of the docs work.');
}

/** Repeats the request until it is answered. */
function broadcast(key) {
  const request = {
    method: 'POST',
    body: JSON.stringify({ key, value: 'set' }),
    headers: { 'idempotency-key': key },
  };
  return eventually(
    async () => {
      const answer = await call('/broadcast', request)
        .then(async (response) => ({ status: response.status, body: await response.text() }))
        .catch(() => undefined);
      assert.ok([undefined, 200, 503].includes(answer?.status), answer?.body);
      return answer?.status === 200 && answer.body;
    },
    `${key} was answered`,
    400,
  );
}

/** Follows the events through every restart, as an EventSource would, until the message `end`. */
async function follow() {
  const events = [];
  await eventually(async () => {
    try {
      const headers = { accept: 'text/event-stream', 'last-event-id': events.at(-1)?.cursor ?? '' };
      let rest = '';
      for await (const text of (await call('/deliveries', { headers })).body.pipeThrough(
        new TextDecoderStream(),
      )) {
        const whole = (rest + text).split('\n\n');
        rest = whole.pop();
        for (const [, data] of whole.join('\n').matchAll(/^data: (.*)/gm)) events.push(JSON.parse(data));
        if (events.at(-1)?.message.includes('"end"')) return true;
      }
    } catch {
      // The gateway is down.
    }
    return false;
  }, 'the stream reached its end');
  return events;
}

let gateway = await start();
try {
  assert.equal((await call('/ready')).status, 503);
  await refuse(['gateway', ...files, '--http', `0.0.0.0:${port}`], 2, /needs a token/);
  await refuse(['send', ...files, 'hello'], 1, /in use/);
  await cluster.start();
  await eventually(async () => (await call('/ready')).ok, 'the gateway was ready');
  await runDocs();

  const [answers, following] = [new Map(), follow()];
  let [isOver, recovered] = [false, 0];
  const callers = Array.from({ length: CALLERS }, async (_, caller) => {
    for (let i = 0; !isOver; i++) answers.set(`${caller}/${i}`, await broadcast(`${caller}/${i}`));
  });
  for (let kill = 1; kill <= Number(flags.kills); kill++) {
    const before = answers.size;
    await eventually(() => answers.size > before + CALLERS, 'the load went on');
    await setTimeout(random.between(0, 200));
    const signal = kill % 4 === 0 ? 'SIGTERM' : 'SIGKILL';
    gateway.child.kill(signal);
    assert.equal(await gateway.exited, signal === 'SIGTERM' ? 0 : null);
    if (kill % 2 === 1)
      recovered += jsonLines(await succeed(['send', ...files, `between ${kill}`])).length - 1;
    gateway = await start();
  }
  isOver = true;
  await Promise.all(callers);
  await broadcast('end');

  const keys = [...answers.keys()];
  for (let at = 0; at < keys.length; at += CALLERS) {
    const some = keys.slice(at, at + CALLERS);
    assert.deepEqual(
      await Promise.all(some.map(broadcast)),
      some.map((key) => answers.get(key)),
    );
  }
  // A second delivery would have had the result `conflict`.
  for (const [key, body] of answers) {
    const { messages, index, result } = JSON.parse(body);
    assert.deepEqual([JSON.parse(messages[index]).key, result], [key, 'ok']);
  }
  const log = jsonLines(await (await call('/deliveries?follow=false')).text());
  const logged = log.flatMap(({ message }) => /^{"key":"(\d+\/\d+)"/.exec(message)?.[1] ?? []);
  assert.deepEqual(logged.sort(), keys.sort());
  assert.deepEqual(await following, log);
  const bursts = new Map(Array.from(answers.values(), (body) => [JSON.parse(body).delivery, body]));
  await succeed(['verify', '--cluster', cluster.clusterFile], [...bursts.values()].join(''));
  console.log(
    `${keys.length} keyed requests in ${bursts.size} bursts were each delivered once and answered alike, through ` +
      `${flags.kills} kills. \`send\` finished ${recovered} of the bursts.`,
  );
} finally {
  gateway.child.kill();
  await gateway.exited;
  await cluster.stop();
}

const brief = ['--connections', 20, '--seconds', 1, '--warm-up', 0];
const { rows } = JSON.parse(await succeed(['bench', 'gateway', '--json', ...brief]));
assert.deepEqual(
  rows.map(({ keyed, ratio }) => [keyed, ratio > 0]),
  [
    [false, true],
    [true, true],
  ],
);
console.log('The benchmark runs.');
