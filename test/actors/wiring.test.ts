import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import * as parts from '../../actors/index.js';
import { nodeMetrics } from '../../cli/http/metrics.js';
import { assertOrder, simulate } from '../../testing/index.js';

const { brokerWiring, clientWiring, serverWiring, wiringDiagram } = parts;
const ROLES = { client: clientWiring, broker: brokerWiring, server: serverWiring };

/** An actor that passes these types on, and notes each message. */
const relay = (seen, ...types) => ({
  start: (self) =>
    Object.fromEntries(types.map((type) => [type, (message) => (seen.push(type), self.emit(message))])),
});

/** Has one message delivered. */
async function broadcastWith({ client, ...options }) {
  const simulation = simulate({ seed: 1, ...options });
  try {
    simulation.connect(client).broadcast('hello');
    await simulation.settle();
    return { events: simulation.events, depths: simulation.servers[0].running.mailboxDepths() };
  } finally {
    await simulation.stop();
  }
}

describe('A wiring', () => {
  it('is complete as each role has it, and runs the same when a user passes it', async () => {
    const story = ({ events }) =>
      events.map(({ node, actor, kind, timeMs }) => `${timeMs} ${node} ${actor} ${kind}`);
    const given = Object.fromEntries(Object.entries(ROLES).map(([role, wiring]) => [role, { wiring }]));
    assert.deepEqual(story(await broadcastWith(given)).sort(), story(await broadcastWith({})).sort());
  });

  it('takes a named actor between two others, or between an actor and a port, in every role', async () => {
    const seen = [];
    const { events, depths } = await broadcastWith({
      client: {
        wiring: clientWiring.insert('clerk', ['owner', 'broadcaster'], relay(seen, 'broadcast', 'withdraw')),
      },
      broker: { wiring: brokerWiring.insert('meter', ['intake', 'batcher'], relay(seen, 'admitted')) },
      server: { wiring: serverWiring.insert('tap', ['retriever', 'deliverer'], () => relay([], 'ordered')) },
    });
    assert.deepEqual(seen, ['broadcast', 'admitted']);
    assertOrder(events, [
      { actor: 'clerk', type: 'broadcast' },
      { actor: 'meter', type: 'admitted' },
      { actor: 'batcher', type: 'admitted' },
      { actor: 'tap', type: 'ordered' },
      { step: 15 },
    ]);
    assert.equal(depths.tap, 0);
  });

  it('stays as it is when another is made from it, and connects nothing twice', () => {
    const before = wiringDiagram(brokerWiring);
    brokerWiring.remove('batcher').add('other', relay([])).disconnect('doorman', 'identified', 'intake');
    assert.equal(wiringDiagram(brokerWiring), before);
    assert.deepEqual(
      brokerWiring.connect('intake', 'admitted', 'batcher').plan.edges,
      brokerWiring.plan.edges,
    );
  });

  it("gives a replacement the node's context, and an override the replacement", async () => {
    const seen = [];
    const wiring = brokerWiring.replace('batcher', (context) => {
      seen.push(context.tuning.fillMs);
      return { ...parts.batcher(context), capacity: 77 };
    });
    const actors = { batcher: (standard) => (seen.push(standard.capacity), standard) };
    await broadcastWith({ brokers: 1, broker: { wiring, actors, tuning: { fillMs: 9 } } });
    assert.deepEqual(seen, [9, 77]);
  });

  it('runs without an actor that was removed, and with ends that are ignored', async () => {
    const wiring = serverWiring
      .remove('auditor')
      .disconnect('peers', 'askLog', 'reporter')
      .ignore('reporter', 'askLog');
    const { depths } = await broadcastWith({ server: { wiring } });
    assert.deepEqual(['auditor' in depths, 'reporter' in depths], [false, true]);
  });

  const metered = (start) => ({
    broker: { wiring: brokerWiring.insert('meter', ['intake', 'batcher'], { start }) },
  });
  for (const [flaw, options, error] of [
    [
      'an input that nothing feeds',
      { broker: { wiring: brokerWiring.remove('batcher') } },
      /at 0 ms.*reducer takes proposed, which nothing gives it/,
    ],
    [
      'a port that nothing feeds',
      { server: { wiring: serverWiring.disconnect('deliverer', 'delivered', 'owner') } },
      /at 0 ms.*owner takes delivered, which nothing gives it/,
    ],
    [
      "a client's input that nothing feeds",
      { client: { wiring: clientWiring.disconnect('brokers', 'wait', 'courier') } },
      /at 0 ms.*courier takes wait/,
    ],
    [
      'an output that nothing takes',
      { broker: { wiring: brokerWiring.disconnect('notifier', 'replies', 'clients') } },
      /at 0 ms.*notifier emits replies, which nothing takes/,
    ],
    [
      'a rare output of a standard actor under another name',
      {
        server: {
          wiring: serverWiring.add('second', parts.checkpointer).connect('deliverer', 'captured', 'second'),
        },
      },
      /at 0 ms.*second emits checkpointed, which nothing takes/,
    ],
    [
      'a connection from an actor that never emits its type',
      { broker: { wiring: brokerWiring.connect('doorman', 'admitted', 'batcher') } },
      /at 0 ms.*doorman is to give admitted, which it never emits/,
    ],
    [
      "an output of the user's actor that nothing takes",
      {
        broker: {
          wiring: brokerWiring.add('echo', relay([], 'admitted')).connect('intake', 'admitted', 'echo'),
        },
      },
      /echo emits admitted, which nothing takes/,
    ],
    [
      'several faults, though an actor emits as it starts',
      { client: { wiring: clientWiring.remove('courier') } },
      /at 0 ms.*directory emits errand.*directory takes attempt/,
    ],
    ['a handler that is no function', metered(() => ({ admitted: undefined })), /at 0 ms.*has no handler/],
    ['an async start', metered(async () => ({ admitted() {} })), /start of meter must not be async/],
    ['a message with no type', metered((self) => ({ admitted: () => self.emit() })), /meter emits something/],
    [
      'an override that is no function',
      { broker: { actors: { batcher: relay([]) } } },
      /override of batcher must/,
    ],
    [
      'an override that makes no actor',
      { broker: { actors: { reducer: () => parts.reducer } } },
      /override of reducer must/,
    ],
    [
      'two owners of one piece of state',
      { server: { wiring: serverWiring.add('usurper', ({ own }) => relay(own.ledger)) } },
      /usurper and deliverer both take own.ledger/,
    ],
    [
      'a function that makes no actor',
      { broker: { wiring: brokerWiring.add('void', () => {}) } },
      /for void must/,
    ],
    ['something else than a wiring', { broker: { wiring: {} } }, /That is no wiring/],
    ['an override for no actor', { broker: { actors: { meter: (it) => it } } }, /no actor called meter/],
  ]) {
    it(`ends its node for ${flaw}`, () => assert.rejects(broadcastWith(options), error));
  }

  it('refuses a change that makes no sense', () => {
    for (const [change, error] of [
      [(it) => it.add('intake', relay([])), /has an actor or port called intake already/],
      [(it) => it.add('clients', relay([])), /called clients already/],
      [(it) => it.add('two words', relay([])), /"two words" is not one/],
      [(it) => it.add('meter', {}), /meter must be an object with a start function/],
      [(it) => it.connect('intake', 'admitted', 'bacher'), /no actor called bacher/],
      [(it) => it.connect('intake', 'admitted'), /who is to get it/],
      [(it) => it.disconnect('intake', 'settled', 'batcher'), /No settled goes from intake to batcher/],
      [(it) => it.insert('meter', relay([])), /the two names/],
      [(it) => it.insert('meter', ['intak', 'batcher'], relay([])), /no actor called intak/],
      [(it) => it.with(parts.batcher), /takes a wiring/],
      [(it) => it.replace('clients', relay([])), /no actor called clients/],
      [(it) => it.ignore('meter', 'admitted'), /no actor called meter/],
      [(it) => it.with(parts.brokerSubmission), /Both wirings have witness-collector/],
    ]) {
      assert.throws(() => change(brokerWiring), { code: 'BAD_INPUT', message: error });
    }
  });

  it('is drawn in the architecture page as it is', () => {
    const page = readFileSync(new URL('../../../docs/architecture.md', import.meta.url), 'utf8');
    for (const wiring of Object.values(ROLES)) {
      assert.ok(page.includes(`\`\`\`mermaid\n${wiringDiagram(wiring)}\n\`\`\``), 'Run `npm run diagrams`.');
    }
  });
});

