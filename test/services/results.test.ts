import assert from 'node:assert/strict';
import { wrap } from '../../actors/index.js';
import { formatReceipt, isResultTooLarge, parseReceipt, verifyReceipt } from '../../index.js';
import { verifyDelivery } from '../../protocol/completion.js';
import { LIMITS } from '../../protocol/limits.js';
import { falseResults, resultForgingBroker } from '../../testing/adversaries/false-results.js';
import { onBothBackends } from '../support/simulated.js';
import { burst, FORGETFUL, load, signedUp, simulations, take, text, tickets, watching } from './support.js';

/** Results that fit a client's word, a cell, and neither; an empty one; and a burst with a marker. */
const BURSTS = [['2'], ['20'], ['500'], ['0'], ['1', '0', '300', `${LIMITS.resultBytes + 1}`, '40']];
const FULL_BURST = new Array(LIMITS.burstResultBytes / LIMITS.resultBytes).fill(`${LIMITS.resultBytes}`);
const MARKER = 'marker';
const sizesOf = ({ results }) => results.map((result) => (isResultTooLarge(result) ? MARKER : result.length));

/** Sends a burst. `again` puts back the identity as it was in mid-flight, and gives the receipt that it then gets. */
async function repeatable(simulation, client, messages) {
  const { durable } = client.disk;
  let saved;
  const stopWatching = simulation.network.filter((from, _, bytes) => {
    if (from === client.name) saved ??= new Map(durable);
    return bytes;
  });
  const first = await burst(simulation, client, messages);
  stopWatching();
  async function again() {
    const count = client.receipts.length;
    client.wipe();
    for (const [key, value] of saved) durable.set(key, value);
    client.start();
    await simulation.runUntil(() => client.receipts.length > count);
    return client.receipts.at(-1);
  }
  return { first, again };
}

onBothBackends('Results', (start) => {
  it('stay the same, with the delivery id, after a retry, a failover, a restart and a state transfer', async () => {
    const simulation = start({ ...FORGETFUL, application: tickets });
    const [other, ...clients] = await signedUp(simulation, 1 + BURSTS.length, { brokers: [0, 1] });
    const sent = [];
    for (const [i, client] of clients.entries()) sent.push(await repeatable(simulation, client, BURSTS[i]));
    assert.deepEqual(
      sent.map(({ first }) => sizesOf(first)),
      [[2], [20], [500], [0], [1, 0, 300, MARKER, 40]],
    );
    assert.equal(new Set(sent.map(({ first }) => first.delivery)).size, BURSTS.length);
    async function assertSame(when) {
      for (const { first, again } of sent) {
        const { results, delivery, repeat, height } = await again();
        assert.deepEqual([results, delivery], [first.results, first.delivery], when);
        assert.ok(!first.repeat && repeat && height > first.height, when);
      }
    }

    await assertSame('retry');
    simulation.brokers[0].crash();
    await assertSame('failover');

    await load(simulation, other, 12);
    for (const server of simulation.servers) server.crash();
    simulation.heal();
    await assertSame('restart');

    for (const server of simulation.servers) {
      server.wipe();
      await load(simulation, other, 12);
      await simulation.runFor(3000);
      server.start();
      await simulation.settle();
      await simulation.runFor(30_000);
    }
    assert.ok(simulation.count('checkpoints_transferred') >= 4);
    await assertSame('state transfer');
    await simulation.settle();
    assert.equal(simulation.servers[0].running.query({}), BURSTS.flat().length + 5 * 12);
    assert.equal(simulation.count('divergences'), 0);
  });
});

