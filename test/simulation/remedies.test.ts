// The numbers are those of "Departures from the paper" in docs/protocol.md.
import assert from 'node:assert/strict';
import { progressFormat } from '../../actors/client/state/progress.js';
import { wrap } from '../../actors/index.js';
import { BATCH_LIFETIME } from '../../protocol/batch.js';
import { peerFormat, replyFormat, requestFormat } from '../../protocol/wire.js';
import { tamper } from '../../testing/adversaries/tamper.js';
import { broadcastEach, logOf, numbered, onBothBackends, statusOf } from '../support/simulated.js';

const storedKeys = (server, prefix) =>
  [...server.disk.durable.keys()].filter((key) => key.startsWith(prefix));

/** Drops the messages between brokers and servers that `select` picks. */
const dropPeerMessages = ({ network }, select) =>
  network.filter((from, to, bytes) =>
    !`${from}${to}`.includes('client') && select(peerFormat.decode(bytes) ?? {}, from, to)
      ? undefined
      : bytes,
  );

onBothBackends('Departures from the pseudocode', (start) => {
  it('3, 6: delivers the same message twice in a row, starting at sequence number 0', async () => {
    const simulation = start({ signatures: 'real' });
    const log = await logOf(simulation);
    await broadcastEach(simulation, simulation.connect(), ['', '', 'pay', 'pay', 'pay']);
    await simulation.settle();
    assert.deepEqual(log, ['', '', 'pay', 'pay', 'pay']);
  });

  it('4: refuses an old receipt for the same bytes', async () => {
    const simulation = start({ brokers: 1 });
    const client = simulation.connect();
    let first;
    const watching = simulation.network.filter((from, to, bytes) => {
      if (to === client.name && replyFormat.decode(bytes).type === 'complete') first ??= bytes;
      return bytes;
    });
    await broadcastEach(simulation, client, ['m', 'other']);
    watching();
    // A client that has signed nothing higher has only the height to go by.
    simulation.network.filter((from, to, bytes) => (to === client.name ? first : bytes));
    client.broadcast('m');
    await simulation.runFor(2000);
    assert.equal(client.receipts.length, 2);
    assert.ok(simulation.count('false-completion') > 0);
    simulation.heal();
    await simulation.settle();
  });

  it('5: gets a later certificate when its receipt cannot prove its next number', async () => {
    const simulation = start({ brokers: 1, broker: { tuning: { targetEntries: 2, fillMs: 50 } } });
    const [client, busy] = [simulation.connect(), simulation.connect()];
    await simulation.settle();
    let held;
    const holding = simulation.network.filter((from, to, bytes) => {
      if (to !== client.name || replyFormat.decode(bytes).type !== 'complete') return bytes;
      held ??= bytes;
      return undefined;
    });
    client.broadcast('first');
    await simulation.runUntil(() => held);
    await broadcastEach(simulation, busy, numbered(4));
    // The client sends again, and shares a batch with a number that its first receipt does not reach.
    let hasSentAgain = false;
    simulation.network.filter((from, to, bytes) => {
      if (from === client.name && !hasSentAgain) busy.broadcast('company');
      hasSentAgain ||= from === client.name;
      return bytes;
    });
    holding();
    let swapped = false;
    simulation.network.filter((from, to, bytes) => {
      if (to !== client.name || swapped || replyFormat.decode(bytes).type !== 'complete') return bytes;
      swapped = true;
      return held;
    });
    await simulation.settle();
    assert.ok(swapped);
    assert.ok(client.receipts[0].height > 5);
    await broadcastEach(simulation, client, ['second']);
    assert.equal(simulation.count('illegitimate-sequence'), 0);
  });

  it('7: has its number on disk before each signature leaves, and finishes after a crash', async () => {
    const simulation = start({ brokers: 1, broker: { tuning: { targetEntries: 2, fillMs: 200 } } });
    const log = await logOf(simulation);
    const [client, busy] = [simulation.connect(), simulation.connect()];
    await broadcastEach(simulation, busy, numbered(3));
    client.disk.flushMs = [50, 50];
    const stored = [];
    simulation.network.filter((from, to, bytes) => {
      const { pending, nextSequence } = progressFormat.decode(client.disk.durable.get('journal'));
      if (from === client.name)
        stored.push([requestFormat.decode(bytes).type, `${pending?.entry.payload}`, nextSequence]);
      return bytes;
    });
    client.broadcast('mine');
    busy.broadcast('company');
    await simulation.runUntil(() => stored.length === 2);
    assert.deepEqual(stored, [
      ['submit', 'mine', 1],
      ['reduce', 'mine', 4],
    ]);
    client.crash();
    await simulation.runFor(5000);
    client.start();
    await simulation.settle();
    assert.deepEqual(
      log.filter((message) => message === 'mine'),
      ['mine'],
    );
  });

  it('lets an old copy of an identity go on with new messages', async () => {
    const simulation = start();
    const log = await logOf(simulation);
    const client = simulation.connect({ adversary: () => ({}) });
    await broadcastEach(simulation, client, ['a']);
    await simulation.runFor(100);
    const backup = client.disk.durable.get('journal');
    await broadcastEach(simulation, client, ['b', 'c']);
    client.crash();
    client.disk.durable.set('journal', backup);
    client.start();
    await simulation.runUntil(() => log.length > 3);
    // Its owner, restored too, sends the last two again.
    assert.deepEqual(log, ['a', 'b', 'c', 'b', 'c']);
  });

  it('8: answers a repeated sign-up with the same id, and ranks in groups', async () => {
    const simulation = start();
    const lost = simulation.network.cut((from, to) => to.startsWith('client'));
    const clients = Array.from({ length: 20 }, () => simulation.connect());
    await simulation.runFor(1000);
    assert.equal(statusOf(simulation, 0).clients, 20);
    assert.ok(simulation.count('batches_delivered') / 4 <= 6);
    lost();
    await simulation.settle();
    assert.deepEqual(
      clients.map(({ id }) => id).sort((a, b) => a - b),
      [...clients.keys()],
    );
  });

  it('10: has several batches of one broker in flight', async () => {
    const simulation = start({ brokers: 1 });
    const clients = [0, 1, 2].map(() => simulation.connect());
    await simulation.settle();
    const stalled = dropPeerMessages(simulation, ({ type }) => type === 'order');
    for (const client of clients) {
      client.broadcast('hello');
      await simulation.runFor(200);
    }
    assert.equal(new Set(simulation.servers.flatMap((server) => storedKeys(server, 'promise/'))).size, 3);
    stalled();
    await simulation.settle();
  });

  it('10: delivers a batch once that is ordered under two witnesses', async () => {
    const simulation = start({ brokers: 1 });
    const client = simulation.connect();
    await simulation.settle();
    // The broker's witness is held back until the servers have had the orphan ordered under their own.
    const held = dropPeerMessages(simulation, ({ type }) => type === 'order');
    client.broadcast('once');
    await simulation.runUntil(() => statusOf(simulation, 0).height === 1);
    held();
    await simulation.settle();
    await simulation.runFor(60_000);
    assert.equal(statusOf(simulation, 0).height, 1);
  });

  it('10: frees the batch of a broker that died, even on an idle cluster', async () => {
    const simulation = start({ brokers: 1 });
    const client = simulation.connect();
    await simulation.settle();
    dropPeerMessages(simulation, ({ type }, from, to) => type === 'witnessShard' && to.startsWith('broker'));
    client.broadcast('orphan');
    await simulation.runFor(200);
    client.crash();
    simulation.brokers[0].crash();
    const promises = () => simulation.servers.flatMap((server) => storedKeys(server, 'promise/'));
    assert.equal(promises().length, 2);
    await simulation.runUntil(() => promises().length === 0, 60_000);
    simulation.heal();
    await simulation.settle();
  });

  it('10: seals a batch anew that expired on its way', async () => {
    const simulation = start();
    const [slow, busy] = [simulation.connect({ brokers: [0] }), simulation.connect({ brokers: [1] })];
    await simulation.settle();
    const held = dropPeerMessages(
      simulation,
      ({ type }, from, to) =>
        (type === 'order' && from === 'broker-0') || (type === 'witnessShard' && to.startsWith('server')),
    );
    slow.broadcast('late');
    await broadcastEach(simulation, busy, numbered(BATCH_LIFETIME + 2));
    await simulation.runFor(3000);
    assert.deepEqual(
      simulation.servers.flatMap((server) => storedKeys(server, 'promise/')),
      [],
    );
    held();
    await simulation.settle();
  });

  it('11: sends a dropped batch again, and retrieves it from one server at a time', async () => {
    const simulation = start({ brokers: 1 });
    const client = simulation.connect();
    await simulation.settle();
    const [dropped, asked] = [new Set(), []];
    dropPeerMessages(simulation, ({ type }, from, to) => {
      if (type === 'askBatch' && from === 'server-3') return asked.push(simulation.nowMs) === 1;
      return type === 'batch' && (to === 'server-3' || (!dropped.has(to) && dropped.add(to)));
    });
    client.broadcast('hello');
    await simulation.settle();
    assert.equal(asked.length, 2);
    assert.ok(asked[1] > asked[0]);
  });

  it('14: has a batch on disk before its witness shard leaves, and a delivery before its completion shard', async () => {
    const simulation = start();
    const shards = [];
    for (const server of simulation.servers) server.disk.flushMs = [40, 40];
    dropPeerMessages(simulation, ({ type, digest, position }, from) => {
      const server = simulation.servers[Number(from.at(-1))];
      if (type === 'witnessShard') shards.push(server.disk.durable.has(`batch/${digest.toString('hex')}`));
      if (type === 'completionShard') shards.push(storedKeys(server, 'history/record/').length >= position);
    });
    await broadcastEach(simulation, simulation.connect(), numbered(2));
    assert.ok(shards.length >= 12);
    assert.ok(!shards.includes(false));
  });

  it('asks f+1 servers to witness, and another when one stays silent', async () => {
    const simulation = start({
      brokers: 1,
      faultyServers: { 1: () => ({ actors: { witness: tamper(() => undefined) } }) },
    });
    await broadcastEach(simulation, simulation.connect(), numbered(6));
    assert.equal(simulation.count('witness_requests_widened'), 1);
    assert.equal(simulation.count('batches_checked'), 2 * 7 + 1);
  });

  it('sends queued messages in bursts', async () => {
    const simulation = start();
    const client = simulation.connect();
    for (const message of numbered(2500)) client.broadcast(message);
    client.broadcast(Buffer.alloc(65_536));
    await simulation.settle();
    assert.deepEqual(
      client.receipts.map(({ messages }) => messages.length),
      [1024, 1024, 452, 1],
    );
  });

  it('checks a legitimacy proof only above the highest that the broker knows', async () => {
    const withoutProofs = () => ({
      broadcaster: (honest) =>
        wrap(honest, {
          outgoing: (out, pass) =>
            pass(
              out.request?.legitimacy
                ? {
                    ...out,
                    request: {
                      ...out.request,
                      legitimacy: { ...out.request.legitimacy, root: Buffer.alloc(32) },
                    },
                  }
                : out,
            ),
        }),
    });
    const simulation = start({ brokers: 1 });
    const client = simulation.connect({ adversary: withoutProofs });
    await broadcastEach(simulation, client, numbered(2));
    client.crash();
    client.start();
    await broadcastEach(simulation, client, [
      'with a false proof of a number that is known to be legitimate',
    ]);
    simulation.brokers[0].crash();
    simulation.heal();
    client.broadcast('with a false proof to a broker that knows nothing');
    await simulation.runFor(10_000);
    assert.ok(!client.isDone && simulation.count('illegitimate-sequence') > 0);
  });
});
