import assert from 'node:assert/strict';
import { bftsmart } from '../../ordering-bftsmart/index.js';
import { decisionProof, lockedValueShape } from '../../ordering-bftsmart/messages.js';
import { codec } from '../../protocol/codec.js';
import { A, assertAlike, B, value, voteFor } from './cast.js';
import { staged } from './stage.js';

/** Server 1 runs, and the test speaks for the others. */
const test = (title, script, options = {}) => staged(bftsmart(), title, { real: [1], ...options }, script);

const lockReport = codec(lockedValueShape);
const decision = (cast, index, payloads, by = undefined) => ({
  payloads,
  proof: decisionProof.encode(cast.votes('accept', voteFor(0, index, payloads), by)),
});
const page = (first, ...decisions) => ({ type: 'page', first, decisions });

describe('The pacemaker', () => {
  const stopped = (stage) => stage.heard(0, 'stop').map(({ view }) => view);

  test('joins f+1 requests to leave, and says so once that is durable', async (stage, cast) => {
    await stage.say(0, 1, cast.stop(0, 0));
    assert.deepEqual(stopped(stage), []);
    await stage.withDisksStalled(async () => {
      await stage.say(2, 1, cast.stop(2, 0));
      assert.deepEqual([stopped(stage), stage.viewOf(1)], [[], 0]);
    });
    assert.deepEqual([stopped(stage), stage.viewOf(1)], [[0], 1]);
    for (const server of [0, 2]) await stage.say(server, 1, cast.stop(server, 1));
    assert.deepEqual([stopped(stage), stage.viewOf(1)], [[0, 1], 2]);
  });

  test(
    'asks once, and stays in the view, while those who ask are short of a quorum',
    async (stage, cast) => {
      for (const server of [0, 2, 3]) await stage.say(server, 1, cast.stop(server, 0));
      assert.deepEqual([stopped(stage), stage.viewOf(1)], [[0], 0]);
    },
    { servers: 7 },
  );

  test('counts no request for a view that it has left, not even its own', async (stage, cast) => {
    await stage.withDisksStalled(async () => {
      for (const server of [0, 2]) await stage.say(server, 1, cast.stop(server, 0));
      await stage.enter(0, 1, 2);
    });
    for (const server of [0, 2]) await stage.say(server, 1, cast.stop(server, 1));
    assert.deepEqual(stopped(stage), [0]);
    for (const server of [0, 2]) await stage.say(server, 1, cast.stop(server, 2));
    assert.equal(stage.viewOf(1), 3);
  });

  test('repeats its request until the view ends, and no longer', async (stage) => {
    stage.cluster.submit('a');
    await stage.cluster.until('a second request', () => stopped(stage).length === 2);
    await stage.enter(0, 1, 2);
    await stage.cluster.until('a third request', () => stopped(stage).length === 3);
    assert.deepEqual(stopped(stage), [0, 0, 2]);
  });

  test('enters a view only on its certificate, and never an earlier one', async (stage, cast) => {
    await stage.enter(0, 1, 3);
    await stage.enter(0, 1, 2);
    await stage.say(2, 1, { type: 'status', ...cast.view(4, [0, 2]), index: 0, wantsReply: false });
    assert.equal(stage.viewOf(1), 3);
  });
});

describe('The herald', () => {
  test('announces a decision once, when it is durable', async (stage, cast) => {
    const announced = [];
    stage.cluster.decided$.subscribe(({ index }) => announced.push(index));
    await stage.withDisksStalled(async () => {
      await stage.say(0, 1, page(1, decision(cast, 1, A)));
      await stage.say(0, 1, page(2, decision(cast, 2, B)));
      assert.deepEqual(announced, []);
    });
    assert.deepEqual(announced, [1, 2]);
    const snapshot = stage.cluster.ordering(1).snapshot(2);
    for (const index of [3, 4]) stage.cluster.jump(1, index, snapshot);
    await stage.say(0, 1);
    assert.deepEqual(announced, [1, 2, 4]);
  });
});

