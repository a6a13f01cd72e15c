import assert from 'node:assert/strict';
import { statusOf } from '../support/simulated.js';
import { burst, FORGETFUL, load, signedUp, simulations, take, text, tickets } from './support.js';

const UNEVEN = (from, to) => 1 + 9 * Number(/^server-(\d)/.exec(to)?.[1] ?? 0);

describe('A query', () => {
  const start = simulations();

  it('sees the write whose height it names, though the nearest servers lag', async () => {
    const latencyMs = (from, to) => {
      const isNear = [from, to].some((name) => name === 'server-2' || name === 'server-3');
      if ([from, to].some((name) => name.startsWith('reader'))) return isNear ? 1 : 300;
      return to === 'server-2' || to === 'server-3' ? 40 : 1;
    };
    const simulation = start({ latencyMs });
    const [client, reader] = [simulation.connect(), await simulation.openReader()];
    for (let count = 1; count <= 20; count++) {
      const { height } = await load(simulation, client, 1);
      assert.deepEqual(await simulation.wait(reader.query({}, { atLeast: height })), {
        height,
        state: count,
      });
    }
  });

  it('waits for a height to come, until it is aborted or the reader closes', async () => {
    const simulation = start();
    const [client, reader, stop] = [
      simulation.connect(),
      await simulation.openReader(),
      new AbortController(),
    ];
    const soon = reader.query({}, { atLeast: 2 });
    const aborted = assert.rejects(reader.query({}, { atLeast: 9, signal: stop.signal }), {
      code: 'ABORTED',
    });
    const closed = assert.rejects(reader.query({}, { atLeast: 9 }), { code: 'STOPPED' });
    await simulation.runFor(10_000);
    await load(simulation, client, 2);
    assert.deepEqual(await simulation.wait(soon), { height: 2, state: 2 });
    stop.abort();
    await simulation.wait(aborted);
    await simulation.wait(Promise.all([reader.close(), closed]));
  });

  it('is answered under load, though its answer changes with every batch', async () => {
    const latencyMs = (from, to) =>
      from.startsWith('reader') ? 1 + 70 * Number(to.at(-1)) : UNEVEN(from, to);
    const simulation = start({ latencyMs });
    const [clients, reader] = [await signedUp(simulation, 6), await simulation.openReader()];
    const counts = [0];
    simulation.deliveries$.subscribe(({ count }) => counts.push(counts.at(-1) + count));
    let isLoaded = true;
    const loads = clients.map(async (client) => {
      for (let i = 0; isLoaded && i < 1000; i++) await client.invoke(`load ${i}`);
    });
    await simulation.runUntil(() => counts.length > 5);
    for (let i = 0; i < 4; i++) {
      const atLeast = counts.length - 1;
      const { height, state } = await simulation.wait(reader.query({}, { atLeast }), 3000);
      assert.ok(height >= atLeast);
      assert.equal(state, counts[height]);
    }
    isLoaded = false;
    await simulation.wait(Promise.all(loads));
  });

  it("gives the application's refusal, and names bad input", async () => {
    const simulation = start({
      application: () => ({ ...tickets(), query: ({ seat }) => assert.fail(`No ${seat}.`) }),
    });
    const reader = await simulation.openReader();
    for (const [parameters, options, message] of [
      [{ seat: '7' }, {}, /^No 7\.$/],
      [{ seat: 7 }, {}, /strings/],
      [{ seat: 'x'.repeat(5000) }, {}, /at most/],
      [{}, { atLeast: -1 }, /not a height/],
    ])
      await assert.rejects(simulation.wait(reader.query(parameters, options)), {
        code: 'BAD_INPUT',
        message,
      });
  });

  for (const [what, options] of [
    ['its log', {}],
    ['a checkpoint', FORGETFUL],
  ]) {
    it(`never gets an older state from a server that restarts from ${what}`, async () => {
      const simulation = start(options);
      const client = simulation.connect();
      for (let round = 0; round < 6; round++) {
        const server = simulation.servers[round % 4];
        const shown = server.running?.query({}) ?? 0;
        client.broadcast('next');
        // The crash comes the moment that the server shows something new.
        await simulation.runUntil(() => server.running?.query({}) > shown);
        server.crash();
        server.start();
        await simulation.runUntil(() => {
          try {
            if (!server.running) return false;
            assert.ok(server.running.query({}) > shown);
            return true;
          } catch (error) {
            if (error.code === 'UNAVAILABLE') return false;
            throw error;
          }
        });
        await load(simulation, client, 3);
        await simulation.settle();
      }
    });
  }
});

describe('Following the log', () => {
  const start = simulations();

  it('resumes from every cursor with no gap or repeat, and gives the results of the receipts', async () => {
    const simulation = start();
    const clients = await signedUp(simulation, 3);
    for (const messages of [['a'], ['100', '0', 'b'], ['c', 'd']]) {
      await Promise.all([
        burst(simulation, clients[0], messages),
        ...clients.slice(1).map((client) => client.broadcast('e')),
      ]);
      await simulation.settle();
    }
    const log = await simulation.wait(take((await simulation.openReader()).follow(), 12));
    for (const { id, receipts } of clients) {
      assert.deepEqual(
        log
          .filter(({ client }) => client === id)
          .map(({ height, message, result }) => [height, text(message), text(result)]),
        receipts.flatMap(({ height, messages, results }) =>
          messages.map((message, i) => [height, text(message), text(results[i])]),
        ),
      );
    }
    await load(simulation, clients[0], 1);
    const reader = await simulation.openReader();
    for (const [i, { cursor }] of log.entries()) {
      const rest = await simulation.wait(take(reader.follow({ after: cursor }), log.length - i));
      assert.equal(text(rest.pop().message), 'load 0');
      assert.deepEqual(rest, log.slice(i + 1));
    }
  });

  it('fails over from each server in turn, and ends on abort', async () => {
    const simulation = start({ latencyMs: UNEVEN });
    const [client, reader, stop] = [
      simulation.connect(),
      await simulation.openReader(),
      new AbortController(),
    ];
    const seen = [];
    const following = (async () => {
      for await (const { result } of reader.follow({ signal: stop.signal })) seen.push(Number(text(result)));
    })();
    for (const [i, server] of simulation.servers.entries()) {
      server.crash();
      await load(simulation, client, 3);
      await simulation.runUntil(() => seen.length === 3 * (i + 1), 10_000);
      server.start();
      await simulation.settle();
    }
    stop.abort();
    await simulation.wait(following);
    assert.deepEqual(
      seen,
      Array.from({ length: 12 }, (_, i) => i + 1),
    );
  });

  it('throws PRUNED rather than leave a gap, and starts at the oldest kept height without a cursor', async () => {
    const simulation = start(FORGETFUL);
    const [client, reader] = [simulation.connect(), await simulation.openReader()];
    await load(simulation, client, 1);
    const [{ cursor }] = await simulation.wait(take(reader.follow(), 1));
    await load(simulation, client, 21);
    await simulation.runFor(5000);
    const { oldestHeight } = statusOf(simulation, 0);
    assert.ok(oldestHeight > 2);
    await assert.rejects(simulation.wait(take(reader.follow({ after: cursor }), 1)), { code: 'PRUNED' });
    const [first] = await simulation.wait(take(reader.follow(), 1));
    assert.equal(first.height, oldestHeight);
  });

  it("refuses what is not a cursor, and another cluster's", async () => {
    const reader = await start().openReader();
    await assert.rejects(reader.follow({ after: '12' }).next(), /not a cursor/);
    await assert.rejects(reader.follow({ after: '00000000-1-0' }).next(), /another cluster/);
  });
});
