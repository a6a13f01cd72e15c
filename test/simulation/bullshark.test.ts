// A sample of what `TEST_ORDERING=bullshark` runs in full.
import assert from 'node:assert/strict';
import { hotstuff } from '../../ordering-hotstuff/index.js';
import { runSeed } from '../../testing/campaign.js';
import { assertOrder, follow } from '../../testing/index.js';
import { describeEvent } from '../../testing/trace.js';
import { broadcastEach, logOf, numbered, onBackends, statusOf } from '../support/simulated.js';

onBackends(['bullshark'], 'A whole cluster', (start, backend) => {
  it('passes five seeds, and gives the same trace twice for one', async () => {
    for (let seed = 85; seed <= 88; seed++) await runSeed(seed, backend());
    const traces = [[], []];
    for (const lines of traces)
      await runSeed(3, backend(), { onEvent: (event) => lines.push(describeEvent(event)) });
    assert.ok(traces[0].length > 1000 && traces[0].join() === traces[1].join());
  });

  it("shows a message's rounds in its journey", async () => {
    const simulation = start({ trace: true });
    const alice = simulation.connect();
    await broadcastEach(simulation, alice, ['hello']);
    const round = ['vertex', 'vertex-vote', 'certificate'];
    const rounds = [...round, ...round, 'attestation'].map((type) => ({ kind: 'received', type }));
    const journey = follow(simulation.events, { client: alice.id, message: 'hello' });
    assertOrder(journey, [{ step: 12 }, ...rounds, { step: 13 }, { step: 19 }]);
  });

  it("rebuilds a wiped server from its peers' checkpoint, and then counts on it", async () => {
    const simulation = start({ checkpointBytes: 40_000, server: { retentionBytes: 0 } });
    const client = simulation.connect();
    await broadcastEach(simulation, client, numbered(20));
    simulation.servers[3].wipe();
    simulation.heal();
    await simulation.settle();
    assert.ok(statusOf(simulation, 3).oldestHeight > 1);
    simulation.servers[0].crash();
    await broadcastEach(simulation, client, ['after']);
  });

  it('is swapped in and out by changes, with each message once in the log', async () => {
    const simulation = start({ ordering: hotstuff() });
    const [client, log] = [simulation.connect(), await logOf(simulation)];
    for (const ordering of [backend(), hotstuff()]) {
      client.broadcast(`before ${ordering.name}`);
      await simulation.wait(simulation.change({ ordering }));
      await broadcastEach(simulation, client, [`on ${ordering.name}`]);
    }
    await simulation.settle();
    assert.deepEqual(log, ['before bullshark', 'on bullshark', 'before hotstuff', 'on hotstuff']);
  });
});
