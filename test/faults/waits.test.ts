import assert from 'node:assert/strict';
import { BrokerChoice } from '../../actors/client/state/broker-choice.js';
import { wrap } from '../../actors/runtime/actor.js';
import { silentClient } from '../../testing/adversaries/faulty-clients.js';
import { pumpingBroker } from '../../testing/adversaries/flooding-brokers.js';
import { muteServer } from '../../testing/adversaries/mute-server.js';
import { busyWitness } from '../../testing/adversaries/slow-servers.js';
import { slowBroker } from '../../testing/adversaries/stalling-brokers.js';
import { assertAtMostTwice, latencies, simulations } from './service.js';

describe('A slow party', () => {
  const start = simulations();

  it('costs what its crash would, as a witness that says "busy" and signs at the last moment', async () => {
    async function under(adversary) {
      const simulation = start({ faultyServers: { 3: adversary } });
      const clients = [simulation.connect(), simulation.connect()];
      await latencies(simulation, clients, 10);
      return latencies(simulation, clients, 40);
    }
    assertAtMostTwice(await under(busyWitness), await under(muteServer));
  });

  it('costs what its crash would, as ten clients that never multi-sign', async () => {
    async function beside(silent: number) {
      const simulation = start({ brokers: 1 });
      const clients = Array.from({ length: 5 + silent }, (_, i) =>
        simulation.connect({ adversary: i < 5 ? undefined : silentClient }),
      );
      return latencies(simulation, clients, 40, (i) => 20 + 13 * i);
    }
    assertAtMostTwice(await beside(10), await beside(0));
  });

  it('gets its batch through, as a distant broker beside one that pumps tiny batches', async () => {
    const simulation = start({
      // One server has the same lifetimes as four, and is much cheaper to simulate.
      servers: 1,
      faultyBrokers: { 0: pumpingBroker },
      latencyMs: (...ends) => (ends.includes('broker-1') && /server/.test(ends.join()) ? 600 : 1),
    });
    const [near, far] = [0, 1].map((broker) => simulation.connect({ brokers: [broker] }));
    await simulation.runUntil(() => far.isDone, 5000);
    near.broadcast('tiny');
    far.broadcast('far');
    await simulation.runUntil(() => far.isDone, 5000);
    assert.ok(simulation.servers[0].running.status().height > 100);
  });
});

describe("A client's choice of broker", () => {
  const start = simulations();

  /** Broker 0 is the client's first. Without an adversary it has crashed. */
  async function under(adversary, adaptMs: number, options = {}) {
    const simulation = start({
      latencyMs: () => 20,
      faultyBrokers: adversary && { 0: adversary },
      ...options,
    });
    if (!adversary) simulation.brokers[0].crash();
    const client = simulation.connect({ brokers: [0, 1] });
    while (simulation.nowMs < adaptMs) await latencies(simulation, [client], 1);
    return latencies(simulation, [client], 20);
  }

  it('leaves one that answers just in time', async () => {
    assertAtMostTwice(await under(slowBroker, 25_000), await under(undefined, 5000));
  });

  it('leaves one that sends each receipt just after the client has turned to another', async () => {
    const latecomer = () => ({
      notifier: (honest) =>
        wrap(honest, { outgoing: (output, pass, self) => self.after(2400, () => pass(output)) }),
    });
    assertAtMostTwice(await under(latecomer, 25_000), await under(undefined, 5000));
  });

  it('leaves a near one that stalls, and hurries only before each trial of a farther one', () => {
    const choice = new BrokerChoice(2, 0);
    const farMs = 150;
    let [receipts, totalMs, sinceTrialMs] = [0, 0, 0];
    for (; totalMs < 600_000; receipts++) {
      const broker = choice.candidate ?? choice.usual;
      const isTrial = broker !== choice.usual;
      if (isTrial) choice.tried();
      let tookMs = broker === 1 ? farMs : sinceTrialMs < 9000 ? 1000 : 30;
      sinceTrialMs = isTrial ? 0 : sinceTrialMs + tookMs;
      if (isTrial && tookMs > choice.trialMs) {
        totalMs += choice.trialMs;
        choice.failed(broker);
        choice.served(choice.usual, (tookMs = choice.usual === 1 ? farMs : 30));
      } else choice.served(broker, tookMs);
      totalMs += tookMs;
    }
    assert.ok(totalMs / receipts < 1.25 * farMs, `${totalMs / receipts} ms a receipt`);
  });

  it('loses nothing to another that is dead', async () => {
    const simulation = start({ latencyMs: () => 100 });
    simulation.brokers[1].crash();
    const client = simulation.connect({ brokers: [0, 1] });
    await latencies(simulation, [client], 2);
    const tookMs = await latencies(simulation, [client], 35);
    assert.ok(simulation.nowMs > 30_000, 'long enough for two trials');
    assert.ok(Math.max(...tookMs) < 1.1 * Math.min(...tookMs), `${tookMs}`);
  });
});
