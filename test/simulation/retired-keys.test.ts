import assert from 'node:assert/strict';
import { useRetiredKeys } from '../../testing/adversaries/retired-keys/index.js';
import { simulate } from '../../testing/index.js';
import { relay } from '../../testing/model.js';
import { broadcastEach, numbered, statusOf } from '../support/simulated.js';

describe('All keys of the first epoch, in the hands of an attacker', () => {
  let simulation;
  beforeEach(() => void (simulation = simulate({ seed: 1, trace: false, application: () => relay(1) })));
  afterEach(() => simulation.stop());

  async function replaceAllServers() {
    const founders = [...simulation.servers];
    await simulation.wait(simulation.change({ addServers: 4, removeServers: [0, 1, 2, 3] }));
    await simulation.runUntil(() =>
      founders.every(({ running }) => running.readiness().reason === 'retired'),
    );
    await simulation.settle();
    for (const node of [...founders, simulation.brokers[0]]) node.switchOff();
  }
  const resultOf = async (client) =>
    Buffer.from((await simulation.wait(client.invoke('b'))).result).toString();

  it('mislead a client that missed the change, but not one that saw it and restarts with its old file', async () => {
    // Listed as faulty, since the checks would end the run at its false receipt.
    const asleep = simulation.connect({ brokers: [0], adversary: () => ({}) });
    const awake = simulation.connect({ brokers: [0, 1] });
    await simulation.settle();
    await simulation.runUntil(() => asleep.isDone);
    await replaceAllServers();
    await broadcastEach(simulation, awake, ['a']);
    awake.crash();
    await useRetiredKeys(simulation.leakRetiredKeys());
    awake.start();
    assert.equal(await resultOf(asleep), '"forged"');
    assert.equal(await resultOf(awake), '2 61');
    assert.ok(simulation.count('false-completion') > 0 && simulation.count('false-introduction') > 0);
  });

  it('mislead a reader that missed the change, but not one that saw it', async () => {
    const [asleep, awake] = [await simulation.openReader(), await simulation.openReader()];
    simulation.network.isolate('reader-0');
    await replaceAllServers();
    await useRetiredKeys(simulation.leakRetiredKeys());
    simulation.heal();
    assert.equal((await simulation.wait(asleep.query())).state, 'forged');
    assert.equal((await simulation.wait(awake.query())).state.count, 0);
  });

  it('do not keep the old log from a server that has lost its disk', async () => {
    await broadcastEach(simulation, simulation.connect(), numbered(2));
    await replaceAllServers();
    await useRetiredKeys(simulation.leakRetiredKeys());
    const [wiped, ...peers] = simulation.members;
    const isNear = (name) => !peers.some((peer) => peer.name === name);
    simulation.network.latencyMs = (from, to) => (isNear(from) && isNear(to) ? 1 : 100);
    simulation.clusterFiles.set(wiped.name, simulation.membership);
    wiped.wipe();
    wiped.start();
    await simulation.runUntil(() => wiped.running?.readiness().ready);
    await simulation.runFor(3000);
    assert.equal(statusOf(simulation, 4).oldestHeight, 1);
  });
});
