import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { clientWiring, brokerWiring, Tracer } from '../../actors/index.js';
import sequencer from '../../examples/own-backend.js';
import { startCluster } from '../../index.js';
import { assertOrder, follow, tracePage } from '../../testing/index.js';
import { describeEvent } from '../../testing/trace.js';
import { signedUp, simulations } from '../services/support.js';
import { refuse, scratchFolder, succeed } from '../support/cli.js';
import { hostileJourney, MARKUP } from '../support/hostile-trace.js';
import { numbered, onBothBackends } from '../support/simulated.js';

const STEPS = Array.from({ length: 19 }, (_, i) => ({ step: i + 1 }));
const journeyOf = ({ events }, { id }, message) => follow(events, { client: id, message });
const received = (journey, ...types) =>
  journey.filter(({ kind, message }) => kind === 'received' && types.includes(message.type));

onBothBackends('A journey', (start, backend) => {
  const { name } = backend();
  const [CHAIN_LINK, DAG_ROUND] = [
    ['proposal', 'vote'],
    ['vertex', 'vertex-vote', 'certificate'],
  ];
  // HotStuff commits a block by the two after it, and on Bullshark a slot may wait for the one before.
  const { ROUNDS, VOTES, SLOTS } = {
    bftsmart: { ROUNDS: ['propose', 'write', 'accept', 'advanced'], VOTES: 2 * 12, SLOTS: [1] },
    hotstuff: { ROUNDS: [...CHAIN_LINK, ...CHAIN_LINK, ...CHAIN_LINK, 'advanced'], VOTES: 3 * 3, SLOTS: [3] },
    bullshark: {
      ROUNDS: [...DAG_ROUND, ...DAG_ROUND, 'attestation', 'advanced'],
      VOTES: 12,
      SLOTS: [0, 1, 2],
    },
  }[name];
  const votesIn = (journey) => received(journey, 'vote', 'write', 'accept', 'attestation');
  const rounds = [{ step: 12 }, ...ROUNDS.map((type) => ({ kind: 'received', type })), { step: 13 }];
  // Nothing in Bullshark's later rounds names the message, so only an unbroken chain of causes leads to them.
  const certainRounds = name === 'bullshark' ? rounds.toSpliced(4, 4) : rounds;

  it("passes the broker's actors and the backend's rounds, and gains nothing from later traffic", async () => {
    const simulation = start({ trace: true });
    const [alice] = await signedUp(simulation, 1);
    alice.broadcast('hello');
    await simulation.settle();
    await simulation.runFor(100);
    const journey = journeyOf(simulation, alice, 'hello');
    assertOrder(journey, [
      { step: 2 },
      ...['doorman', 'intake', 'batcher'].flatMap((actor) => [
        { actor, kind: 'received' },
        { actor, kind: 'emitted' },
      ]),
      { step: 3 },
      ...rounds,
    ]);
    assert.equal(journey[0].step, 1);
    assert.equal(votesIn(journey).length, VOTES);
    assert.deepEqual(received(journey, 'ping', 'status'), []);

    // The third of these has the same Merkle root as the first.
    for (let i = 0; i < 3; i++) await simulation.wait(alice.invoke('hello'));
    await simulation.runFor(5000);
    assert.deepEqual(journeyOf(simulation, alice, 'hello').map(describeEvent), journey.map(describeEvent));
    assert.deepEqual(journeyOf(simulation, alice, 'never sent'), []);
  });

  it("has none of other messages' events on a busy cluster with uneven links", async () => {
    const simulation = start({ trace: true });
    const clients = await signedUp(simulation, 5);
    simulation.network.weather = { drop: 0, duplicate: 0, jitterMs: 8 };
    const messages = numbered(4);
    await simulation.wait(
      Promise.all(
        clients.map(async (client) => {
          for (const message of messages) await client.invoke(message);
        }),
      ),
    );
    await simulation.settle();
    for (const [client, message] of clients.flatMap((client) => messages.map((one) => [client, one]))) {
      const journey = journeyOf(simulation, client, message);
      assertOrder(journey, STEPS);
      assertOrder(journey, [
        { step: 2 },
        { actor: 'batcher', kind: 'emitted' },
        { step: 3 },
        ...certainRounds,
      ]);
      const { digest } = journey.find(({ step }) => step === 8).subject;
      for (const event of journey) {
        const { node, subject, message: { submissions, witness } = {} } = event;
        const isOwn = ({ caller, entry }) => caller.id === client.id && `${entry.payload}` === message;
        assert.ok(node === client.name || !node.startsWith('client'), describeEvent(event));
        assert.ok(submissions?.some(isOwn) ?? true, describeEvent(event));
        assert.equal(witness?.digest?.toString('hex') ?? subject?.digest ?? digest, digest);
      }
      const slots = new Set(votesIn(journey).map(({ message }) => message.index ?? message.height));
      assert.ok(SLOTS.includes(slots.size), `${[...slots]}`);
    }
  });

  it('shows the change of leader that it waited for', async function () {
    if (name === 'bullshark') return this.skip();
    const simulation = start({ trace: true });
    const [alice] = await signedUp(simulation, 1);
    simulation.servers[0].crash();
    await simulation.wait(alice.invoke('hello'));
    const waits = ['forward', 'stop', 'entered'].map((type) => ({ kind: 'received', type }));
    assertOrder(journeyOf(simulation, alice, 'hello'), [{ step: 12 }, ...waits, ...rounds.slice(1)]);
  });

  it('shows how far a message came that is stuck', async () => {
    const simulation = start({ trace: true });
    const [alice] = await signedUp(simulation, 1);
    for (const server of simulation.servers.slice(2)) server.crash();
    alice.broadcast('hello');
    await simulation.runFor(4000);
    const journey = journeyOf(simulation, alice, 'hello');
    assertOrder(journey, [...rounds.slice(0, 3), { type: name === 'bullshark' ? 'forward' : 'stop' }]);
    assert.ok(!journey.some(({ step }) => step === 13));
  });

  it('has the rounds on real nodes too, where no cause crosses the network', async () => {
    const [tracer, events] = [new Tracer(), []];
    tracer.trace$.subscribe((event) => events.push(event));
    const cluster = await startCluster({ tracer, brokers: 1, ordering: backend() });
    try {
      const client = await cluster.connect();
      await client.broadcast(Buffer.from('hello'));
      const journey = journeyOf({ events }, client, 'hello');
      assertOrder(journey, [
        { step: 2 },
        { actor: 'intake' },
        { actor: 'batcher' },
        ...certainRounds,
        { step: 19 },
      ]);
    } finally {
      await cluster.stop();
    }
  });
});

