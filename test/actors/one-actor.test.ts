import assert from 'node:assert/strict';
import * as actors from '../../actors/index.js';
import { checkReceipt } from '../../protocol/receipt.js';
import { build, testActor } from '../../testing/index.js';
import { text, tickets } from '../services/support.js';

const started = [];
const start = (...args) => (started.push(testActor(...args)), started.at(-1));
const stopAll = () => started.splice(0).forEach((actor) => actor.stop());
const fresh = () => [build.submission(0, 'a'), build.submission(5, ['b', Buffer.of(1)], 3)];

describe('testActor', () => {
  afterEach(stopAll);
  const echo = {
    start(self) {
      self.emit({ type: 'started' });
      return {
        echo: ({ afterMs }) => self.after(afterMs, () => self.emit({ type: 'echoed', atMs: self.now() })),
        chain: () => self.defer(() => self.when(Promise.resolve(), () => self.emit({ type: 'chained' }))),
        throws: ({ error, afterMs }) =>
          afterMs ? self.after(afterMs, () => assert.fail(error)) : assert.fail(error),
        count: () => (self.metrics.count('things', 2), self.metrics.refuse('nonsense')),
        draw: () => self.emit({ type: 'drawn', bytes: self.randomBytes(8) }),
      };
    },
  };

  it('passes time only when told to, and gives each output once', async () => {
    const actor = start(echo);
    assert.deepEqual(await actor.tell({ type: 'echo', afterMs: 3_600_000 }), [{ type: 'started' }]);
    assert.deepEqual(await actor.tell({ type: 'chain' }, { type: 'count' }), [{ type: 'chained' }]);
    assert.deepEqual([actor.nowMs, actor.count('things'), actor.count('nonsense')], [0, 2, 1]);
    assert.deepEqual(await actor.advance(3_599_999), []);
    assert.deepEqual(await actor.advance(5), [{ type: 'echoed', atMs: 3_600_000 }]);
    assert.deepEqual(
      [actor.nowMs, actor.emitted().length, actor.emitted('echoed').length],
      [3_600_004, 3, 1],
    );
  });

  it('fails with the very error of a handler, a timer or the start', async () => {
    const error = new RangeError('Out of tea.');
    const isIt = (thrown) => thrown === error;
    await assert.rejects(start(echo).tell({ type: 'throws', error }), isIt);
    await assert.rejects(start({ start: () => assert.fail(error) }).advance(0), isIt);
    const actor = start(echo);
    await actor.tell({ type: 'throws', error, afterMs: 10 });
    await assert.rejects(actor.advance(10), isIt);
    await assert.rejects(actor.tell({ type: 'chain' }), isIt);
  });

  it('draws the same bytes for one seed, and others for the next', async () => {
    const [first, again, next] = await Promise.all(
      [1, 1, 2].map((seed) => start(echo, { seed }).tell({ type: 'draw' })),
    );
    assert.deepEqual(first, again);
    assert.notDeepEqual(first, next);
  });

  it('says what is wrong with a call', async () => {
    const actor = start(echo);
    await assert.rejects(actor.tell({ type: 'ecko' }), /no message of type ecko. It takes: echo, chain/);
    await assert.rejects(actor.advance(), /not by undefined/);
    actor.stop();
    await assert.rejects(actor.tell({ type: 'chain' }), /has been stopped/);
    assert.throws(() => testActor({}), /a start function/);
    assert.throws(() => build.submission(-1, 'a'), /numbered from 0/);
    assert.throws(() => build.submission(0, Buffer.alloc(2 ** 20)), /beyond a limit/);
    assert.throws(() => build.distilled(fresh()[0], fresh()[0]), /each from another client/);
    assert.throws(() => build.include(build.distilled(fresh()[1])), /client 0/);
  });

  it('starts every standard actor', async () => {
    for (const wiring of [actors.brokerWiring, actors.serverWiring, actors.clientWiring]) {
      for (const [name, recipe] of wiring.plan.actors)
        await assert.doesNotReject(start(recipe).advance(60_000), name);
    }
  });
});