describe('Results', () => {
  const start = simulations();
  const inOneBatch = (entries) => ({ tuning: { targetEntries: entries, fillMs: 500 } });

  it("become the marker just over a message's or a burst's limit, and the message takes effect", async () => {
    const simulation = start();
    const [client] = await signedUp(simulation, 1);
    const sizes = async (messages) => sizesOf(await burst(simulation, client, messages));
    assert.deepEqual(await sizes([`${LIMITS.resultBytes}`]), [LIMITS.resultBytes]);
    assert.deepEqual(await sizes([`${LIMITS.resultBytes + 1}`]), [MARKER]);
    assert.deepEqual(await sizes([`${2 * LIMITS.batchResultBytes}`]), [MARKER]);
    assert.deepEqual(await sizes([...FULL_BURST, '1', '0']), [...FULL_BURST.map(Number), MARKER, 0]);
    assert.equal(text((await simulation.wait(client.invoke('next'))).result), `${FULL_BURST.length + 6}`);
    await simulation.settle();
  });

  it("become the marker over a batch's limit, except for short ones", async () => {
    const fitting = LIMITS.batchResultBytes / LIMITS.burstResultBytes;
    const simulation = start({ brokers: 1, broker: inOneBatch(fitting + 3) });
    const clients = (await signedUp(simulation, fitting + 3)).sort((a, b) => a.id - b.id);
    for (const client of clients.slice(0, -2)) FULL_BURST.forEach((message) => client.broadcast(message));
    clients.at(-2).broadcast('32');
    clients.at(-1).broadcast('31');
    await simulation.settle();
    assert.deepEqual(new Set(clients.map(({ receipts }) => receipts[0].height)), new Set([1]));
    assert.deepEqual(
      clients.map(({ receipts }) => sizesOf(receipts[0])),
      [...new Array(fitting).fill(FULL_BURST.map(Number)), FULL_BURST.map(() => MARKER), [MARKER], [31]],
    );
  });

  it('come whole to every repeat, in a later batch if one has no room', async () => {
    const count = LIMITS.repeatedResultBytes / LIMITS.burstResultBytes + 4;
    const [fates, withheld] = [[], []];
    const completions = (output) => (output.replies ?? []).map(({ reply }) => reply);
    const simulation = start({
      broker: {
        tuning: { targetEntries: count, fillMs: 1500 },
        actors: {
          notifier: watching((output) =>
            fates.push(...completions(output).map(({ proof }) => proof.run.fate)),
          ),
        },
      },
      faultyBrokers: {
        0: () => ({
          notifier: (honest) =>
            wrap(honest, {
              outgoing: (output, pass) =>
                output.replies ? withheld.push(...completions(output)) : pass(output),
            }),
        }),
      },
    });
    const clients = await signedUp(simulation, count, { brokers: [0, 1] });
    for (const client of clients) FULL_BURST.forEach((message) => client.broadcast(message));
    await simulation.settle();
    assert.ok(withheld.length >= count && fates.includes('postponed'));

    const reader = await simulation.openReader();
    const log = await simulation.wait(take(reader.follow(), count * FULL_BURST.length));
    for (const { id, receipts } of clients) {
      assert.deepEqual([receipts.length, receipts[0].repeat], [1, true]);
      assert.deepEqual(sizesOf(receipts[0]), FULL_BURST.map(Number));
      assert.deepEqual(
        receipts[0].results,
        log.filter(({ client }) => client === id).map(({ result }) => result),
      );
    }
  });

  it('are absent from the receipts of an application that gives none', async () => {
    const simulation = start({ application: undefined });
    const { result, receipt } = await simulation.wait(simulation.connect().invoke('hello'));
    assert.deepEqual([result.length, receipt.results, receipt.delivery], [0, undefined, '0:0']);
  });

  for (const servers of [4, 7]) {
    it(`are never taken from f of ${servers} servers, or from a broker`, async () => {
      const faultyServers = servers === 4 ? { 0: falseResults } : { 0: falseResults, 1: falseResults };
      const simulation = start({
        servers,
        faultyServers,
        faultyBrokers: { 0: resultForgingBroker },
        // The liars are always heard first.
        latencyMs: (from) => (from.replace('server-', '') in faultyServers ? 1 : 10),
      });
      const [client] = await signedUp(simulation, 2, { brokers: [0, 1] });
      const [reader, model, expected] = [await simulation.openReader(), tickets(), []];
      let newestHeight = 0;
      simulation.deliveries$.subscribe(({ height }) => (newestHeight = height));
      for (const messages of BURSTS.map((sizes) => sizes.filter((size) => size <= LIMITS.resultBytes))) {
        const { results, height } = await burst(simulation, client, messages);
        assert.deepEqual(
          results,
          messages.map((message) => model.execute({ message })),
        );
        expected.push(...results.map(text));
        const answer = await simulation.wait(reader.query({}, { atLeast: height }));
        assert.equal(answer.state, model.query());
        assert.ok(height <= answer.height && answer.height <= newestHeight);
      }
      const log = await simulation.wait(take(reader.follow(), expected.length));
      assert.deepEqual(
        log.map(({ result }) => text(result)),
        expected,
      );
      assert.ok(simulation.count('false-result') > 0);
      assert.ok(
        simulation.servers.every(({ isUp }) => isUp),
        'The liars took part to the end.',
      );
      await simulation.runFor(3000);
      for (const { isCorrect, running } of simulation.servers)
        assert.ok(!isCorrect || !running.status().diverged);
    });
  }

  it('leave a version 1 client its version 1 certificate, alone and in a batch with a new client', async () => {
    const simulation = start({ brokers: 1, broker: inOneBatch(2) });
    const verdicts = [];
    const version1 = ({ committee }) => ({
      broadcaster(honest) {
        let [id, entry] = [];
        return wrap(honest, {
          outgoing(output, pass) {
            if (output.request?.type !== 'submit') return pass(output);
            const request = { ...output.request };
            delete request.wantsOutcome;
            ({ entry } = request);
            pass({ ...output, request });
          },
          incoming(message, pass) {
            if (message.type === 'signedUp') ({ id } = message);
            if (message.type !== 'complete') return pass(message);
            const { height, proof, results } = message;
            verdicts.push({
              height,
              results,
              refused: verifyDelivery(committee, { id, entry, height, proof })?.refused,
            });
          },
        });
      },
    });
    const [alone, mixed] = await signedUp(simulation, 2, { adversary: version1 });
    const [current] = await signedUp(simulation, 1);
    await simulation.runUntil(() => alone.isDone && mixed.isDone);
    alone.broadcast('old');
    await simulation.runUntil(() => verdicts.length === 1);
    alone.crash();
    mixed.broadcast('old');
    const { result, receipt } = await simulation.wait(current.invoke('new'));
    await simulation.runUntil(() => verdicts.length === 2);
    assert.deepEqual(
      verdicts,
      [1, 2].map((height) => ({ height, results: undefined, refused: false })),
    );
    assert.deepEqual([receipt.height, text(result)], [2, '3']);
  });
});