describe('A journey', () => {
  const start = simulations();

  it("passes a user's own backend", async () => {
    const simulation = start({ trace: true, ordering: sequencer() });
    const [alice] = await signedUp(simulation, 1);
    for (const message of numbered(3)) await simulation.wait(alice.invoke(message));
    await simulation.runFor(1000);
    const journey = journeyOf(simulation, alice, 'message 1');
    const replica = ['submitted', 'slot', 'decided'].map((type) => ({ actor: 'replica', type }));
    assertOrder(journey, [{ step: 12 }, ...replica, { step: 13 }]);
    assert.deepEqual(
      received(journey, 'slot').map(({ message }) => message.index),
      [3, 3, 3],
    );
    assert.deepEqual(received(journey, 'fetch'), []);
  });

  it('passes actors that were inserted, and those that they tell, in a batch that is not distilled', async () => {
    const wiring = brokerWiring
      .insert('meter', ['intake', 'batcher'], {
        start: (self) => ({ admitted: (message) => (self.emit(message), self.emit({ type: 'metered' })) }),
      })
      .add('till', { start: () => ({ metered() {} }) })
      .connect('meter', 'metered', 'till');
    const simulation = start({ trace: true, brokers: 1, broker: { wiring, tuning: { distilFrom: 64 } } });
    const clients = await signedUp(simulation, 3);
    await simulation.wait(Promise.all(clients.map((client) => client.invoke('same'))));
    const journey = journeyOf(simulation, clients[1], 'same');
    assertOrder(journey, [
      { actor: 'intake' },
      { actor: 'meter' },
      { actor: 'batcher' },
      { type: 'batch' },
      { step: 19 },
    ]);
    assert.equal(received(journey, 'metered').length, 1);
  });

  it("starts at a client's own actor before the broadcaster, if it has one", async () => {
    const wiring = clientWiring.insert('delayer', ['owner', 'broadcaster'], {
      start: (self) => ({ broadcast: (it) => self.after(5, () => self.emit(it)), withdraw: self.emit }),
    });
    const simulation = start({ trace: true, brokers: 1 });
    const [client, plain] = [simulation.connect({ wiring }), simulation.connect()];
    for (const text of ['one', 'two']) await simulation.wait(client.invoke(text));
    await simulation.wait(plain.invoke('two'));
    const story = journeyOf(simulation, client, 'two').map(({ actor, kind }) => `${actor} ${kind}`);
    assert.deepEqual(story.slice(0, 4), [
      'delayer received',
      'delayer emitted',
      'broadcaster received',
      'broadcaster step',
    ]);
    assert.equal(journeyOf(simulation, plain, 'two')[0].step, 1);
  });

  it("passes a user's own actor, which holds messages back and lets them out on a clock", async () => {
    const dripping = () => ({
      name: 'drip',
      start(self) {
        const held = [];
        const release = () => held.length > 0 && self.emit({ type: 'proposed', submissions: [held.shift()] });
        self.every(100, release);
        return { admitted: ({ submissions }) => void held.push(...submissions), settled() {} };
      },
    });
    const simulation = start({ trace: true, brokers: 1, broker: { actors: { batcher: dripping } } });
    const clients = await signedUp(simulation, 3);
    await simulation.wait(Promise.all(clients.map((client) => client.invoke('same'))));
    for (const client of clients) {
      const drips = journeyOf(simulation, client, 'same').filter(({ actor }) => actor === 'drip');
      assert.deepEqual(
        drips.map(({ message }) => message?.type),
        ['admitted', 'proposed', 'settled'],
      );
      assert.equal(drips[1].message.submissions[0].caller.id, client.id);
    }
  });
});

