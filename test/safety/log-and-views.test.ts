import assert from 'node:assert/strict';
import { DecidedLog } from '../../actors/ordering/state/decided-log.js';
import { keyOf } from '../../actors/ordering/support/payloads.js';
import { EMPTY } from '../../protocol/bytes.js';
import { LIMITS } from '../../protocol/limits.js';
import { memoryStore } from '../../storage/memory-store.js';
import { Cast, value } from './cast.js';

describe('Views', () => {
  it('allow votes in the current view only, across a restart', () => {
    const cast = new Cast();
    const { views, store } = cast.context();
    views.enter(cast.view(2));
    for (const one of [views, cast.context(store).views])
      assert.deepEqual([1, 2, 3].map(one.mayVoteIn, one), [false, true, false]);
  });

  it('remember a request to leave until the view ends', () => {
    const cast = new Cast();
    const { views, store } = cast.context();
    views.stop();
    assert.equal(cast.context(store).views.stopped, true);
    views.enter(cast.view(1));
    assert.equal(cast.context(store).views.stopped, false);
  });

  it('allow no vote from the loss of a disk to the end of recovery, across a restart', () => {
    const cast = new Cast();
    const { store } = cast.context(undefined, true);
    const { views } = cast.context(store);
    assert.deepEqual([views.mayVoteIn(0), views.recovering], [false, true]);
    views.recovered();
    assert.ok(cast.context(store).views.mayVoteIn(0));
  });

  it("are proven by a quorum's requests to leave the one before", () => {
    const cast = new Cast();
    const { views } = cast.context();
    assert.ok(views.isProven(cast.view(0)) && views.isProven(cast.view(2)));
    for (const bad of [cast.view(2, [0, 1]), { ...cast.view(2), view: 3 }, { view: 1, certificate: null }])
      assert.equal(views.isProven(bad), false);
  });
});

describe('A decided log', () => {
  /** One durable slot for each text. */
  function logOf(texts, store = memoryStore()) {
    const log = new DecidedLog(store);
    log.append(texts.map((text) => ({ payloads: value(text), proof: EMPTY })));
    log.durable = log.last;
    return log;
  }
  const isRecent = (log, text) => log.isRecent(keyOf(Buffer.from(text)));
  const held = (log) => [0, 1, 1.5, 2, 3, 4].filter((index) => log.read(index) || log.proven(index));

  it('announces what it appends, and keeps it across a restart', () => {
    const store = memoryStore();
    const log = logOf(['a'], store);
    const advances = [];
    log.advanced$.subscribe(({ keys }) => advances.push(keys));
    log.append([{ payloads: value('b', 'a'), proof: Buffer.of(7) }]);
    assert.deepEqual(advances, [value('b', 'a').map(keyOf)]);
    assert.deepEqual(held(log), [1]);
    const restarted = new DecidedLog(store);
    assert.deepEqual(held(restarted), [1, 2]);
    assert.deepEqual(restarted.read(2), { index: 2, payloads: value('b') });
    assert.deepEqual(restarted.proven(2).payloads, value('b', 'a'));
    assert.deepEqual([isRecent(restarted, 'b'), isRecent(restarted, 'c')], [true, false]);
  });

  it('prunes for good, never backwards, and only what is durable', () => {
    const store = memoryStore();
    const log = logOf(['a', 'b', 'c'], store);
    const snapshots = [2, 3].map(log.snapshot, log);
    log.durable = 2;
    log.prune(3);
    log.prune(1);
    const restarted = new DecidedLog(store);
    assert.deepEqual(held(restarted), [3]);
    assert.deepEqual([2, 3].map(restarted.snapshot, restarted), snapshots);
    assert.throws(() => restarted.snapshot(1), { code: 'BAD_INPUT' });
  });

  it('jumps only forwards, and keeps nothing of its own', () => {
    const store = memoryStore();
    const log = logOf(['x', 'y'], store);
    const source = logOf(['a', 'a', 'a']);
    const advances = [];
    log.advanced$.subscribe(({ keys }) => advances.push(keys));
    log.jump(2, source.snapshot(2));
    assert.deepEqual(log.read(2).payloads, value('y'));
    log.jump(3, source.snapshot(3));
    assert.deepEqual(advances, [undefined]);
    for (const one of [log, new DecidedLog(store)])
      assert.deepEqual([one.last, isRecent(one, 'a'), isRecent(one, 'y')], [3, true, false]);
    assert.equal(store.keys('ordering/', 9).length, 2);
  });

  it('strikes out the same repeats after a jump as a server that never jumped', () => {
    const log = logOf(['x', 'a']);
    log.jump(3, logOf(['a', 'a', 'a']).snapshot(3));
    log.append(['b', 'a'].map((text) => ({ payloads: value(text), proof: EMPTY })));
    log.durable = 5;
    assert.deepEqual(log.read(5).payloads, []);
  });

  it('refuses a snapshot of another version, with hashes missing, or for no slot', () => {
    const snapshot = logOf(['a']).snapshot(1);
    const altered = (place, byte) => Buffer.from(snapshot).fill(byte, place, place + 1);
    for (const [index, bytes] of [
      [1, altered(0, 9)],
      [1, altered(1, 4)],
      [1.5, snapshot],
    ])
      assert.throws(() => logOf([]).jump(index, bytes), { code: 'BAD_INPUT' });
  });

  it('stops at a record that is missing', () => {
    const store = memoryStore();
    const log = logOf(['a'], store);
    for (const kind of ['decision', 'hash']) store.remove(store.keys(`ordering/${kind}/`, 1)[0]);
    assert.throws(() => log.read(1), { code: 'STORAGE' });
    assert.throws(() => new DecidedLog(store), { code: 'STORAGE' });
  });

  it('forgets a payload exactly when the window has passed it', () => {
    const log = logOf(Array.from({ length: LIMITS.repeatWindowPayloads + 1 }, (_, i) => `${i}`));
    assert.deepEqual([isRecent(log, '0'), isRecent(log, '1')], [false, true]);
  });
});
