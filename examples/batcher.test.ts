/** A mocha test of the batcher alone. */
import assert from 'node:assert/strict';
import { describe, it } from 'mocha';
import { batcher } from 'chopchop/actors';
import { build, testActor } from 'chopchop/testing';

describe('The batcher alone', () => {
  const [a, b, c] = [build.submission(1, 'a'), build.submission(2, 'b'), build.submission(3, 'c')];

  it('holds a small batch back until it has had its time to fill', async () => {
    const actor = testActor(batcher, { tuning: { targetEntries: 3, fillMs: 500 } });
    assert.deepEqual(await actor.tell(build.admitted(a, b)), []);
    assert.deepEqual(await actor.advance(499), []);
    assert.deepEqual(await actor.advance(1), [build.proposed(a, b)]);
    actor.stop();
  });

  it('lets the next batch go as soon as the last is settled', async () => {
    const actor = testActor(batcher, { tuning: { lingerMs: 40 } });
    assert.deepEqual(await actor.tell(build.admitted(a)), [build.proposed(a)]);
    assert.deepEqual(await actor.tell(build.admitted(b), build.admitted(c)), []);
    assert.deepEqual(await actor.tell(build.settled(a)), [build.proposed(b, c)]);
    actor.stop();
  });
});
