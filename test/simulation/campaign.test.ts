import assert from 'node:assert/strict';
import { runSeed } from '../../testing/campaign.js';
import { assertOrder, follow, sequenceDiagram } from '../../testing/index.js';
import { describeEvent } from '../../testing/trace.js';
import { onBothBackends } from '../support/simulated.js';

onBothBackends('The simulator', (start, backend) => {
  it('passes sixteen seeds, some with changes and one with real signatures', async () => {
    let changed = 0;
    for (let seed = 85; seed <= 100; seed++) {
      const { clients, membership } = await runSeed(seed, backend());
      assert.ok(clients[0].receipts.length > 0);
      if (membership.lineage) changed++;
    }
    assert.ok(changed > 0);
  });

  it('gives the same trace twice for one seed, and another for the next', async () => {
    const traceOf = async (seed) => {
      const lines = [];
      await runSeed(seed, backend(), {
        onEvent: (event) => lines.push(`${describeEvent(event)} <${event.cause} ${event.subject?.digest}`),
      });
      return lines.join('\n');
    };
    const first = await traceOf(3);
    assert.ok(first.length > 100_000);
    assert.ok(first === (await traceOf(3)));
    assert.ok(first !== (await traceOf(4)));
  });

  it('names the command that replays a failure', async () => {
    const honest = backend();
    const deaf = {
      ...honest,
      start: (runtime, ports) => honest.start(runtime, { ...ports, isValid: () => assert.fail('broken') }),
    };
    await assert.rejects(
      runSeed(5, deaf),
      new RegExp(`chopchop simulate --ordering ${honest.name} --seed 5$`),
    );
  });

  it('follows one message through the 19 steps', async () => {
    const simulation = start({ trace: true });
    const [alice, bob] = [simulation.connect({ brokers: [0] }), simulation.connect({ brokers: [1] })];
    alice.broadcast('hello');
    bob.broadcast('hello');
    await simulation.settle();
    const journey = follow(simulation.events, { client: alice.id, message: 'hello' });
    assertOrder(
      journey,
      Array.from({ length: 19 }, (_, i) => ({ step: i + 1 })),
    );
    assert.ok(journey.every(({ node }) => node !== bob.name && node !== 'broker-1'));
    assert.match(
      sequenceDiagram(journey),
      /^sequenceDiagram\n[^]*client_0->>broker_0: submit[^]*Note over client_0: 19\. holds a receipt/,
    );
    assert.throws(
      () => assertOrder(journey, [{ step: 15 }, { step: 7 }]),
      /found .*15\. delivers\n.*MISSING \{"step":7\}: too early/,
    );
    assert.throws(() => assertOrder(journey, [{ type: 'gossip' }]), /never happened/);
  });
});
