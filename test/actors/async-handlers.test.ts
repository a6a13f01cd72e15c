import assert from 'node:assert/strict';
import { wrap } from '../../actors/runtime/actor.js';
import { Runtime } from '../../actors/runtime/runtime.js';

describe('An async function in an actor ends the node with its cause', () => {
  const cause = new Error('the cause');
  async function reject() {
    await null;
    throw cause;
  }
  const actor = (go) => ({ name: 'actor', start: (self) => ({ go: () => go(self) }) });
  const emitting = actor((self) => self.emit({ type: 'out' }));
  function ending(behaviour) {
    const runtime = new Runtime('node');
    runtime.spawn(behaviour).tell({ type: 'go' });
    return runtime.ended;
  }

  for (const [where, behaviour] of Object.entries({
    'a handler': actor(reject),
    'a timer': actor((self) => void self.after(0, reject)),
    'a periodic timer': actor((self) => void self.every(1, reject)),
    'deferred work': actor((self) => self.defer(reject)),
    'the callback of a promise': actor((self) => self.when(Promise.resolve(), reject)),
    'a wrapped handler': wrap(actor(reject), { incoming: (message, pass) => void pass(message) }),
    'an incoming hook': wrap(emitting, { incoming: reject }),
    'an outgoing hook': wrap(emitting, { outgoing: reject }),
  })) {
    it(`as ${where}`, async () => assert.equal(await ending(behaviour), cause));
  }

  it('and is refused as a start', async () => {
    assert.match(
      (await ending({ name: 'actor', start: reject })).message,
      /start of actor must not be async/,
    );
  });
});
