import assert from 'node:assert/strict';
import { wrap } from '../../actors/index.js';
import { encodeBid, encodePaint, encodePayment, encodeTake } from '../../apps/index.js';
import { builtInApplication } from '../../nodes/built-ins.js';
import { peerFormat } from '../../protocol/wire.js';
import { muteServer, wrongSource } from '../../testing/index.js';
import { broadcastEach, logOf, numbered, onBothBackends, statusOf } from '../support/simulated.js';

const FORGETFUL = { checkpointBytes: 60_000, server: { retentionBytes: 0 } };

function assertSameDigest(simulation, servers = [0, 1, 2, 3]) {
  for (const server of servers)
    assert.deepEqual(statusOf(simulation, server).digest, statusOf(simulation, servers[0]).digest);
}

/** Loads the cluster until the others have pruned what the absent server needs. */
async function leaveBehind(simulation, client, absent, messages = numbered(12)) {
  simulation.servers[absent].crash();
  await broadcastEach(simulation, client, messages);
  await simulation.runFor(3000);
}

onBothBackends('Recovery', (start) => {
  it('loses nothing, and repeats nothing, if all nodes crash at any instant of a broadcast', async () => {
    for (let atMs = 0; atMs < 70; atMs += 2) {
      const simulation = start({ seed: atMs, ...FORGETFUL });
      const client = simulation.connect();
      await broadcastEach(simulation, client, ['same', 'same']);
      client.broadcast('same');
      await simulation.runFor(atMs);
      for (const node of [...simulation.servers, ...simulation.brokers, client]) node.crash();
      simulation.heal();
      await broadcastEach(simulation, client, ['same']);
      await simulation.settle();
      assertSameDigest(simulation);
      await simulation.stop();
    }
  });

  it('rebuilds the servers one by one, and still delivers an old request once', async () => {
    const simulation = start(FORGETFUL);
    const client = simulation.connect();
    const old = [];
    const recording = simulation.network.filter((from, to, bytes) => {
      if (from.startsWith('broker') && to.startsWith('server')) old.push(bytes);
      return bytes;
    });
    await broadcastEach(simulation, client, ['old']);
    recording();
    for (const [index, server] of simulation.servers.entries()) {
      await leaveBehind(simulation, client, index);
      server.wipe();
      server.start();
      await simulation.settle();
      await simulation.runFor(30_000);
    }
    assert.equal(simulation.count('checkpoints_transferred'), 4);

    const { height } = statusOf(simulation, 0);
    // Each of the broker's next messages is replaced by one from the first broadcast.
    const replaying = simulation.network.filter((from, to, bytes) =>
      from.startsWith('broker') && to.startsWith('server') ? old.shift() : bytes,
    );
    client.broadcast('new');
    await simulation.runUntil(() => old.length === 0);
    await simulation.runFor(5000);
    assert.equal(statusOf(simulation, 0).height, height);
    replaying();
    await simulation.settle();
    assertSameDigest(simulation);
  });

  it('catches a long-absent server up from the logs, page by page, while the others deliver', async () => {
    const simulation = start({ checkpointBytes: 200_000 });
    const client = simulation.connect();
    await leaveBehind(simulation, client, 3, numbered(300));
    await simulation.runFor(120_000);
    simulation.heal();
    const log = await logOf(simulation, 3);
    let largestPage = 0;
    simulation.network.filter((from, to, bytes) => {
      if (to === 'server-3') largestPage = Math.max(largestPage, bytes.length);
      return bytes;
    });
    client.broadcast('meanwhile');
    await simulation.runUntil(() => client.isDone, 200);
    await simulation.settle();
    const logBytes = [...simulation.servers[3].disk.durable].reduce(
      (sum, [key, { length }]) => sum + (key.startsWith('ordering/') ? length : 0),
      0,
    );
    assert.ok(largestPage < logBytes / 2, `${largestPage} of ${logBytes} bytes came at once`);
    assert.deepEqual(log, [...numbered(300), 'meanwhile']);
    assert.equal(simulation.count('checkpoints_transferred'), 0);
  });

  for (const source of ['dead', 'slow', 'lying', 'mute']) {
    it(`takes a checkpoint on an idle cluster though one source is ${source}, and then votes`, async () => {
      const faultyServers = { lying: { 0: wrongSource }, mute: { 0: muteServer } }[source];
      const simulation = start({ ...FORGETFUL, servers: 7, faultyServers });
      const client = simulation.connect();
      await leaveBehind(simulation, client, 6);
      simulation.network.latencyMs = (from) => (source === 'slow' && from === 'server-0' ? 20_000 : 1);
      simulation.network.filter((from, to, bytes) => {
        if (source === 'dead' && to === 'server-0' && peerFormat.decode(bytes)?.type === 'askChunk')
          simulation.servers[0].crash();
        return bytes;
      });
      simulation.servers[6].start();
      await simulation.settle(15_000);
      assert.equal(simulation.count('checkpoints_transferred'), 1);
      assert.equal(simulation.count('wrong-download') > 0, source === 'lying');
      for (const server of [0, 1]) simulation.servers[server].crash();
      await broadcastEach(simulation, client, ['needs the vote of server 6']);
      await simulation.settle();
      assertSameDigest(simulation, [2, 3, 4, 5, 6]);
    });
  }

  it('keeps its batches after a state transfer, until a quorum has a later checkpoint', async () => {
    const simulation = start({ ...FORGETFUL, servers: 7 });
    const client = simulation.connect();
    await broadcastEach(simulation, client, ['early']);
    await simulation.settle();
    const batches = () => [...simulation.servers[6].disk.durable.keys()].filter((key) => /^batch/.test(key));
    const early = batches();
    await leaveBehind(simulation, client, 6);
    const heal = simulation.network.filter((from, to, bytes) =>
      to === 'server-6' && /server-[345]/.test(from) && peerFormat.decode(bytes)?.type === 'progress'
        ? undefined
        : bytes,
    );
    simulation.servers[6].start();
    await simulation.settle();
    await simulation.runFor(5000);
    assert.equal(simulation.count('checkpoints_transferred'), 1);
    assert.deepEqual(
      batches().filter((key) => early.includes(key)),
      early,
    );
    heal();
    await simulation.runFor(5000);
    assert.deepEqual(
      batches().filter((key) => early.includes(key)),
      [],
    );
  });

  it('does not send a restarted broker an introduction that was signed for its earlier life', async () => {
    const simulation = start({ brokers: 1 });
    let first;
    const outgoing = (message, pass) => {
      if (message.request?.introduction && (first ??= message) !== message) pass(first);
      pass(message);
    };
    const client = simulation.connect({
      adversary: () => ({ broadcaster: (own) => wrap(own, { outgoing }) }),
    });
    await broadcastEach(simulation, client, ['before']);
    simulation.brokers[0].crash();
    simulation.heal();
    await broadcastEach(simulation, client, ['after']);
    assert.equal(simulation.count('false-introduction'), 0);
  });

  it('12: keeps the disk level with one server dead, and names the oldest kept height', async () => {
    const simulation = start(FORGETFUL);
    const client = simulation.connect();
    await leaveBehind(simulation, client, 3, numbered(20));
    const batches = () =>
      [...simulation.servers[0].disk.durable.keys()].filter((key) => /^(batch|history|checkpoint)/.test(key))
        .length;
    await leaveBehind(simulation, client, 3, numbered(200));
    assert.ok(batches() < 30, `${batches()} records are kept`);
    const { oldestHeight } = statusOf(simulation, 0);
    await assert.rejects(simulation.servers[0].running.deliveries(1).next(), {
      code: 'PRUNED',
      message: new RegExp(`is ${oldestHeight}\\.`),
    });
  });

  const operations = {
    payments: (i) => encodePayment({ recipient: i % 2, amount: 7 * i }),
    auction: (i) => (i % 3 === 0 ? encodeTake({ token: i % 2 }) : encodeBid({ token: i % 2, amount: i })),
    'pixel-war': (i) => encodePaint({ x: i % 5, y: 1, colour: i }),
  };
  for (const [app, operation] of Object.entries(operations)) {
    it(`${app} reaches one state across a restart and a state transfer`, async () => {
      const copies = [];
      const simulation = start({
        ...FORGETFUL,
        app,
        application: (i) => (copies[i] = builtInApplication({ app, appSettings: {} })),
      });
      const clients = [simulation.connect(), simulation.connect()];
      simulation.servers[3].crash();
      for (const client of [...clients, ...clients])
        await broadcastEach(
          simulation,
          client,
          Array.from({ length: 12 }, (_, i) => operation(i)),
        );
      await simulation.runFor(3000);
      simulation.servers[1].crash();
      simulation.heal();
      await simulation.settle();
      assert.ok(simulation.count('checkpoints_transferred') >= 1);
      for (const copy of copies) assert.ok(Buffer.from(copy.snapshot()).equals(copies[0].snapshot()));
      assert.notDeepEqual(copies[0].snapshot(), builtInApplication({ app, appSettings: {} }).snapshot());
    });
  }
});
