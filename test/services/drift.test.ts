import assert from 'node:assert/strict';
import { onBothBackends, statusOf } from '../support/simulated.js';
import { FORGETFUL, load, simulations, text, tickets, unchecked } from './support.js';

/** Its snapshot also holds what `read` gave at the last message. */
function noting(read) {
  const [inner, state] = [tickets(), { note: '' }];
  return {
    ...inner,
    execute: (call) => ((state.note = `${read()}`), inner.execute(call)),
    snapshot: () => Buffer.from(`${inner.snapshot()} ${state.note}`),
    restore(snapshot) {
      const [count, note] = text(snapshot).split(' ');
      inner.restore(Buffer.from(count));
      state.note = note;
    },
  };
}

const driftsOf = (simulation) => simulation.servers.map(({ running }) => running?.status().drift);

describe('Drift', () => {
  const start = simulations();
  const clockAt = (odd) => ({
    application: (server) => noting(server === odd ? Date.now : () => 0),
    faultyServers: { [odd]: unchecked },
  });

  it('shows within 100 batches in a server that reads the clock, which then answers nothing', async () => {
    const simulation = start(clockAt(0));
    const client = simulation.connect();
    await load(simulation, client, 1);
    while (!statusOf(simulation, 0).diverged) assert.ok((await load(simulation, client, 1)).height <= 100);
    assert.deepEqual(driftsOf(simulation), ['outvoted', undefined, undefined, undefined]);
    assert.throws(() => simulation.servers[0].running.query({}), { code: 'UNAVAILABLE' });

    const { height } = await load(simulation, client, 1);
    const reader = await simulation.openReader();
    assert.equal((await simulation.wait(reader.query({}, { atLeast: height }))).state, height);
    // Its answer would be the right one, and make up f+1.
    simulation.network.cut((from, to) => from.startsWith('reader') && ['server-1', 'server-2'].includes(to));
    let isAnswered = false;
    reader.query().then(
      () => (isAnswered = true),
      () => {},
    );
    await simulation.runFor(5000);
    assert.ok(!isAnswered);
    assert.equal(simulation.count('divergences'), 1);
  });

  it('shows in a cluster that has gone quiet, and again after a restart', async () => {
    const simulation = start(clockAt(2));
    await load(simulation, simulation.connect(), 1);
    await simulation.runUntil(() => driftsOf(simulation)[2] === 'outvoted', 5000);
    simulation.servers[2].crash();
    simulation.servers[2].start();
    await simulation.runUntil(() => driftsOf(simulation)[2] === 'outvoted', 5000);
  });

  it('shows in a server whose results differ, though its snapshots do not', async () => {
    const liar = (inner) => ({ ...inner, execute: (call) => (inner.execute(call), Buffer.from('other')) });
    const simulation = start({
      application: (server) => (server === 1 ? liar(tickets()) : tickets()),
      faultyServers: { 1: unchecked },
    });
    assert.equal(text((await simulation.wait(simulation.connect().invoke('a'))).result), '1');
    await simulation.runUntil(() => driftsOf(simulation)[1] === 'outvoted', 5000);
  });
});

onBothBackends('Drift', (start) => {
  it('makes all say so if every snapshot differs; nothing is pruned, and a wiped server recovers', async () => {
    const simulation = start({
      ...FORGETFUL,
      application: (server) => noting(() => server),
      faultyServers: { ...new Array(4).fill(unchecked) },
    });
    const client = simulation.connect({ adversary: unchecked });
    const { height } = await load(simulation, client, 40);
    await simulation.runFor(5000);
    assert.deepEqual(driftsOf(simulation), new Array(4).fill('noQuorum'));
    for (const server of [0, 1, 2, 3]) assert.equal(statusOf(simulation, server).oldestHeight, 1);

    const wiped = simulation.servers[3];
    wiped.wipe();
    wiped.start();
    await simulation.runUntil(() => wiped.running?.status().height === height);
    assert.deepEqual(statusOf(simulation, 3).digest, statusOf(simulation, 0).digest);
    assert.equal(simulation.count('checkpoints_transferred'), 0);
    assert.equal(text((await simulation.wait(client.invoke('next'))).result), '41');
  });
});

describe("The simulator's check of an application", () => {
  const start = simulations();
  async function run(options) {
    const simulation = start(options);
    await load(simulation, simulation.connect(), 4);
    await simulation.settle();
  }
  function forgetful() {
    let hidden = 0;
    return { ...tickets(), execute: () => Buffer.of(++hidden) };
  }
  function forgetfulBatches() {
    let hidden = 0;
    return { ...tickets(), apply: (_, __, { answer }) => answer(0, Buffer.of(++hidden)) };
  }

  it('catches Math.random() in the state', () =>
    assert.rejects(run({ application: () => noting(Math.random) }), /determinism: .* state at height 1/));

  it('catches Math.random() in a result', () =>
    assert.rejects(
      run({ application: () => ({ ...tickets(), execute: () => Buffer.from(`${Math.random()}`) }) }),
      /determinism: .* results at height 1/,
    ));

  it('catches state that is missing from the snapshot, unless told not to', async () => {
    await assert.rejects(run({ application: forgetful }), /restored from its own snapshots/);
    await assert.rejects(run({ application: forgetfulBatches, checkRestores: true }), /determinism/);
    await run({ application: forgetful, checkRestores: false });
  });

  it('catches a restore that does nothing', () =>
    assert.rejects(run({ application: () => ({ ...tickets(), restore() {} }) }), /after a restore/));

  it('catches two results that change places', async () => {
    const simulation = start({
      application: (server) => ({
        ...tickets(),
        apply: (_, __, { answer }) => answer(server === 2 ? 1 : 0, Buffer.of(1)),
      }),
    });
    const client = simulation.connect();
    client.broadcast('a');
    client.broadcast('b');
    await assert.rejects(simulation.settle(), /determinism: .* results at height 1/);
  });
});
