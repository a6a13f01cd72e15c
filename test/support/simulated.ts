import { BACKENDS } from '../../nodes/built-ins.js';
import { simulate } from '../../testing/index.js';

/** The two backends with a leader, since time is short. `TEST_ORDERING=bullshark` runs these suites on that instead. */
export function onBothBackends(title, suite) {
  onBackends(process.env.TEST_ORDERING?.split(',') ?? ['bftsmart', 'hotstuff'], title, suite);
}

/** Declares a suite for each backend. The `start` that it hands over makes simulations that stop with the test. */
export function onBackends(names, title, suite) {
  for (const name of names) {
    const backend = BACKENDS[name];
    describe(`${title}, on ${name}`, () => {
      const started = [];
      afterEach(() => Promise.all(started.splice(0).map((simulation) => simulation.stop())));
      suite((options = {}) => {
        started.push(simulate({ seed: 1, ordering: backend(), trace: false, ...options }));
        return started.at(-1);
      }, backend);
    });
  }
}

/** One burst after the other. */
export async function broadcastEach(simulation, client, messages) {
  for (const message of messages) {
    client.broadcast(message);
    await simulation.runUntil(() => client.isDone);
  }
}

export const numbered = (count) => Array.from({ length: count }, (_, i) => `message ${i}`);

/** What a server delivers from now on. */
export async function logOf(simulation, server = 0) {
  await simulation.runUntil(() => simulation.servers[server].running !== undefined);
  const log = [];
  simulation.servers[server].running.deliveries$.subscribe((batch) => {
    for (const { message } of batch) log.push(Buffer.from(message).toString());
  });
  return log;
}

export const statusOf = (simulation, server) => simulation.servers[server].running.status();
