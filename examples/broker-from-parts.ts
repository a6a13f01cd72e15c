import assert from 'node:assert/strict';
import { startCluster } from 'chopchop';
import {
  type Admitted,
  type Behaviour,
  brokerAdmission,
  brokerDistillation,
  brokerSubmission,
  type Proposed,
} from 'chopchop/actors';
import { simulate } from 'chopchop/testing';

// In place of the batcher: every submission is a batch of its own.
const singles: Behaviour<Admitted, Proposed> = {
  name: 'singles',
  start: (self) => ({
    admitted({ submissions }) {
      for (const submission of submissions) self.emit({ type: 'proposed', submissions: [submission] });
    },
  }),
};

const wiring = brokerAdmission
  .add('singles', singles)
  .with(brokerDistillation)
  .with(brokerSubmission)
  .connect('intake', 'admitted', 'singles')
  .connect('singles', 'proposed', 'reducer')
  .connect('reducer', 'distilled', 'witness-collector')
  .connect('directory', 'distilled', 'witness-collector')
  .connect('completion', 'completed', 'notifier', 'directory')
  .connect('notifier', 'settled', 'doorman', 'intake')
  .connect('reducer', 'settled', 'intake');

// On real sockets.
const cluster = await startCluster({ brokers: 1, broker: { wiring } });
const clients = await Promise.all([1, 2, 3].map(() => cluster.connect()));
const receipts = await Promise.all(clients.map((client) => client.broadcast(Uint8Array.of(client.id))));
assert.equal(new Set(receipts.map(({ height }) => height)).size, 3);
await cluster.stop();

// The same value in the simulator.
const simulation = simulate({ seed: 1, broker: { wiring } });
simulation.connect().broadcast('hello');
await simulation.settle();
await simulation.stop();
assert.ok(simulation.events.some(({ actor, kind }) => actor === 'singles' && kind === 'emitted'));
