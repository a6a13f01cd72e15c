import assert from 'node:assert/strict';
import { bftsmart } from '../../ordering-bftsmart/index.js';
import { hotstuff } from '../../ordering-hotstuff/index.js';
import { changeWire } from '../../protocol/change-wire.js';
import { broadcastEach, numbered, onBothBackends } from '../support/simulated.js';

const text = (bytes) => Buffer.from(bytes).toString();

/** Answers each message with its version and a count, which a later version takes over ten times as high. */
const counter = (version) => () => {
  let count = 0;
  return {
    version,
    execute: () => Buffer.from(`v${version} ${++count}`),
    migrate: (snapshot, from) => Buffer.from(`${(version - Number(from)) * 10 * Number(text(snapshot))}`),
    snapshot: () => Buffer.from(`${count}`),
    restore: (snapshot) => void (count = Number(text(snapshot))),
    query: () => count,
  };
};

/** Each client has a message pending all the time, until the returned function is called. */
function load(simulation, count = 3) {
  let isOn = true;
  for (let i = 0; i < count; i++) {
    const client = simulation.connect();
    void (async () => {
      for (let number = 0; isOn; number++) await client.invoke(`${number}`);
    })();
  }
  return () => (isOn = false);
}

async function readLog(simulation, reader, count) {
  const read = async () => {
    const log = [];
    for await (const entry of reader.follow()) if (log.push(entry) === count) break;
    return log;
  };
  return simulation.wait(read());
}

const ALL_NEW = { addServers: 4, removeServers: [0, 1, 2, 3] };
const isPast = (frame) => frame[0] === 1 && changeWire.decode(frame.subarray(1))?.type === 'past';
const reasonOf = ({ running }) => running?.readiness().reason;
const messagesOf = ({ clients }) =>
  clients.flatMap(({ receipts }) => receipts.flatMap(({ messages }) => messages));

