import assert from 'node:assert/strict';
import { map, Subject } from 'rxjs';
import { connect } from '../../actors/runtime/actor.js';
import { Runtime } from '../../actors/runtime/runtime.js';
import { LIMITS } from '../../protocol/limits.js';
import { noMetrics } from '../../protocol/observability.js';
import { cheapCrypto } from '../../testing/world/cheap-crypto.js';
import { SimulatedProcessor } from '../../testing/world/processor.js';
import { World } from '../../testing/world/world.js';

const MiB = 2 ** 20;
const NOTHING = Buffer.alloc(0);

describe('The accounts and the gate', () => {
  let runtime: Runtime;
  afterEach(() => runtime.stop());

  /** A node of one actor, whose message type no other code knows. `work` gets a way to burn milliseconds. */
  function node(work) {
    const world = new World(1);
    const processor = new SimulatedProcessor(world, false);
    const crypto = processor.charging(cheapCrypto);
    const burn = (ms: number) =>
      Array.from({ length: ms }, () => crypto.multiVerify(NOTHING, NOTHING, NOTHING));
    const [refusals, rests, served] = [[], [], []];
    const metrics = { ...noMetrics, refuse: (cause) => refusals.push(cause) };
    runtime = new Runtime('node', world.environment('node', { processor, metrics }));
    const { accounts } = runtime;
    const actor = runtime.spawn({
      name: 'novelty',
      start: (self) => ({
        novel({ from }) {
          served.push(from);
          work({ from, self, burn, accounts });
        },
      }),
    });
    const received$ = new Subject();
    const admitted$ = runtime.admit({ received$, rest: (peer, ms) => rests.push({ peer, ms }) });
    connect(admitted$.pipe(map(({ from }) => ({ type: 'novel', from }))), actor);
    function send(from: number, count = 1, bytes = NOTHING) {
      for (let i = 0; i < count; i++) received$.next({ from, bytes });
    }
    const servedOf = (peer: number) => served.filter((from) => from === peer).length;
    return { world, accounts, send, served, servedOf, refusals, rests };
  }

  const overShare = LIMITS.peerShareMsPerSecond + 10;
  for (const [when, work] of Object.entries({
    'in its turn': ({ burn }) => burn(overShare),
    'in a deferred turn': ({ self, burn }) => self.defer(() => burn(overShare)),
    'after a wait': ({ self, burn }) => self.when(Promise.resolve(), () => burn(overShare)),
  })) {
    it(`charge a new type of message to its sender for work ${when}, and forget in time`, async () => {
      const { world, accounts, send } = node(work);
      send(1);
      await world.runFor(10);
      assert.deepEqual([accounts.isWithinShare(1), accounts.isWithinShare(2)], [false, true]);
      await world.runFor(1000);
      assert.ok(accounts.isWithinShare(1));
    });
  }

  it('let another peer pass a flood, and lose none of the flood', async () => {
    const { world, send, served, servedOf } = node(({ burn }) => burn(5));
    send(1, 400);
    await world.runFor(200);
    const before = served.length;
    assert.ok(before < 50);
    send(2);
    await world.runFor(5000);
    assert.ok(served.indexOf(2) <= before + 1);
    assert.equal(servedOf(1), 400);
  });

  it('share the time between two floods by cost, not by count', async () => {
    const { world, send, servedOf } = node(({ from, burn }) => burn(from));
    send(1, 1000);
    send(10, 1000);
    await world.runFor(1000);
    assert.ok(Math.abs(servedOf(1) - 10 * servedOf(10)) < 100, `${servedOf(1)} and ${servedOf(10)}`);
  });

  it('cap all guests together even on an idle node, and serve a member meanwhile', async () => {
    const { world, send, served, servedOf } = node(({ burn }) => burn(5));
    for (let guest = -1; guest >= -10; guest--) send(guest, 100);
    await world.runFor(4000);
    // One more second's worth can be spent at the start.
    const share = (5 * served.length) / (5 * LIMITS.guestsMsPerSecond);
    assert.ok(share > 0.8 && share < 1.1, `${share} of the cap`);
    send(1);
    await world.runFor(0);
    assert.equal(servedOf(1), 1);
  });

  it('let a member pass a crowd of guests that send one message each', async () => {
    const { world, send, served } = node(({ burn }) => burn(5));
    for (let guest = -1; guest >= -200; guest--) send(guest);
    send(1);
    await world.runFor(5000);
    assert.equal(served.length, 201);
    assert.ok(served.indexOf(1) <= 4, `${served.indexOf(1)} guests went first`);
  });

  for (const [who, peers, cap] of [
    ['a member', [1], LIMITS.servedBytesPerSecond],
    ['all guests', [-1, -2], LIMITS.readerBytesPerSecond],
  ]) {
    it(`cap the bytes served to ${who}`, async () => {
      const { world, send, served } = node(({ from, accounts }) => accounts.sent(from, MiB));
      for (const peer of peers) send(peer, 1000);
      await world.runFor(4000);
      const share = (MiB * served.length) / (5 * cap);
      assert.ok(share > 0.8 && share < 1.1, `${share} of the cap`);
    });
  }

  it('do not count bytes against a peer that did not ask for them', async () => {
    const { world, accounts, send } = node(({ accounts }) =>
      accounts.sent(2, 2 * LIMITS.servedBytesPerSecond),
    );
    send(1);
    await world.runFor(1);
    assert.ok(accounts.isWithinShare(2));
  });

  it('drop what a barred peer sends, for longer the more its forgery cost, and then hear it again', async () => {
    let isForged = true;
    const { world, send, served, refusals, rests } = node(({ from, accounts, burn }) =>
      accounts.passes(from, 'forgery', () => (burn(10), !isForged)),
    );
    send(1);
    await world.runFor(LIMITS.shortestBarMs + 10 * LIMITS.barMsPerCostMs - 10);
    isForged = false;
    send(1);
    send(2);
    await world.runFor(100);
    assert.deepEqual(
      [served, refusals],
      [
        [1, 2],
        ['forgery', 'sender-barred'],
      ],
    );
    assert.deepEqual(
      rests.map(({ peer }) => peer),
      [1],
    );
    send(1);
    await world.runFor(100);
    assert.deepEqual(served, [1, 2, 1]);
  });

  it("bound the frames that wait, and rest their sender's link", async () => {
    const { world, send, servedOf, refusals, rests } = node(() => {});
    send(1, 200, Buffer.alloc(MiB));
    send(2);
    await world.runFor(100);
    assert.ok(servedOf(1) <= LIMITS.waitingBytesPerSender / MiB + 4);
    assert.deepEqual([servedOf(2), refusals[0], rests[0].peer], [1, 'sender-overflow', 1]);
  });
});