describe('A receipt', () => {
  const start = simulations();
  const receipts = [];
  let isGenuine;

  before(async () => {
    const simulation = start({ signatures: 'real' });
    const [client] = await signedUp(simulation, 1);
    for (const messages of BURSTS.slice(0, -1)) receipts.push(await burst(simulation, client, messages));
    receipts.push(await burst(simulation, client, [Buffer.of(0xff, 0xfe)]));
    const { first, again } = await repeatable(simulation, client, BURSTS.at(-1));
    receipts.push(first, await again());
    isGenuine = (receipt) => verifyReceipt(simulation.membership, receipt);
  });

  it('verifies whole, and cut down to the four fields of version 1', () => {
    for (const receipt of receipts) {
      const { client, height, messages, proof } = receipt;
      assert.ok(isGenuine(receipt) && isGenuine({ client, height, messages, proof }));
    }
  });

  it('does not verify with an altered result, delivery id or repeat flag', () => {
    for (const receipt of receipts) {
      const { results, delivery, repeat } = receipt;
      const edits = [
        (result) => Buffer.concat([result, Buffer.of(0)]),
        (result) => Buffer.concat([result.subarray(0, -1), Buffer.from('!')]),
      ];
      const changes = [
        ...results.flatMap((result, i) => edits.map((edit) => ({ results: results.with(i, edit(result)) }))),
        { results: results.slice(1) },
        { results: [...results, Buffer.of()] },
        { results: results.map(text) },
        { delivery: `${delivery}0` },
        { repeat: !repeat },
      ];
      for (const change of changes) assert.ok(!isGenuine({ ...receipt, ...change }), JSON.stringify(change));
    }
  });

  it('comes back from its line, in every encoding', () => {
    for (const receipt of receipts) {
      for (const encoding of [undefined, 'hex', 'base64']) {
        const line = formatReceipt(receipt, encoding);
        assert.ok(!line.includes('\n'));
        assert.deepEqual(parseReceipt(line), receipt);
      }
    }
    const line = JSON.parse(formatReceipt(receipts[0], 'hex'));
    for (const bad of [
      '',
      '{}',
      JSON.stringify({ ...line, results: ['zz'] }),
      JSON.stringify({ ...line, more: 1 }),
    ])
      assert.throws(() => parseReceipt(bad), { code: 'BAD_INPUT' });
  });
});