onBothBackends('A change', (start, backend) => {
  const other = backend().name === 'bftsmart' ? hotstuff : bftsmart;

  it('goes from 4 servers to 7 and to 4 new ones on the other backend, under load, with the whole log', async () => {
    const simulation = start({ latencyMs: () => 100 });
    const [stop, reader] = [load(simulation, 2), await simulation.openReader()];
    const followed = [];
    void (async () => {
      for await (const { height } of reader.follow()) followed.push(height);
    })();
    const goOn = () => {
      const { length } = messagesOf(simulation);
      return simulation.runUntil(() => messagesOf(simulation).length >= length + 5);
    };
    await goOn();
    await simulation.wait(simulation.change({ addServers: 3 }));
    await goOn();
    const everyone = [0, 1, 2, 3, 4, 5, 6];
    await simulation.wait(simulation.change({ addServers: 4, removeServers: everyone, ordering: other() }));
    const retired = simulation.servers.slice(0, 7);
    await simulation.runUntil(() => retired.every((server) => reasonOf(server) === 'retired'));
    for (const server of retired) server.crash();
    await goOn();
    stop();
    await simulation.settle();

    const [first, second] = simulation.membership.lineage.handovers.map(({ height }) => height);
    const { length } = messagesOf(simulation);
    assert.ok(0 < first && first < second && second < simulation.clients[0].receipts.at(-1).height);
    await simulation.runUntil(() => followed.length === length);
    const log = await readLog(simulation, await simulation.openReader(), length);
    assert.deepEqual(
      log.map(({ height }) => height),
      followed,
    );
    assert.equal(reader.membership.ordering, other().name);
  });

  it('runs each message under the version of its epoch, after a restart too', async () => {
    const simulation = start({ application: counter(1) });
    const client = simulation.connect();
    const ask = async () => text((await simulation.wait(client.invoke('a'))).result);
    assert.deepEqual([await ask(), await ask()], ['v1 1', 'v1 2']);
    await simulation.wait(simulation.change({ application: counter(2) }));
    assert.equal(await ask(), 'v2 21');
    for (const server of simulation.servers) server.crash();
    simulation.heal();
    assert.equal(await ask(), 'v2 22');
    const log = await readLog(simulation, await simulation.openReader(), 4);
    assert.deepEqual(
      log.map(({ result }) => text(result)),
      ['v1 1', 'v1 2', 'v2 21', 'v2 22'],
    );
  });

  it('runs nothing on a migrated state that differs among the servers, and goes on once that is mended', async () => {
    let isMended = false;
    const uneven = (server) => {
      const sound = counter(2)();
      const restore = (snapshot) =>
        sound.restore(Buffer.from(`${Number(text(snapshot)) + (isMended ? 0 : server)}`));
      return { ...sound, restore };
    };
    const simulation = start({ application: counter(1), checkRestores: false });
    const client = simulation.connect();
    await broadcastEach(simulation, client, ['a']);
    await simulation.wait(simulation.change({ application: uneven }));
    const pending = client.invoke('b');
    await simulation.runFor(3000);
    const states = simulation.servers.map(({ running }) => [running.status().height, running.status().drift]);
    assert.deepEqual(states, new Array(4).fill([1, 'noQuorum']));
    isMended = true;
    for (const server of simulation.servers) server.crash();
    simulation.heal();
    assert.equal(text((await simulation.wait(pending)).result), 'v2 11');
  });

  it('waits for the servers of the last one to copy the log, which those of the next get from them alone', async () => {
    const simulation = start();
    await broadcastEach(simulation, simulation.connect(), numbered(2));
    const mend = simulation.network.filter((_from, _to, bytes) => (isPast(bytes) ? undefined : bytes));
    await simulation.wait(simulation.change(ALL_NEW));
    const second = simulation.change({ ...ALL_NEW, tries: 2 });
    await simulation.runFor(3000);
    mend();
    await simulation.wait(second);
    const log = await readLog(simulation, await simulation.openReader(), 2);
    assert.deepEqual(
      log.map(({ message }) => text(message)),
      numbered(2),
    );
  });

  it('gives up the old log only if its holders are gone, and not for an outage of the whole network', async () => {
    for (const areGone of [false, true]) {
      const simulation = start({ brokers: 1 });
      const founders = [...simulation.servers];
      await broadcastEach(simulation, simulation.connect(), ['old']);
      simulation.network.filter((_from, _to, bytes) => (isPast(bytes) ? undefined : bytes));
      await simulation.wait(simulation.change(ALL_NEW));
      await simulation.settle();
      simulation.network.cut(() => true);
      await simulation.runFor(61_000);
      if (areGone) for (const server of founders) server.switchOff();
      simulation.heal();
      const oldest = async () => {
        for await (const { height } of (await simulation.openReader()).follow()) return height;
      };
      simulation.clients[0].broadcast('new');
      assert.equal(await simulation.wait(oldest()), areGone ? 2 : 1);
    }
  });

  it('is refused while too few of the next servers answer', async () => {
    const simulation = start();
    simulation.network.isolate('server-4', 'server-5');
    const change = simulation.change({ addServers: 2, removeServers: [0, 1] });
    await assert.rejects(simulation.wait(change), {
      code: 'UNAVAILABLE',
      outcome: 'not-sent',
      message: /server-4:1, server-5:1/,
    });
    await broadcastEach(simulation, simulation.connect(), ['still in the first epoch']);
    assert.equal(simulation.servers[0].running.membership.lineage, undefined);
  });

  it('is found by a server, a broker and a client that slept through it, once only a broker is left to ask', async () => {
    const simulation = start({ checkpointBytes: 40_000, server: { retentionBytes: 0 } });
    const [awake, asleep] = [simulation.connect({ brokers: [0] }), simulation.connect({ brokers: [1] })];
    await broadcastEach(simulation, asleep, ['before']);
    const sleepers = [simulation.servers[0], simulation.servers[1], simulation.brokers[1], asleep];
    for (const node of sleepers.filter((one) => one !== simulation.servers[1])) node.crash();
    await simulation.wait(simulation.change({ addServers: 3, removeServers: [1, 2, 3] }));
    await simulation.runUntil(() => reasonOf(simulation.servers[1]) === 'retired');
    for (const index of [1, 2, 3]) simulation.servers[index].crash();
    await simulation.wait(simulation.change({ addServers: 1, removeServers: [1], tries: 3 }));
    await broadcastEach(simulation, awake, numbered(12));

    for (const node of [simulation.servers[0], simulation.brokers[1], asleep]) node.start();
    asleep.broadcast('after');
    await simulation.settle();
    assert.equal(simulation.servers[0].running.membership.lineage.handovers.length, 2);
    assert.equal(asleep.id, asleep.receipts[0].client);
  });
});
