import assert from 'node:assert/strict';
import { checkCluster } from '../../nodes/cluster-check.js';
import { Warnings } from '../../protocol/warnings.js';
import { peerFormat } from '../../protocol/wire.js';
import { onBothBackends } from '../support/simulated.js';
import { membershipAt } from '../transport/fixtures.js';
import { FORGETFUL, load, signedUp, simulations, tickets, unchecked } from './support.js';

const readinessOf = (simulation, server) => simulation.servers[server].running?.readiness();
const allReady = (simulation) => () =>
  [...simulation.servers, ...simulation.brokers].every(({ running }) => running?.readiness().ready);
const until = (simulation, server, reason) =>
  simulation.runUntil(() => readinessOf(simulation, server)?.reason === reason, 60_000);
const dropping = (simulation, isDropped) =>
  simulation.network.filter((from, to, bytes) =>
    to.startsWith('server') && isDropped(to, peerFormat.decode(bytes)?.type, from) ? undefined : bytes,
  );

onBothBackends('Readiness', (start) => {
  it('holds all the time in a healthy cluster, busy or idle', async () => {
    const simulation = start();
    await simulation.runUntil(allReady(simulation), 1000);
    const client = simulation.connect();
    for (let i = 0; i < 10; i++) {
      client.broadcast(`${i}`);
      await simulation.runUntil(() => (assert.ok(allReady(simulation)()), client.isDone));
    }
    const endMs = simulation.nowMs + 30_000;
    await simulation.runUntil(() => (assert.ok(allReady(simulation)()), simulation.nowMs > endMs));
    assert.equal(readinessOf(simulation, 0).lag, 0);
  });

  it('is lost while batches wait and nothing is ordered', async () => {
    const simulation = start();
    await simulation.runUntil(allReady(simulation));
    const mend = dropping(simulation, (_, type) => type === 'ordering');
    simulation.connect();
    await until(simulation, 1, 'stuck');
    assert.match(readinessOf(simulation, 1).cause, /nothing is ordered, in view 0 under server-[01]/);
    mend();
    await simulation.runUntil(allReady(simulation), 60_000);
  });

  it('is lost by a server that has lost its votes, until it votes again', async () => {
    const simulation = start();
    await simulation.runUntil(allReady(simulation));
    simulation.servers[3].wipe();
    simulation.servers[3].start();
    await until(simulation, 3, 'restoring');
    assert.match(readinessOf(simulation, 3).cause, /does not vote/);
    await simulation.runUntil(allReady(simulation), 60_000);
  });
});

describe("A server's readiness", () => {
  const start = simulations();

  it('goes from starting through behind to ready after an absence, and shows a stall on the way', async () => {
    const simulation = start();
    const client = simulation.connect();
    await load(simulation, client, 3);
    await simulation.settle();
    const stopped = simulation.servers[3].running;
    simulation.servers[3].crash();
    assert.equal(stopped.readiness().reason, 'stopped');
    await load(simulation, client, 5);
    const mend = dropping(simulation, (to, type) => to === 'server-3' && type === 'retrieved');
    const mendOrdering = dropping(simulation, (to, type) => to === 'server-3' && type === 'ordering');
    simulation.servers[3].start();
    await simulation.runFor(1000);
    assert.equal(readinessOf(simulation, 3).reason, 'starting');
    mendOrdering();
    await until(simulation, 3, 'behind');
    assert.equal(readinessOf(simulation, 3).lag, 5);
    await until(simulation, 3, 'stuck');
    assert.match(readinessOf(simulation, 3).cause, /cannot get decision/);
    mend();
    await simulation.runUntil(allReady(simulation), 60_000);
    assert.equal(simulation.servers[3].running.status().height, 8);
  });

  it('shows the stable checkpoint, and a transfer of it', async () => {
    const simulation = start(FORGETFUL);
    const client = simulation.connect();
    await simulation.settle();
    assert.equal(readinessOf(simulation, 0).stableCheckpointHeight, undefined);
    simulation.servers[3].crash();
    while (simulation.servers[0].running.status().oldestHeight === 1) await load(simulation, client, 5);
    await simulation.runFor(2000);
    const { checkpointHeight, stableCheckpointHeight } = readinessOf(simulation, 0);
    assert.ok(stableCheckpointHeight > 0 && stableCheckpointHeight === checkpointHeight);
    const mend = dropping(simulation, (_, type) => type === 'chunk');
    simulation.servers[3].start();
    await until(simulation, 3, 'restoring');
    mend();
    await simulation.runUntil(allReady(simulation), 60_000);
  });

  it('is lost by a server that has diverged, and by no other', async () => {
    const simulation = start({
      application: (server) => ({ ...tickets(), ...(server === 2 && { execute: () => Buffer.of(9) }) }),
      faultyServers: { 2: unchecked },
    });
    await load(simulation, simulation.connect(), 1);
    await until(simulation, 2, 'diverged');
    assert.ok([0, 1, 3].every((server) => readinessOf(simulation, server).ready));
  });
});

