import assert from 'node:assert/strict';
import { batcher, reducer } from '../../actors/index.js';
import { decodeBatch, stragglerCount } from '../../protocol/batch.js';
import { build, testActor } from '../../testing/index.js';

const from = (first, count) => Array.from({ length: count }, (_, i) => build.submission(first + i, 'hello'));
const forged = (submission) => ({ ...submission, signature: Buffer.alloc(64) });
const started = [];
const start = (...args: Parameters<typeof testActor>): ReturnType<typeof testActor> =>
  (started[started.length] = testActor(...args));
const stopAll = () => started.splice(0).forEach((actor) => actor.stop());

describe('The batcher, on default settings,', () => {
  afterEach(stopAll);
  const sizes = (outputs) => outputs.map(({ submissions }) => submissions.length);

  /** Clients send again `pauseMs` after their receipts, a millisecond apart, and a batch takes 20 ms. */
  async function batchSizes(clients, pauseMs) {
    const actor = start(batcher, { context: { orderingTime: { ms: 20 } } });
    const due = new Map<number, unknown[]>();
    const at = (ms, message) => due.set(ms, [...(due.get(ms) ?? []), message]);
    from(0, clients).forEach((one, i) => at(7 * i, build.admitted(one)));
    for (let ms = 0; ms < 600; ms++) {
      for (const { submissions } of [
        ...(await actor.tell(...(due.get(ms) ?? []))),
        ...(await actor.advance(1)),
      ]) {
        at(ms + 20, build.settled(...submissions));
        submissions.forEach((one, i) => at(ms + 20 + pauseMs + i, build.admitted(one)));
      }
    }
    return sizes(actor.emitted());
  }

  it('never holds a lone client back', async () => {
    assert.deepEqual(await batchSizes(1, 2), new Array(28).fill(1));
  });

  it('gathers clients that come back at once in one batch', async () => {
    assert.deepEqual((await batchSizes(6, 2)).slice(-10), new Array(10).fill(6));
  });

  it('does not wait for clients that take their time', async () => {
    assert.ok(Math.max(...(await batchSizes(3, 100))) <= 2);
  });

  it('waits only a moment for a prompt client that stays away, and soon not at all', async () => {
    const [actor, [a, b]] = [start(batcher, { context: { orderingTime: { ms: 20 } } }), from(0, 2)];
    await actor.tell(build.admitted(a, b));
    for (let round = 0; round < 2; round++) await actor.tell(build.settled(a, b), build.admitted(a, b));
    assert.deepEqual(await actor.tell(build.settled(a, b), build.admitted(a)), []);
    assert.deepEqual(sizes(await actor.advance(11)), [1]);
    await actor.tell(build.settled(a));
    await actor.advance(100);
    assert.deepEqual(sizes(await actor.tell(build.admitted(b))), [1]);
  });

  it('does not wait out the batch in flight where ordering is slow', async () => {
    const [actor, [a, b]] = [start(batcher, { context: { orderingTime: { ms: 300 } } }), from(0, 2)];
    await actor.tell(build.admitted(a));
    for (let round = 0; round < 3; round++) await actor.tell(build.settled(a), build.admitted(a));
    assert.deepEqual([await actor.tell(build.admitted(b)), sizes(await actor.advance(50))], [[], [1]]);
  });

  it('lets a batch fill among a crowd, for a time that grows with it, and not once the crowd has gone', async () => {
    const [actor, crowd] = [start(batcher), from(0, 360)];
    assert.deepEqual(sizes(await actor.tell(build.admitted(...crowd), build.settled(...crowd))), [360]);
    await actor.advance(300);
    assert.deepEqual([await actor.tell(build.admitted(crowd[0])), await actor.advance(99)], [[], []]);
    assert.deepEqual(sizes(await actor.advance(1)), [1]);
    await actor.tell(build.settled(crowd[0]));
    await actor.advance(2000);
    assert.deepEqual(sizes(await actor.tell(build.admitted(crowd[1]))), [1]);
  });
});

