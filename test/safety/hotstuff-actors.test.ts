import assert from 'node:assert/strict';
import { hotstuff } from '../../ordering-hotstuff/index.js';
import { MAX_UNCOMMITTED_BLOCKS } from '../../ordering-hotstuff/messages.js';
import { A, assertAlike, B, value } from './cast.js';
import { staged } from './stage.js';

/** Server 1 runs. It leads views 1 and 5, and server 0 leads views 0 and 4. */
const test = (title, script) => staged(hotstuff(), title, { real: [1] }, script);

const proposal = (view, justify, payloads = []) => ({ type: 'proposal', view, justify, payloads });
const count = (stage, type) => stage.heard(0, type).length;

describe('A HotStuff voter', () => {
  test('sends a vote only when it is durable, however often it is asked', async (stage) => {
    await stage.withDisksStalled(async () => {
      await stage.say(0, 1, proposal(0, null, A), proposal(0, null, A));
      assert.equal(count(stage, 'vote'), 0);
    });
    assert.equal(count(stage, 'vote'), 1);
    await stage.say(0, 1, proposal(0, null, A), proposal(0, null, B));
    assert.equal(count(stage, 'vote'), 2);
  });

  for (const [flaw, from, make] of [
    ['of a server that does not lead', 2, () => proposal(0, null, A)],
    ['with an invalid payload', 0, () => proposal(0, null, value('a', 'invalid'))],
    ['on a false certificate', 0, (cast) => proposal(0, cast.qc(cast.chain([0])[0].header, [0, 2]))],
    ['far above its log', 0, (cast) => proposal(0, cast.qc({ ...cast.chain([0])[0].header, height: 5000 }))],
  ]) {
    test(`votes for no proposal ${flaw}`, async (stage, cast) => {
      await stage.say(from, 1, make(cast));
      assert.equal(count(stage, 'vote'), 0);
    });
  }

  test('votes for three seals in a view, each once it is durable, and stores no block for them', async (stage, cast) => {
    const [block] = cast.chain([0]);
    for (const [i, justify] of [block, ...cast.seals([0, 0, 0], block)].entries()) {
      await stage.withDisksStalled(async () => {
        await stage.say(0, 1, { type: 'seal', view: 0, justify });
        assert.equal(count(stage, 'vote'), i);
      });
    }
    assert.deepEqual(
      stage.heard(0, 'vote').map(({ height }) => height),
      [2, 3, 4],
    );
    assert.deepEqual(stage.cluster.store(1).keys('ordering/hotstuff/block/', 9), []);
  });

  test('votes for a seal where it has no room for a block', async (stage, cast) => {
    const justify = cast.qc({ ...cast.chain([0])[0].header, height: MAX_UNCOMMITTED_BLOCKS });
    await stage.say(0, 1, proposal(0, justify));
    assert.equal(count(stage, 'vote'), 0);
    await stage.say(0, 1, { type: 'seal', view: 0, justify });
    assert.equal(count(stage, 'vote'), 1);
  });

  test('holds a proposal until its view begins', async (stage) => {
    await stage.say(0, 1, proposal(4, null, A));
    assert.equal(count(stage, 'vote'), 0);
    await stage.enter(0, 1, 4);
    assert.equal(count(stage, 'vote'), 1);
  });

  test('greets a leader with the highest certificate it voted on, once the view is durable', async (stage, cast) => {
    const [qc] = cast.chain([0]);
    await stage.say(0, 1, proposal(0, qc));
    const greetings = () => stage.heard(0, 'new-view').filter(({ view }) => view === 4);
    await stage.withDisksStalled(async () => {
      await stage.enter(0, 1, 4);
      assert.deepEqual(greetings(), []);
    });
    assertAlike(greetings()[0].qc, qc);
  });

  staged(
    hotstuff(),
    'greets no leader while it is without its lock',
    { real: [1], startsBlank: true },
    async (stage) => {
      await stage.enter(0, 1, 4);
      assert.deepEqual([stage.viewOf(1), count(stage, 'new-view')], [4, 0]);
    },
  );
});

describe('A HotStuff committer', () => {
  test('commits on the third seal, and then asks to leave the view', async (stage, cast) => {
    await stage.say(0, 1, proposal(0, null, A));
    const [, second, third] = cast.seals([0, 0, 0], cast.chain([0])[0]);
    await stage.say(0, 1, { type: 'qc', qc: second });
    assert.deepEqual([stage.log(1), count(stage, 'stop')], [[], 0]);
    await stage.say(0, 1, { type: 'qc', qc: third });
    assert.deepEqual([stage.log(1), count(stage, 'stop')], [['a'], 1]);
  });

  test('commits only the blocks that the certificate covers, with their own payloads', async (stage, cast) => {
    const [chain, rival] = [cast.chain([0, 0, 0], A), cast.chain([0], B)];
    const block = ({ header }, payloads = []) => ({ type: 'block', header, payloads });
    await stage.say(0, 1, { type: 'qc', qc: chain[2] });
    await stage.say(0, 1, block(chain[2]), block(chain[1]));
    await stage.say(2, 1, block(rival[0], B));
    await stage.say(3, 1, block(chain[0], B));
    const stored = stage.cluster.store(1).keys('ordering/hotstuff/block/', 9);
    assert.deepEqual([stage.log(1), stored.length], [[], 2]);
    await stage.say(0, 1, block(chain[0], A));
    assert.deepEqual(stage.log(1), ['a']);
  });
});