describe('What is built', () => {
  afterEach(stopAll);
  const batch = build.distilled(...fresh());

  it("passes a broker's directory, doorman and intake", async () => {
    const [{ parcel }] = await start(actors.brokerDirectory).tell(build.signUp(20, 21));
    assert.equal(parcel.kind, 'signUps');
    const [identified] = await start(actors.doorman).tell(build.submit(...fresh()));
    assert.deepEqual(
      identified.submissions.map(({ entry }) => entry),
      fresh().map(({ entry }) => entry),
    );
    const intake = start(actors.intake);
    assert.deepEqual(await intake.tell(build.identified(...fresh())), [build.admitted(...fresh())]);
    const next = build.submission(0, 'c', 1);
    assert.deepEqual(await intake.tell(build.settled(...fresh()), build.identified(next)), [
      build.admitted(next),
    ]);
  });

  it('is what the reducer, the witness collector, the completion and the notifier make', async () => {
    const reducer = start(actors.reducer, { tuning: { distilFrom: 1 } });
    const [inclusions] = await reducer.tell(build.proposed(...fresh()));
    const [distilled] = await reducer.tell(build.reduce(inclusions));
    assert.deepEqual(distilled.parcel.body, batch.parcel.body);

    const collector = start(actors.witnessCollector);
    const [{ to, message }] = await collector.tell(batch);
    await collector.tell(...to.map((server) => build.witnessShard(message.bytes, server)));
    assert.deepEqual(collector.emitted('witnessed')[0].witness.root, batch.parcel.root);

    const completion = start(actors.brokerCompletion);
    await completion.tell(build.witnessed(batch));
    const [{ certificate }] = await completion.tell(
      ...[0, 1].map((server) => build.completionShard(batch, server)),
    );
    assert.deepEqual(certificate, build.completed(batch).certificate);

    const [settled, { replies }] = await start(actors.notifier).tell(batch, build.completed(batch));
    assert.deepEqual(settled, build.settled(...fresh()));
    assert.deepEqual({ ...replies[0].reply, from: 0 }, build.complete(batch));
  });

  it('is stored, witnessed, ordered and delivered by a server', async () => {
    const store = start(actors.batchStore);
    await store.tell(build.batch(batch));
    assert.deepEqual(store.emitted('examine'), [build.examine(batch)]);
    const [{ message }] = await start(actors.witness).tell(build.examine(batch));
    assert.deepEqual({ ...message, from: 0 }, build.witnessShard(build.batch(batch).bytes, 0));
    const submitter = start(actors.submitter);
    await submitter.tell(build.order(batch));
    assert.equal(submitter.context.ordering.read(1).payloads.length, 1);

    const deliverer = start(actors.deliverer, { application: tickets() });
    await deliverer.tell(build.ordered(batch));
    const [{ batch: delivered }] = deliverer.emitted('delivered');
    assert.deepEqual(
      Array.from(delivered, ({ message }) => text(message)),
      ['a', 'b', '\x01'],
    );
    assert.equal(deliverer.context.ledger.application.query({}), 3);
  });

  it('signs a client up, and gets it a receipt', async () => {
    const directory = start(actors.clientDirectory, { clients: 0 });
    await directory.tell(build.attempt(), build.assigned());
    assert.deepEqual(directory.emitted('signedUp'), [{ type: 'signedUp', id: 0 }]);

    const broadcaster = start(actors.broadcaster);
    await broadcaster.tell({ type: 'signedUp', id: 0 }, { type: 'broadcast', messages: [Buffer.from('a')] });
    for (const message of [build.attempt(), build.include(batch), build.complete(batch)])
      await broadcaster.tell(message);
    const [submit, reduce] = broadcaster.emitted('send');
    assert.deepEqual(submit.request, build.submit(fresh()[0]).requests[0].request);
    assert.equal(reduce.request.type, 'reduce');
    assert.ok(checkReceipt(broadcaster.context.committee, broadcaster.emitted('receipted')[0].receipt));
  });
});