describe('A broker', () => {
  const start = simulations();

  for (const [actor, lost, words] of [
    ['witness-collector', 'batch', /overdue: too few servers have witnessed it/],
    ['completion', 'ordering', /overdue: too few servers have delivered it/],
  ]) {
    it(`logs once that its ${actor} waits in vain`, async () => {
      const warnings = [];
      const log = { warn: (_, message) => warnings.push(message) };
      const overheard = (honest) => ({
        ...honest,
        start: (self) => honest.start(Object.create(self, { log: { value: log } })),
      });
      const simulation = start({ brokers: 1, broker: { actors: { [actor]: overheard } } });
      const [client] = await signedUp(simulation, 1);
      await simulation.runFor(20_000);
      assert.deepEqual(warnings, []);
      dropping(simulation, (_, type) => type === lost);
      client.broadcast('late');
      await simulation.runFor(30_000);
      assert.equal(warnings.length, 1);
      assert.match(warnings[0], words);
    });
  }
});

describe("A cluster's check", () => {
  const membership = membershipAt([1, 2, 3, 4].map((port) => ({ host: '127.0.0.1', port })));
  /** Each word is a server: down, or its height and digest, with a mark if it has diverged. */
  const round = (words) =>
    words.split(' ').map((word, index) => {
      const [, height, digest, mark] = /^(\d+)(\w)(!?)$/.exec(word) ?? [];
      return { index, up: word !== '-', height: Number(height), digest, diverged: mark === '!' };
    });
  const causeOf = (rounds, up = true) =>
    checkCluster(membership, rounds.map(round), [{ index: 0, up }])?.cause;

  it('passes with a quorum that agrees, whatever the rest say, and when they are on the move', () => {
    for (const rounds of [['5a 5a 5a -'], ['5a 5a 5a 5a!'], ['99x 5a 5a 5a'], ['5a 6b 7c -', '9e 8d 7c -']])
      assert.equal(causeOf(rounds), undefined, rounds.join());
  });

  it('says why it fails', () => {
    assert.match(causeOf(['5a 5a - -']), /takes 3 of the 4 servers, and has 2. Down: server-2, server-3\./);
    assert.match(causeOf(['5a 5a 5a! -']), /Diverged: server-2\./);
    assert.match(causeOf(['5a 5a 5a 5a'], false), /No broker/);
    for (const rounds of [['5a 5a 5b 5b'], ['5a 5a 0z -', '5a 5a 1y -'], ['5a 0z 0z -']])
      assert.match(causeOf(rounds), /No 3 servers agree/, rounds.join());
  });

  it("takes each server's word on its readiness and its brokers, but needs only a quorum", () => {
    const withLast = (count, words) => {
      const servers = round('5a 5a 5a 5a').map((server, i) =>
        i < 4 - count ? server : { ...server, ...words },
      );
      return checkCluster(membership, [servers], [{ index: 0, up: true }])?.cause;
    };
    const [stuck, alone] = [{ ready: false, cause: 'Stuck.' }, { hasBroker: false }];
    assert.deepEqual([withLast(1, stuck), withLast(1, alone)], [undefined, undefined]);
    assert.match(withLast(2, stuck), /has 2\. Not ready: server-2, server-3\. server-2 says: Stuck\./);
    assert.match(withLast(2, alone), /No listed broker has a link to server-2, server-3/);
  });
});

describe('A lasting trouble', () => {
  it('is logged after its grace, then ever more rarely, and no more often if it comes and goes', () => {
    let nowMs = 0;
    const loggedAtS = [];
    const warnings = new Warnings({ warn: () => loggedAtS.push(nowMs / 1000) }, { now: () => nowMs });
    for (; nowMs < 2_200_000; nowMs += 1000) warnings.raise('kind', {}, '', 5000);
    assert.deepEqual(loggedAtS.splice(0), [5, 35, 95, 215, 455, 935, 1535, 2135]);
    assert.deepEqual([warnings.clear('kind'), warnings.clear('kind')], [true, false]);
    for (; nowMs < 2_270_000; nowMs += 1000) {
      warnings.raise('kind', {}, '');
      warnings.clear('kind');
    }
    assert.deepEqual(loggedAtS, [2200, 2230, 2260]);
  });
});