describe('Catching up', () => {
  test('takes from a page only what follows the log', async (stage, cast) => {
    const [a, b, c] = [A, B, value('c')].map((payloads, i) => decision(cast, i + 1, payloads));
    await stage.say(0, 1, page(2, b));
    assert.deepEqual(stage.log(1), []);
    await stage.say(0, 1, page(1, a));
    await stage.say(0, 1, page(1, a), page(1, a, b, c));
    assert.deepEqual(stage.log(1), ['a', 'b', 'c']);
  });

  test('takes no decision with a false proof, or with the proof of another slot', async (stage, cast) => {
    await stage.say(0, 1, page(1, decision(cast, 1, A, [0, 2])));
    await stage.say(2, 1, page(1, decision(cast, 2, A)));
    assert.deepEqual(stage.log(1), []);
    await stage.say(3, 1, page(1, decision(cast, 1, A), decision(cast, 2, B, [0, 3])));
    assert.ok(!stage.log(1).includes('b'));
  });
});

describe('A server that lost its votes', () => {
  const blank = (title, script, options = {}) => test(title, script, { startsBlank: true, ...options });
  const tainted = (stage) => stage.heard(0, 'recover').at(-1).taintedView;
  /** Its report to the leader is the first thing that it signs again. */
  const reports = (stage) => stage.heard(0, 'stopdata');

  function testify(stage, from, view, { locked = null, ...changes } = {}) {
    const [{ nonce }] = stage.heard(0, 'recover');
    const testimony = { type: 'testimony', nonce, ...stage.cast.view(view), stopped: false };
    return stage.say(from, 1, { ...testimony, lock: lockReport.encode(locked), ...changes });
  }

  async function taintView3(stage) {
    await testify(stage, 2, 3);
    await testify(stage, 3, 3);
    assert.equal(tainted(stage), 3);
  }

  blank('takes the last view that two peers are in or asked for as tainted', async (stage) => {
    await testify(stage, 2, 2, { stopped: true });
    await testify(stage, 2, 2, { stopped: true });
    assert.equal(tainted(stage), null);
    await testify(stage, 3, 1);
    assert.equal(tainted(stage), 3);
  });

  blank('hears no testimony for an earlier life, or of an unproven view', async (stage) => {
    await testify(stage, 2, 0);
    await testify(stage, 3, 0, { nonce: Buffer.alloc(16) });
    await testify(stage, 0, 9, { certificate: null });
    assert.equal(tainted(stage), null);
  });

  blank(
    'needs both peers of three, where one would make a quorum with it',
    async (stage) => {
      await testify(stage, 2, 0);
      assert.equal(tainted(stage), null);
      await testify(stage, 0, 0);
      assert.equal(stage.heard(0, 'recover').at(-1).taintedView, 0);
    },
    { servers: 3 },
  );

  blank('votes again with the highest lock of two peers that left the tainted view', async (stage, cast) => {
    await taintView3(stage);
    const locked = cast.locked(3, 1, A);
    await testify(stage, 2, 4, { locked });
    await testify(stage, 2, 4);
    await testify(stage, 3, 3);
    assert.deepEqual(reports(stage), []);
    await testify(stage, 3, 4);
    assertAlike(
      reports(stage).map((report) => report.locked),
      [locked],
    );
  });

  blank('counts no peer whose lock is false', async (stage, cast) => {
    await taintView3(stage);
    await testify(stage, 2, 4);
    await testify(stage, 3, 4, { locked: cast.locked(3, 1, A, [0, 3]) });
    assert.deepEqual([stage.viewOf(1), reports(stage)], [4, []]);
  });

  blank('asks to leave the tainted view', async (stage) => {
    await taintView3(stage);
    assert.equal(stage.heard(0, 'stop').at(-1).view, 3);
  });
});

describe('A peer of a server that lost its votes', () => {
  const recover = (taintedView) => ({ type: 'recover', nonce: Buffer.alloc(16), taintedView });
  const testimonies = (stage) => stage.heard(0, 'testimony').map(({ view, stopped }) => [view, stopped]);

  test('testifies only to what is durable', async (stage) => {
    await stage.withDisksStalled(async () => {
      await stage.enter(2, 1, 2);
      await stage.say(0, 1, recover(null));
      assert.deepEqual(testimonies(stage), []);
    });
    assert.deepEqual(testimonies(stage), [[2, false]]);
  });

  test('remembers across a restart that it asked to leave a view', async (stage) => {
    await stage.say(0, 1, recover(0));
    await stage.restart(1);
    await stage.say(0, 1, recover(null));
    assert.deepEqual(testimonies(stage), [[0, true]]);
  });

  test('gives its lock only once it has left the tainted view', async (stage) => {
    await stage.say(0, 1, recover(0));
    assert.deepEqual(testimonies(stage), []);
    for (const view of [2, 3]) await stage.enter(2, 1, view);
    assert.deepEqual(testimonies(stage), [[2, false]]);
  });
});