describe('The trace page', () => {
  const tagsIn = (page) => page.match(/<[^>]*>/g).map((tag) => tag.replace(/"[^"]*"/g, '""'));

  it("keeps users' text out of its tags", async () => {
    const journey = await hostileJourney();
    const page = tracePage(journey, { title: MARKUP });
    assert.ok(journey.some(({ actor, message }) => actor === MARKUP && message?.type === MARKUP));
    assert.deepEqual(
      tagsIn(page).filter((tag) => /^<(img|i\b|!--)|onmouseover|onerror/.test(tag)),
      [],
    );
    assert.equal(page.match(/<\/script>/g).length, 1);
    const text = page.replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));
    for (const shown of [`<h1>${MARKUP}<`, `“${MARKUP}”`, `<td>${MARKUP}<`, `emitted ${MARKUP}<`])
      assert.ok(text.includes(shown), shown);
  });

  it('shows no events, and the two ends of very many', () => {
    assert.match(tracePage([]), /There are no events/);
    const events = Array.from({ length: 50_000 }, (_, id) => ({
      id,
      timeMs: id,
      node: 'n',
      actor: 'a',
      kind: 'woke',
      cause: id - 1,
    }));
    const page = tracePage(events);
    assert.match(page, /only the first and the last 3000[^]*<td>0<[^]*<td>49999</);
    assert.doesNotMatch(page, /<td>25000</);
  });

  it('is written by the trace command, and refers to nothing outside itself', async () => {
    const file = join(scratchFolder(), 'trace.html');
    await Promise.all([
      succeed(['trace', '--html', file]),
      refuse(
        ['trace', '--html', join(scratchFolder(), 'absent/trace.html')],
        2,
        /Cannot write .*trace\.html/,
      ),
    ]);
    const page = readFileSync(file, 'utf8');
    assert.match(page, />batcher<[^]*19\. holds a receipt/);
    assert.doesNotMatch(page, /https?:|\b(src|href)=|url\(|@import/);
  });
});
