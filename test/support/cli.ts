import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { EXECUTABLE } from '../../cli/process-cluster.js';

export const jsonLines = (text) =>
  text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));

/** Starts the executable, perhaps behind a prefix such as `ip netns exec`. */
export function start(args, prefix = [], executable = EXECUTABLE) {
  const [program, ...rest] = [...prefix, process.execPath, executable, ...args.map(String)];
  const child = spawn(program, rest);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  child.stdin.on('error', () => {});
  const done = new Promise((resolve) => child.on('close', (status) => resolve({ status, ...output })));
  const printed = (name, isThere) =>
    new Promise((resolve, reject) => {
      const check = () => isThere(output[name]) && (child[name].off('data', check), resolve());
      child[name].on('data', check);
      check();
      done.then(() => reject(new Error(`It ended first: ${output.stderr}`)));
    });
  return { child, output, done, printed };
}

export function run(args, input = '', prefix = []) {
  const { child, done } = start(args, prefix);
  child.stdin.end(input);
  return done;
}

export async function succeed(args, input = '', prefix = []) {
  const { status, stdout, stderr } = await run(args, input, prefix);
  assert.equal(status, 0, stderr);
  return stdout;
}

export async function refuse(args, expectedStatus, cause, input = '') {
  const { status, stderr } = await run(args, input);
  assert.match(stderr, cause);
  assert.match(stderr.trimEnd().split('\n').at(-1), /^chopchop: /);
  assert.doesNotMatch(stderr, /^\s+at /m);
  assert.equal(status, expectedStatus, stderr);
}

const scratch = mkdtempSync(join(tmpdir(), 'chopchop-test-'));
process.once('exit', () => rmSync(scratch, { recursive: true, force: true }));

export const scratchFolder = () => mkdtempSync(join(scratch, 'case-'));

/** Other processes give no event, so they are asked until the answer comes. */
export async function eventually(ask, what, tries = 1200) {
  for (let i = 0; i < tries; i++) {
    const answer = await ask();
    if (answer) return answer;
    await setTimeout(100);
  }
  assert.fail(`It never happened that ${what}.`);
}

/** Waits until the servers agree at `height` or later, and returns the log that all of them print. */
export async function agreedLog(clusterFile, height, servers = [0, 1, 2, 3], prefix = []) {
  const ask = (...args) => succeed([...args, '--cluster', clusterFile], '', prefix);
  await eventually(
    async () => {
      const all = JSON.parse(await ask('status', '--json')).servers;
      return servers.every(
        (i) => all[i].up && all[i].height >= height && all[i].digest === all[servers[0]].digest,
      );
    },
    'the digests matched',
    120,
  );
  const logs = await Promise.all(servers.map((server) => ask('log', '--server', server, '--from', 1)));
  for (const log of logs) assert.ok(log === logs[0], 'The logs differ.');
  return jsonLines(logs[0]);
}

/** For clients that number their messages: each is in the log once and in order, and so is each receipt's. */
export function assertNumberedOnce(log, receipts) {
  const [last, heights] = [new Map(), new Map()];
  for (const { client, message, height } of log) {
    assert.ok(
      Number(message) > (last.get(client) ?? -1),
      `Client ${client}'s ${message} is repeated or out of order.`,
    );
    last.set(client, Number(message));
    heights.set(`${client}/${message}`, height);
  }
  for (const { client, messages, height } of receipts) {
    for (const message of messages)
      assert.ok(heights.get(`${client}/${message}`) <= height, `Client ${client}'s ${message} is lost.`);
  }
}

/** Linux only. */
export const peakMemoryBytes = (pid) =>
  1024 * Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))[1]);
