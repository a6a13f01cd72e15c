import assert from 'node:assert/strict';
import { Random } from '../../testing/world/random.js';
import { broadcastEach, numbered, onBothBackends } from '../support/simulated.js';
import { decoders, fuzz, mutate } from './decoders.js';

describe('Every decoder', () => {
  it('survives generated input, and decodes valid input afterwards', async () => {
    for (const [name, decoder] of Object.entries(await decoders())) {
      assert.ok(
        (await fuzz(decoder, new Random(name), 2000)) > 0,
        `No generated input reached far into ${name}.`,
      );
    }
  });
});

onBothBackends('Members that send malformed messages on their authenticated links', (start) => {
  it('end no correct node, and stop nothing', async () => {
    for (let seed = 1; seed <= 6; seed++) {
      const simulation = start({
        seed,
        checkpointBytes: 50_000,
        faultyServers: { [seed % 4]: () => ({}) },
        faultyBrokers: { 0: () => ({}) },
      });
      const [random, faulty] = [new Random(seed), [`server-${seed % 4}`, 'broker-0', 'client-0']];
      simulation.network.weather = { drop: 0, duplicate: 0.3, jitterMs: 3 };
      simulation.network.filter((from, to, bytes) =>
        faulty.includes(from) && random.chance(0.3) ? mutate(random, [bytes]) : bytes,
      );
      const spoilt = simulation.connect({ adversary: () => ({}) });
      for (const message of numbered(3)) spoilt.broadcast(message);
      await broadcastEach(simulation, simulation.connect({ brokers: [0, 1] }), numbered(10));
      await simulation.settle();
      assert.ok(simulation.count('malformed-frame') > 0);
    }
  });
});
