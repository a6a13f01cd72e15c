import assert from 'node:assert/strict';
import { wrap } from '../../actors/runtime/actor.js';
import { jobs } from '../../actors/verifier/jobs.js';
import { hotstuff } from '../../ordering-hotstuff/index.js';
import { hash } from '../../protocol/bytes.js';
import { LIMITS } from '../../protocol/limits.js';
import { makeSignUp, signUpsFormat } from '../../protocol/sign-up.js';
import { badVotes } from '../../testing/adversaries/bad-shares.js';
import { reorderingBroker, signUpForgingBroker } from '../../testing/adversaries/flooding-brokers.js';
import { withOrderingCluster } from '../../testing/ordering/cluster.js';
import { cheapCrypto } from '../../testing/world/cheap-crypto.js';
import { SimulatedProcessor } from '../../testing/world/processor.js';
import { World } from '../../testing/world/world.js';
import { assertAtMostTwice, latencies, median, orderEach, simulations } from './service.js';

describe('Work that a faulty peer asks for', () => {
  const start = simulations();

  /** One client of broker 1, while broker 0 attacks with a batch of its own to abuse. */
  async function beside(adversary, receipts: number) {
    const simulation = start({ computing: 'timed', faultyBrokers: adversary && { 0: adversary } });
    const clients = [0, 1].map((broker) => simulation.connect({ brokers: [broker] }));
    await simulation.runUntil(() => clients[1].isDone);
    clients[0].broadcast('bait');
    await simulation.runFor(300);
    return { simulation, tookMs: await latencies(simulation, [clients[1]], receipts) };
  }

  it('holds up no client, as groups of sign-ups with one false proof', async () => {
    const { simulation, tookMs } = await beside(signUpForgingBroker, 30);
    assert.ok(simulation.count('batch-invalid') > 0);
    assert.ok(Math.max(...tookMs) <= 2 * median((await beside(undefined, 10)).tookMs), `${tookMs}`);
  });

  it('earns no signature, as orders of a delivered batch without a witness', async () => {
    let shards = 0;
    const counted = (means) => {
      const { completion } = reorderingBroker(false)(means);
      const count = (message, pass) => ((shards += +(message.type === 'completionShard')), pass(message));
      return { completion: (honest) => wrap(completion(honest), { incoming: count }) };
    };
    const { simulation, tookMs } = await beside(counted, 20);
    assert.ok(shards <= 2 * 4, `${shards} shards for one sign-up and one message`);
    assert.ok(simulation.count('false-witness') > 0);
    assertAtMostTwice(tookMs, (await beside(undefined, 10)).tookMs);
  });

  it('costs a broker one check each, as a full group of false proofs', () => {
    const clusterId = hash(Buffer.from('cluster'));
    const [genuine, other] = ['a', 'b'].map((seed) =>
      makeSignUp(clusterId, cheapCrypto.signer(Buffer.from(seed))),
    );
    const processor = new SimulatedProcessor(new World(1), false);
    function costMs(signUp, bad: number) {
      const body = signUpsFormat.encode(Array(LIMITS.signUpsPerBatch).fill(signUp));
      const check = () => jobs.signUps(processor.charging(cheapCrypto), { clusterId, body });
      return processor.time(() => assert.equal(check().bad.length, bad));
    }
    const forgedMs = costMs({ ...genuine, possession: other.possession }, LIMITS.signUpsPerBatch);
    assert.ok(forgedMs < 3 * costMs(genuine, 0), `${forgedMs} ms`);
  });

  it('costs a HotStuff leader few pairings, and is counted, as votes with false shares', async () => {
    const backend = hotstuff();
    async function pairingsBeside(follower) {
      let pairings = 0;
      const multiVerify = (...signed) => (pairings++, cheapCrypto.multiVerify(...signed));
      const leader = {
        name: backend.name,
        start(runtime, ports) {
          ports.committee.crypto = { ...cheapCrypto, multiVerify };
          return backend.start(runtime, ports);
        },
      };
      return withOrderingCluster(
        { backend, servers: 22, faulty: { 0: leader, 1: follower } },
        async (cluster) => {
          cluster.network.latencyMs = (from) => (from === '1' ? 1 : 10);
          await orderEach(cluster, 5);
          assert.equal(cluster.counted('ordering-bad-vote') > 0, follower !== backend);
          return pairings;
        },
      );
    }
    const [attacked, usual] = [await pairingsBeside(badVotes(backend)), await pairingsBeside(backend)];
    assert.ok(attacked <= 2 * usual, `${attacked} pairings against ${usual}`);
  });
});