describe('The reducer', () => {
  afterEach(stopAll);
  const [a, b, c] = from(0, 3);
  const contents = ({ parcel }) => {
    const { entries, stragglers } = decodeBatch(parcel.body);
    return { ids: [...entries.ids], stragglers: stragglerCount(stragglers) };
  };

  it('asks nobody for a share of a small batch, and leaves a forgery out of it', async () => {
    const actor = start(reducer);
    const liar = forged(from(3, 1)[0]);
    const [batch, ...rest] = await actor.tell(build.proposed(a, liar, c));
    assert.deepEqual([contents(batch), batch.forged, rest], [{ ids: [0, 2], stragglers: 2 }, [liar], []]);
    assert.ok(liar.caller.barred);
  });

  it('distils from 80 entries on', async () => {
    const actor = start(reducer);
    assert.equal((await actor.tell(build.proposed(...from(0, 79))))[0].type, 'distilled');
    const [inclusions] = await actor.tell(build.proposed(...from(0, 80)));
    assert.equal(contents((await actor.tell(build.reduce(inclusions)))[0]).stragglers, 0);
  });

  it('needs no Ed25519 signature from a client that multi-signs', async () => {
    const actor = start(reducer, { tuning: { distilFrom: 1 } });
    const [inclusions] = await actor.tell(build.proposed(a, forged(b)));
    const [batch] = await actor.tell(build.reduce(inclusions));
    assert.deepEqual(contents(batch), { ids: [0, 1], stragglers: 0 });
  });

  it("proposes again without a straggler's forgery, and checks first for the next minute", async () => {
    const actor = start(reducer, { tuning: { distilFrom: 1, reductionTimeoutMs: 10 } });
    const asked = async (...submissions) =>
      (await actor.tell(build.proposed(...submissions)))[0].replies.length;
    assert.equal(await asked(a, forged(from(1, 1)[0])), 2);
    const [again] = await actor.advance(11);
    assert.deepEqual(contents((await actor.tell(build.reduce(again)))[0]), { ids: [0], stragglers: 0 });
    await actor.advance(59_000);
    assert.equal(await asked(a, forged(from(4, 1)[0])), 1);
    await actor.advance(60_001);
    assert.equal(await asked(a, forged(from(5, 1)[0])), 2);
    assert.equal(actor.count('proposals_spoiled'), 1);
  });

  it('does not wait longer for silent clients because they are many, and knows them in a new session', async () => {
    const actor = start(reducer, { context: { orderingTime: { ms: 10 } } });
    const [inclusions] = await actor.tell(build.proposed(...from(0, 80)));
    await actor.tell(build.reduce(inclusions));
    await actor.advance(2000);
    const asked = [];
    for (let round = 0; round < 3; round++) {
      const [first] = await actor.tell(build.proposed(...from(100, 400)));
      asked.push(first.type === 'replies');
      await actor.advance(51);
      assert.equal(actor.emitted('distilled').length, 2 + round);
    }
    assert.deepEqual(asked, [true, true, false]);
  });

  it('waits longer for a crowd that answered late last time', async () => {
    const actor = start(reducer, { context: { orderingTime: { ms: 10 } } });
    await actor.tell(build.reduce((await actor.tell(build.proposed(...from(0, 80))))[0]));
    await actor.advance(2000);
    const [missed] = await actor.tell(build.proposed(...from(100, 200)));
    assert.equal(contents((await actor.advance(31))[0]).stragglers, 200);
    const [inclusions] = await actor.tell(build.reduce(missed), build.proposed(...from(100, 200)));
    assert.deepEqual(await actor.advance(400), []);
    assert.equal(contents((await actor.tell(build.reduce(inclusions)))[0]).stragglers, 0);
  });

  it('settles a proposal that holds nothing but forgeries', async () => {
    const liar = forged(from(3, 1)[0]);
    const [{ type, submissions, completion }] = await start(reducer).tell(build.proposed(liar));
    assert.deepEqual([type, submissions, completion.height], ['settled', [liar], 0]);
  });
});
