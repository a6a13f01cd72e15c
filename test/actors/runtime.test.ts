import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';
import { firstValueFrom, lastValueFrom, take, toArray } from 'rxjs';
import { connect, Runtime, Tracer, wrap } from '../../actors/index.js';
import { World } from '../../testing/world/world.js';

const echo = (name, more = {}) => ({
  name,
  start: (self) => ({ say: (message) => self.emit(message) }),
  ...more,
});

describe('The actor runtime', () => {
  it('passes messages on in order, through an interceptor', async () => {
    const runtime = new Runtime('node');
    const twice = wrap(echo('second'), { incoming: (message, pass) => [message, message].forEach(pass) });
    const [first, second] = [runtime.spawn(echo('first')), runtime.spawn(twice)];
    connect(first.emits('say'), second);
    for (const n of [1, 2]) first.tell({ type: 'say', n });
    const heard = await firstValueFrom(second.emits('say').pipe(take(4), toArray()));
    assert.deepEqual(
      heard.map(({ n }) => n),
      [1, 1, 2, 2],
    );
    runtime.stop();
    assert.equal(await runtime.ended, undefined);
  });

  it("drops a sender's excess and keeps everybody else's messages", async () => {
    const runtime = new Runtime('node');
    const actor = runtime.spawn(echo('echo', { capacityPerSender: 2 }));
    for (const from of [1, 1, 1, -5, -6, -7, 2]) actor.tell({ type: 'say', from });
    const heard = await firstValueFrom(actor.emits('say').pipe(take(5), toArray()));
    assert.deepEqual(
      heard.map(({ from }) => from),
      [1, 1, -5, -6, 2],
    );
    runtime.stop();
  });

  it("counts what a sender makes an actor wait for against that sender's share", async () => {
    const runtime = new Runtime('node');
    let [taken, finish] = [0, undefined];
    const disk = new Promise((resolve) => (finish = resolve));
    const actor = runtime.spawn({
      name: 'waiter',
      capacity: 4,
      capacityPerSender: 8,
      start: (self) => ({ ask: () => (taken++, self.when(disk, () => self.emit({ type: 'answer' }))) }),
    });
    for (let turn = 0; turn < 50; turn++) {
      actor.tell({ type: 'ask', from: 1 });
      await setImmediate();
    }
    assert.equal(taken, 8);
    finish();
    assert.equal((await firstValueFrom(actor.emits('answer').pipe(take(8), toArray()))).length, 8);
    runtime.stop();
    assert.equal(await runtime.ended, undefined);
  });

  it('ends the node when a message that must not be lost finds no room', async () => {
    const runtime = new Runtime('node');
    const actor = runtime.spawn(echo('small', { capacity: 3 }));
    for (let i = 0; i < 3; i++) actor.tell({ type: 'say' });
    assert.match((await runtime.ended).message, /mailbox of small overflowed/);
  });

  for (const [how, fail] of Object.entries({
    throws: () => assert.fail('boom'),
    'waits for a rejection': (self) => self.when(Promise.reject(new Error('boom')), () => {}),
  })) {
    it(`ends the whole node when an actor ${how}`, async () => {
      const runtime = new Runtime('node');
      const sibling = lastValueFrom(runtime.spawn(echo('sibling')).emits('say').pipe(toArray()));
      runtime.spawn({ name: 'faulty', start: (self) => ({ go: () => fail(self) }) }).tell({ type: 'go' });
      assert.equal((await runtime.ended).message, 'boom');
      assert.deepEqual(await sibling, []);
    });
  }

  it('runs timers on the injected clock, honours a late cancel, and traces causes', async () => {
    const world = new World(1, new Tracer());
    const events = [];
    world.tracer.trace$.subscribe((event) => events.push(event));
    const runtime = new Runtime('node', world.environment('node'));
    const start = (self) => {
      self.after(500, () => (late.cancel(), self.emit({ type: 'rang' })));
      const late = self.after(500, () => self.emit({ type: 'cancelled' }));
      return {};
    };
    runtime.spawn({ name: 'alarm', start });
    await world.runFor(1000);
    const emitted = events.filter(({ kind }) => kind === 'emitted');
    assert.deepEqual(
      emitted.map(({ timeMs, message }) => [timeMs, message.type]),
      [[500, 'rang']],
    );
    assert.equal(events[events[emitted[0].cause].cause], events[0]);
    runtime.stop();
  });
});
