import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { encodePayment, outcomeOf, payments } from '../../apps/index.js';
import { signedUp, simulations, take, text, tickets, unchecked } from './support.js';

describe('Giving up', () => {
  const start = simulations();

  /** The library's own client, on the simulated network. */
  async function connected() {
    const simulation = start();
    const node = simulation.connect({ adversary: unchecked });
    await simulation.runUntil(() => node.running !== undefined);
    const invoke = (message, signal?) => node.running.invoke(Buffer.from(message), { signal });
    const logged = async (count) =>
      (await simulation.wait(take((await simulation.openReader()).follow(), count))).map(({ message }) =>
        text(message),
      );
    return { simulation, node, invoke, logged };
  }
  const fails = (call, code, outcome) => assert.rejects(call, { code, outcome });

  it("says 'not-sent' of a message that has not left, which is then never delivered", async () => {
    const { simulation, invoke, logged } = await connected();
    await fails(invoke('aborted before', AbortSignal.abort()), 'ABORTED', 'not-sent');
    const stop = new AbortController();
    const [first, atOnce, last] = [invoke('first'), invoke('aborted at once', stop.signal), invoke('last')];
    stop.abort();
    await fails(atOnce, 'ABORTED', 'not-sent');
    const answers = await simulation.wait(Promise.all([first, last]));
    assert.deepEqual(
      answers.map(({ result }) => text(result)),
      ['1', '2'],
    );
    assert.deepEqual(await logged(2), ['first', 'last']);
  });

  it("says 'unknown' of a message in flight, and later messages get their own results", async () => {
    const { simulation, node, invoke, logged } = await connected();
    const [stop, reconnect] = [new AbortController(), simulation.network.isolate(node.name)];
    const inFlight = fails(invoke('in flight', stop.signal), 'ABORTED', 'unknown');
    const beside = invoke('beside');
    await simulation.runFor(100);
    const before = invoke('before');
    const queued = fails(invoke('queued', stop.signal), 'ABORTED', 'not-sent');
    const behind = invoke('behind');
    await simulation.runFor(100);
    stop.abort();
    await simulation.wait(Promise.all([inFlight, queued]));
    reconnect();
    const answers = await simulation.wait(Promise.all([beside, before, behind, invoke('later')]));
    assert.deepEqual(
      answers.map(({ result }) => text(result)),
      ['2', '3', '4', '5'],
    );
    assert.deepEqual(await logged(5), ['in flight', 'beside', 'before', 'behind', 'later']);
  });

  it('says the same of each message when the client stops', async () => {
    const { simulation, node, invoke } = await connected();
    simulation.network.isolate(node.name);
    const inFlight = fails(invoke('in flight'), 'STOPPED', 'unknown');
    await simulation.runFor(100);
    const queued = fails(invoke('queued'), 'STOPPED', 'not-sent');
    await simulation.wait(Promise.all([node.running.stop(), inFlight, queued]));
    await fails(invoke('afterwards'), 'STOPPED', 'not-sent');
  });

  it('leaves no listener on a signal that outlives its calls', async () => {
    const { simulation, invoke } = await connected();
    const { signal } = new AbortController();
    await simulation.wait(Promise.all(Array.from({ length: 20 }, (_, i) => invoke(`message ${i}`, signal))));
    await simulation.wait((await simulation.openReader()).query({}, { signal }));
    assert.deepEqual(getEventListeners(signal, 'abort'), []);
  });
});

describe('An application', () => {
  const start = simulations();

  it("gets its sender's public key, and any other client's", async () => {
    const execute = ({ key, keyOf, clientCount }) => Buffer.from([key, keyOf(0), keyOf(clientCount)].join());
    const simulation = start({ application: () => ({ ...tickets(), execute }) });
    const [[first], [second]] = [await signedUp(simulation, 1), await signedUp(simulation, 1)];
    const { result } = await simulation.wait(second.invoke('who'));
    assert.equal(text(result), `${second.publicKey},${first.publicKey},`);
  });

  it('tells each sender of a batch why its own payment was refused', async () => {
    const simulation = start({ application: () => payments() });
    const clients = await signedUp(simulation, 4);
    const messages = [
      encodePayment({ recipient: 0, amount: 5 }),
      encodePayment({ recipient: 4, amount: 5 }),
      encodePayment({ recipient: 0, amount: 5000 }),
      'junk',
    ];
    const answers = await simulation.wait(
      Promise.all(clients.map((client, i) => client.invoke(messages[i]))),
    );
    assert.deepEqual(
      answers.map(({ result }) => outcomeOf(result)),
      ['ok', 'no-such-recipient', 'insufficient-funds', 'malformed'],
    );
  });

  for (const [what, execute, cause] of [
    ['a promise', () => Promise.resolve(), /execute returned a promise/],
    ['text', () => 'ok', /execute returned a string/],
  ]) {
    it(`ends its server, with the cause, if execute returns ${what}`, async () => {
      const simulation = start({ application: () => ({ ...tickets(), execute }) });
      simulation.connect().broadcast('hello');
      await assert.rejects(simulation.settle(), cause);
    });
  }
});
