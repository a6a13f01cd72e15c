import assert from 'node:assert/strict';
import { finishTask } from '../../actors/runtime/task.js';
import { Downloads } from '../../actors/server/state/downloads.js';
import { inPlace } from '../../actors/verifier/crew.js';
import { hash } from '../../protocol/bytes.js';
import { World } from '../../testing/world/world.js';

describe('Fetching from peers', () => {
  it('does not stay with a source that answers just in time, though the other failed once', async () => {
    const world = new World(1);
    const after = (delayMs, call) => ({ cancel: world.after(delayMs, call) });
    let fetched = 0;
    const wanted = () => Buffer.from(`item ${fetched}`);
    const downloads = new Downloads(
      { after, now: () => world.now() },
      { blame: () => assert.fail('Nobody lied.') },
      (server, digest) => {
        if (server === 0 && world.now() === 0) return;
        world.after(server === 0 ? 1 : 450, () => {
          if (
            finishTask(downloads.receive(server, digest, wanted(), (all) => inPlace.map('digest', all, 0))) &&
            ++fetched < 200
          )
            downloads.want(hash(wanted()), [0, 1]);
        });
      },
    );
    downloads.want(hash(wanted()), [0, 1]);
    assert.ok(await world.runUntil(() => fetched === 200, 5000), `${fetched} were fetched`);
  });
});
