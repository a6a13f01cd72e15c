import assert from 'node:assert/strict';
import { once } from 'node:events';
import { copyFileSync, readFileSync, rmSync } from 'node:fs';
import { Agent } from 'node:http';
import { connect as dial } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { HttpGateway } from '../../cli/gateway/start.js';
import { parseReceipt, startCluster, verifyReceipt } from '../../index.js';
import { LIMITS } from '../../protocol/limits.js';
import { noLogger } from '../../protocol/observability.js';
import { FORGETFUL, startBroker, take, tickets } from '../services/support.js';
import { eventually, scratchFolder } from '../support/cli.js';
import { ask, described, open, operations, post, seen } from './contract.js';

const TOKEN = 'sixteen-or-more-characters';
const PAGE = 'https://app.example';
const RETENTION = { seconds: 3600, keys: 1000, bytes: 2 ** 30 };

describe('An HTTP gateway', () => {
  let cluster, gateway;
  const running = [];
  async function start(options = {}) {
    const started = await HttpGateway.start({
      membership: cluster.membership,
      identity: join(scratchFolder(), 'me.json'),
      address: { host: '127.0.0.1', port: 0 },
      retention: RETENTION,
      timeoutMs: 30_000,
      log: noLogger,
      ...options,
    });
    running.push(started);
    return started;
  }
  const ready = (one) => eventually(async () => (await ask(one, '/ready')).status === 200, 'it was ready');
  const delivered = async () => (await ask(gateway, '/state')).json.state;
  const underWay = (one, path, count) =>
    eventually(() => one.doors.get(path).requests === count, `${count} waited`);
  function picky() {
    const service = tickets();
    return { ...service, query: ({ bad }) => (bad ? assert.fail('No such thing.') : service.query()) };
  }
  before(async () => {
    cluster = await startCluster({ app: 'tickets', application: picky, brokers: 1, workers: 1 });
    gateway = await start({ origins: [`${PAGE}/`] });
    running.pop();
    await ready(gateway);
  });
  afterEach(() => Promise.all(running.splice(0).map((one) => one.stop())));
  after(() => gateway.stop().finally(() => cluster.stop()));

  it('gives concurrent requests shared receipts, each with its own message and result', async () => {
    const messages = Array.from({ length: 40 }, (_, i) => `m${i}`);
    const answers = await Promise.all(messages.map((message) => post(gateway, message)));
    assert.deepEqual(
      answers.map(({ json }) => json.messages[json.index]),
      messages,
    );
    assert.equal(new Set(answers.map(({ json }) => json.result)).size, 40);
    assert.ok(new Set(answers.map(({ json }) => json.delivery)).size < 40);
    assert.ok(verifyReceipt(cluster.membership, parseReceipt(answers[39].body)));
    assert.equal(await delivered(), 40);
    assert.match((await ask(gateway, '/metrics')).body, /^chopchop_gateway_messages_total 40$/m);
    assert.doesNotMatch((await ask(gateway, '/metrics')).body, /no description/);
  });

  it('keeps bursts small enough for long results', async () => {
    const answers = await Promise.all(Array.from({ length: 30 }, () => post(gateway, '4096')));
    assert.deepEqual([...new Set(answers.map(({ json }) => json.result.length))], [4096]);
  });

  it('takes any bytes, from none to the limit, and spells them as asked', async () => {
    const spelt = async (...args: [unknown, unknown?, string?]) => {
      const { json } = await post(gateway, ...args);
      return [json.encoding, json.messages[json.index]];
    };
    assert.deepEqual(await spelt(''), ['utf8', '']);
    assert.deepEqual(await spelt(Buffer.of(0xff)), ['base64', '/w==']);
    assert.deepEqual(await spelt('é', undefined, '/broadcast?encoding=hex'), ['hex', 'c3a9']);
    assert.equal((await spelt('x'.repeat(LIMITS.messageBytes)))[1].length, LIMITS.messageBytes);
    const chunked = { 'transfer-encoding': 'chunked' };
    for (const [bytes, headers] of [
      [LIMITS.messageBytes + 1, {}],
      [LIMITS.messageBytes + 1, chunked],
      [8e6, {}],
    ] as const) {
      const { status, json } = await ask(gateway, '/broadcast', { body: Buffer.alloc(bytes), headers });
      assert.deepEqual([status, json.outcome], [413, 'not-sent']);
    }
    for (const query of ['encoding=ascii', 'message=a'])
      assert.equal((await post(gateway, 'a', undefined, `/broadcast?${query}`)).status, 400);
  });

  it('delivers the requests of one key once, and refuses the key with another body', async () => {
    const before = await delivered();
    const answers = await Promise.all([1, 2, 3].map(() => post(gateway, 'once', 'k')));
    answers.push(await post(gateway, 'once', '"k"'));
    assert.equal(new Set(answers.map(({ body }) => body)).size, 1);
    assert.equal(answers.filter(({ headers }) => headers['idempotent-replayed']).length, 3);
    assert.equal((await post(gateway, 'twice', 'k')).status, 422);
    for (const key of ['', 'é', 'k'.repeat(256)]) assert.equal((await post(gateway, 'a', key)).status, 400);
    assert.equal(await delivered(), before + 1);
  });

  it('verifies receipts, and tells a false one from what is none', async () => {
    const { json, body } = await post(gateway, 'true');
    const verdict = (sent) => post(gateway, sent, undefined, '/verify');
    assert.deepEqual((await verdict(body)).json, { valid: true });
    for (const change of [
      { result: 'x' },
      { index: 1 },
      { messages: ['false'] },
      { height: 1 },
      { proof: '?' },
    ])
      assert.deepEqual((await verdict(JSON.stringify({ ...json, ...change }))).json, { valid: false });
    for (const junk of ['', '{}', '[', 'null']) assert.equal((await verdict(junk)).status, 400);
    assert.equal((await verdict(Buffer.alloc(2e6))).status, 413);
  });

  it('reads at a height that is still to come, and passes on what the application refuses', async () => {
    const { height, state } = (await ask(gateway, '/state')).json;
    const read = ask(gateway, '/state', { headers: { 'at-least': height + 1 } });
    await underWay(gateway, '/state', 1);
    await post(gateway, 'later');
    assert.deepEqual((await read).json, { height: height + 1, state: state + 1 });
    assert.match((await ask(gateway, '/state?bad=1')).json.error, /No such thing/);
    assert.equal((await ask(gateway, '/state', { headers: { 'at-least': '-1' } })).status, 400);
    const crowd = await Promise.all(Array.from({ length: 80 }, delivered));
    assert.deepEqual([...new Set(crowd)], [state + 1]);
  });

  it('answers a read while many others wait for a later height', async () => {
    const { height } = (await post(gateway, 'before')).json;
    const headers = { 'at-least': `${height + 1}` };
    const waiting = Array.from({ length: LIMITS.heldQueriesPerReader }, () =>
      ask(gateway, '/state', { headers }),
    );
    await underWay(gateway, '/state', waiting.length);
    assert.equal((await ask(gateway, '/state')).json.height, height);
    await post(gateway, 'after');
    for (const { json } of await Promise.all(waiting)) assert.equal(json.height, height + 1);
  });

  it('streams deliveries as lines and as events, from a height or a cursor', async () => {
    const read = async (query, headers = {}) =>
      (await ask(gateway, `/deliveries?follow=false${query}`, { headers })).values;
    const all = await read('');
    assert.equal(all.length, await delivered());
    assert.deepEqual(
      all.slice(0, 40).map(({ result }) => Number(result)),
      [...Array(40).keys()].map((i) => i + 1),
    );
    const { height, cursor } = all.at(-1);
    assert.deepEqual(await read(`&from=${height}`), [all.at(-1)]);
    assert.deepEqual(await read(`&after=${cursor}`), []);
    const resumed = await read('&from=1', { accept: 'text/event-stream', 'last-event-id': all[20].cursor });
    assert.deepEqual(resumed, all.slice(21));
    for (const query of ['from=x', 'after=x', 'after=00000000-1-0', `from=1&after=${cursor}`, 'other=1'])
      assert.equal((await ask(gateway, `/deliveries?${query}`)).status, 400);

    const stream = await open(gateway, '/deliveries', {
      headers: { accept: 'text/event-stream', 'last-event-id': cursor },
    });
    await post(gateway, 'two\nlines');
    const [id, data] = await take(createInterface(stream), 2);
    const event = JSON.parse(data.replace('data: ', ''));
    assert.deepEqual([id, event.message], [`id: ${event.cursor}`, 'two\nlines']);
    stream.destroy();
    await underWay(gateway, '/deliveries', 0);
  });

  it('frees the places of streams that were queued on one connection', async () => {
    const socket = dial(Number(new URL(gateway.url).port), '127.0.0.1');
    socket.write('GET /deliveries HTTP/1.1\r\nHost: localhost\r\n\r\n'.repeat(3));
    await underWay(gateway, '/deliveries', 3);
    socket.destroy();
    await underWay(gateway, '/deliveries', 0);
  });

  it('lets no web page in but those named', async () => {
    const pages = [
      { origin: 'https://other.example', 'content-type': 'text/plain' },
      { origin: 'null' },
      { origin: gateway.url.slice(0, -1), 'sec-fetch-site': 'same-origin' },
      { 'sec-fetch-site': 'cross-site' },
      { 'sec-fetch-site': 'same-site' },
      { host: 'rebound.example:8080' },
      { host: '0.0.0.0:8080' },
    ];
    const before = await delivered();
    for (const { path, method } of [...operations, { path: '/broadcast', method: 'OPTIONS' }]) {
      for (const headers of pages) {
        const answer = await ask(gateway, path, { method, headers });
        assert.deepEqual([answer.status, answer.headers['access-control-allow-origin']], [403, undefined]);
      }
    }
    assert.equal(await delivered(), before);
    const named = await ask(gateway, '/live', { headers: { origin: PAGE, 'sec-fetch-site': 'cross-site' } });
    assert.deepEqual([named.status, named.headers['access-control-allow-origin']], [200, PAGE]);
    assert.equal((await ask(gateway, '/live', { headers: { 'sec-fetch-site': 'none' } })).status, 200);
    for (const origin of ['*', 'app.example', `${PAGE}/path`, 'https://*.example', 'null'])
      await assert.rejects(start({ origins: [origin] }), /not an origin/);
  });

  it('demands a token beyond loopback, and on every route once it has one', async () => {
    for (const host of ['0.0.0.0', '::', 'gateway.example'])
      await assert.rejects(start({ address: { host, port: 0 } }), /needs a token/);
    await assert.rejects(start({ token: '' }), /A token is/);
    const limits = { gatewayRequests: 0, gatewayStreams: 0 };
    const guarded = await start({ token: TOKEN, origins: [PAGE], limits });
    for (const { path, method } of operations) {
      const statusWith = async (headers) => (await ask(guarded, path, { method, headers })).status;
      for (const authorization of ['', TOKEN, `Bearer ${TOKEN}x`, `Bearer ${TOKEN.slice(1)}`])
        assert.equal(await statusWith({ authorization }), 401);
      assert.equal(await statusWith({ authorization: `Bearer ${TOKEN}`, host: 'proxy.example' }), 429);
    }
    const { status, headers } = await ask(guarded, '/broadcast', {
      method: 'OPTIONS',
      headers: { origin: PAGE },
    });
    assert.equal(status, 204);
    for (const { operation } of operations)
      for (const parameter of operation.parameters ?? [])
        assert.ok(
          parameter.in !== 'header' || headers['access-control-allow-headers'].includes(parameter.name),
        );
  });

  it('keeps keys across a restart, refuses new ones when full, and notices files that have parted', async () => {
    const [identity, old] = ['me.json', 'old.json'].map((name) => join(scratchFolder(), name));
    const options = { identity, retention: { ...RETENTION, keys: 2 } };
    let own = await start(options);
    const { body } = await post(own, 'a', 'a');
    copyFileSync(identity, old);
    await post(own, 'b', 'b');
    const { status, headers } = await post(own, 'c', 'c');
    assert.ok(status === 429 && headers['retry-after'] > 3000);
    assert.equal((await post(own, 'no key')).status, 200);
    await assert.rejects(start(options), { code: 'IN_USE' });
    await own.stop();

    await assert.rejects(start({ identity: old, data: `${identity}.gateway` }), /may be an old copy/);
    const [secret, progress] = [readFileSync(identity), join(scratchFolder(), 'progress.json')];
    await assert.rejects(start({ identity, progress }), /lacks idempotency keys.*--data/);
    own = await start({ identity, progress, data: `${identity}.gateway` });
    assert.equal((await post(own, 'a', 'a')).body, body);
    await own.stop();

    rmSync(`${identity}.gateway/log`);
    await assert.rejects(
      start({ identity, progress, data: `${identity}.gateway` }),
      /damaged.*--accept-lost-keys/,
    );
    rmSync(`${progress}.gateway`, { recursive: true });
    own = await start({ identity, progress, acceptLostKeys: true });
    assert.notEqual((await post(own, 'a', 'a')).body, body);
    assert.deepEqual(readFileSync(identity), secret);
  });

  it('says what became of each message while the cluster is down, and follows a change', async () => {
    const other = await startCluster({
      ...FORGETFUL,
      app: 'tickets',
      application: tickets,
      brokers: 1,
      workers: 1,
    });
    running.push(other);
    const { membership } = other;
    const options = {
      membership,
      identity: join(scratchFolder(), 'me.json'),
      limits: { gatewayBodyBytes: 2000 },
    };
    let own = await start({ ...options, timeoutMs: 300 });
    await ready(own);
    await other.brokers[0].stop();
    const fateOf = ({ status, json }) => `${status} ${json.outcome}`;
    assert.equal(fateOf(await post(own, 'pending', 'p')), '503 unknown');
    const others = [
      post(own, 'pending', 'p'),
      post(own, 'late', 'l'),
      post(own, 'other', 'p'),
      post(own, 'x'.repeat(2001)),
    ];
    assert.deepEqual((await Promise.all(others)).map(fateOf), [
      '503 unknown',
      '503 not-sent',
      '422 not-sent',
      '429 not-sent',
    ]);
    await eventually(async () => /broker/.test((await ask(own, '/ready')).json.cause), 'it was not ready');
    await own.stop();

    own = await start(options);
    const hangingUp = new AbortController();
    const gone = open(own, '/broadcast', { body: 'gone', signal: hangingUp.signal });
    await underWay(own, '/broadcast', 1);
    hangingUp.abort();
    await assert.rejects(gone);
    const repeat = post(own, 'pending', 'p');
    running.push(await startBroker({ membership, address: membership.brokers[0].address }));
    assert.equal((await repeat).json.result, '1');
    assert.equal((await post(own, 'late', 'l')).json.result, '2');

    await other.change({ removeServers: [0], addServers: 1 });
    const { body, json } = await post(own, 'changed', 'c');
    assert.equal(json.result, '3');
    assert.deepEqual((await post(own, body, undefined, '/verify')).json, { valid: true });
    assert.equal((await ask(own, '/state')).json.state, 3);
    const isPruned = async () =>
      (await ask(own, '/deliveries?from=1&follow=false').catch(() => undefined))?.status === 410;
    await eventually(async () => {
      for (let i = 0; i < 5; i++) await post(own, 'x'.repeat(1900));
      return isPruned();
    }, 'height 1 was pruned');
    await own.stop();
    await Promise.all(running.splice(0).map((one) => one.stop()));

    own = await start({ ...options, timeoutMs: 1 });
    assert.equal((await post(own, 'changed', 'c')).body, body);
    assert.deepEqual((await post(own, body, undefined, '/verify')).json, { valid: true });
    for (const path of ['/state', '/deliveries']) assert.equal((await ask(own, path)).status, 503);
    // Over connections that are open already, the requests arrive in one turn.
    const agent = new Agent({ keepAlive: true });
    await eventually(async () => {
      const crowd = await Promise.all(Array.from({ length: 10 }, () => ask(own, '/verify', { body, agent })));
      return crowd.some(({ status }) => status === 503);
    }, 'a check waited too long');
    const events = await open(own, '/deliveries', { headers: { accept: 'text/event-stream' } });
    assert.equal(events.statusCode, 200);
    await Promise.all([own.stop(), once(events.resume(), 'error')]);
  });

  it('has the routes of its OpenAPI file, and has given every answer that the file describes', async () => {
    const { json } = await ask(gateway, '/openapi.json');
    assert.deepEqual(
      Array.from(gateway.doors, ([path, { method }]) => [path, [method.toLowerCase()]]),
      Object.entries(json.paths).map(([path, methods]) => [path, Object.keys(methods)]),
    );
    assert.equal((await ask(gateway, '/other')).status, 404);
    assert.equal((await ask(gateway, '/broadcast')).headers.allow, 'POST');
    assert.deepEqual([...seen].sort(), described.sort());
  });
});
