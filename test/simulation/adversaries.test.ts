import assert from 'node:assert/strict';
import { peerFormat } from '../../protocol/wire.js';
import { spoilingClient } from '../../testing/adversaries/troublesome-clients.js';
import {
  censor,
  doubleListingBroker,
  falseWitness,
  forgingBroker,
  inflatingBroker,
  inflatingClient,
  lyingClient,
  muteServer,
  replayingBroker,
  silentClient,
  twins,
  wrongSource,
} from '../../testing/index.js';
import { broadcastEach, logOf, numbered, onBothBackends, statusOf } from '../support/simulated.js';

const TOGETHER = { tuning: { targetEntries: 4, fillMs: 100 } };

onBothBackends('Faulty nodes', (start) => {
  for (const [name, adversary, refusal] of [
    ['forges', forgingBroker, 'batch-invalid'],
    ['lists a client twice', doubleListingBroker, 'batch-invalid'],
    ['inflates sequence numbers', inflatingBroker, 'illegitimate-sequence'],
    ['replays', replayingBroker, 'false-completion'],
  ]) {
    it(`a broker that ${name} gains nothing, even with a server that witnesses anything`, async () => {
      const simulation = start({
        signatures: 'real',
        faultyBrokers: { 0: adversary },
        faultyServers: { 3: falseWitness },
      });
      const log = await logOf(simulation);
      await broadcastEach(simulation, simulation.connect({ brokers: [0, 1] }), ['m', 'n', 'm']);
      await simulation.runFor(3000);
      assert.deepEqual(log, ['m', 'n', 'm']);
      assert.ok(simulation.count(refusal) > 0);
    });
  }

  for (const [name, adversary] of [
    ['silent', silentClient],
    ['lying', lyingClient],
  ]) {
    it(`a ${name} client makes only itself a straggler`, async () => {
      const simulation = start({ signatures: 'real', brokers: 1, broker: TOGETHER });
      const clients = [undefined, undefined, adversary, undefined].map((adversary) =>
        simulation.connect({ adversary }),
      );
      await simulation.runUntil(() => clients.every(({ isDone }) => isDone));
      for (const client of clients) client.broadcast('hello');
      await simulation.runUntil(() => clients.every(({ isDone }) => isDone));
      assert.deepEqual(
        clients.map(({ receipts }) => receipts[0].height),
        [1, 1, 1, 1],
      );
      assert.deepEqual([simulation.count('entries_batched'), simulation.count('entries_distilled')], [4, 3]);
    });
  }

  it('a client with a huge sequence number stays out of the batch', async () => {
    const simulation = start({ brokers: 1, broker: TOGETHER });
    simulation.connect({ adversary: inflatingClient }).broadcast('mine');
    await broadcastEach(simulation, simulation.connect(), numbered(3));
    assert.deepEqual([simulation.count('entries_batched'), simulation.count('entries_distilled')], [3, 3]);
  });

  it('a client with a false signature and no share stays out of the batch', async () => {
    const simulation = start({ signatures: 'real', brokers: 1, broker: TOGETHER });
    simulation.connect({ adversary: spoilingClient }).broadcast('mine');
    await broadcastEach(simulation, simulation.connect(), numbered(2));
    const counts = ['false-signature', 'proposals_spoiled', 'entries_batched', 'entries_distilled'];
    assert.deepEqual(
      counts.map((name) => simulation.count(name)),
      [1, 1, 2, 2],
    );
  });

  const servers = {
    muteServer,
    falseWitness,
    wrongSource,
    twins: () => ({ ordering: twins }),
    censor: () => ({ ordering: censor }),
  };
  for (const [name, adversary] of Object.entries(servers)) {
    it(`deliveries go on with ${name} at each position, while a server must retrieve every batch`, async () => {
      for (const position of [0, 1, 2, 3]) {
        const simulation = start({ faultyServers: { [position]: adversary } });
        const starved = `server-${(position + 3) % 4}`;
        simulation.network.filter((from, to, bytes) =>
          to === starved && peerFormat.decode(bytes)?.type === 'batch' ? undefined : bytes,
        );
        await broadcastEach(simulation, simulation.connect(), numbered(3));
        await simulation.settle();
        assert.ok(statusOf(simulation, (position + 3) % 4).height >= 3);
      }
    });
  }
});