describe('An override', () => {
  async function abortedUnder(broadcaster) {
    const simulation = simulate({ seed: 1 });
    try {
      const client = simulation.connect({ adversary: () => ({ broadcaster }) });
      await simulation.runUntil(() => client.running !== undefined);
      const abort = new AbortController();
      const call = client.running.broadcast(Buffer.of(1), { signal: abort.signal });
      let outcome;
      call.catch((error) => (outcome = error.outcome));
      await simulation.runFor(1);
      abort.abort();
      await simulation.runFor(1);
      return { outcome, isUp: client.isUp };
    } finally {
      await simulation.stop();
    }
  }

  it('never meets a message that its actor gained later, and the actor still does', async () => {
    const seen = new Set();
    const note = (message, pass) => (seen.add(message.type), pass(message));
    const result = await abortedUnder((standard) => parts.wrap(standard, { incoming: note, outgoing: note }));
    assert.deepEqual(result, { outcome: 'unknown', isUp: true });
    assert.deepEqual(
      ['broadcast', 'withdraw', 'withdrawn'].map((type) => seen.has(type)),
      [true, false, false],
    );
  });

  it('needs no handler for one', async () => {
    const start = () => ({ broadcast() {}, signedUp() {}, attempt() {} });
    assert.deepEqual(await abortedUnder(() => ({ name: 'idle', start })), { outcome: undefined, isUp: true });
  });
});

describe("An actor's name", () => {
  const camel = (name) => name.replace(/-(.)/g, (_, letter) => letter.toUpperCase());

  it('is the same in the exports, the docs, the traces and the mailbox depths', async () => {
    const { events, depths } = await broadcastWith({});
    const page = ['architecture', 'ordering']
      .map((name) => readFileSync(new URL(`../../../docs/${name}.md`, import.meta.url), 'utf8'))
      .join();
    for (const [role, { plan }] of Object.entries(ROLES)) {
      const traced = new Set(events.filter(({ node }) => node === `${role}-0`).map(({ actor }) => actor));
      for (const name of traced) assert.ok(page.includes(`\`${name}\``), `The docs do not name ${name}.`);
      for (const name of plan.actors.keys()) {
        assert.ok(traced.has(name), name);
        assert.equal(typeof (parts[camel(name)] ?? parts[camel(`${role}-${name}`)]), 'function', name);
      }
      if (role === 'server') assert.deepEqual(new Set(Object.keys(depths)), traced);
    }
  });

  it('is the hyphenated one in traces and metrics, once', async () => {
    const { events, depths } = await broadcastWith({});
    assert.ok(events.some(({ actor, step }) => actor === 'witness-collector' && step === 8));
    const series = (await nodeMetrics().render({}, depths)).match(/(?<=mailbox_depth\{actor=")[^"]*/g);
    assert.deepEqual(series, Object.keys(depths));
    for (const name of ['batch-store', 'garbage-collector', 'state-transfer', 'witness-collector'])
      assert.ok(series.includes(name), name);
  });

  it('matches in either spelling in options and patterns', async () => {
    const applied = [];
    const note = (key) => (standard) => (applied.push(`${key} ${standard.name}`), standard);
    const actors = { witnessCollector: note('camel'), 'witness-collector': note('hyphen') };
    const { events } = await broadcastWith({ brokers: 1, broker: { actors } });
    assert.deepEqual(applied, ['hyphen witness-collector', 'camel witness-collector']);
    assertOrder(events, [
      { actor: 'witness-collector', step: 8 },
      { actor: 'batchStore', step: 9 },
    ]);
    assert.throws(() => assertOrder(events, [{ actor: 'batchStore', step: 8 }]));
  });
});
