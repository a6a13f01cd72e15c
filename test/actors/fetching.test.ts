import assert from 'node:assert/strict';
import { rationedReads } from '../../actors/server/allowance.js';
import { Downloads } from '../../actors/server/download.js';
import { hash } from '../../protocol/bytes.js';
import { LIMITS } from '../../protocol/limits.js';
import { noMetrics } from '../../protocol/observability.js';
import { World } from '../../testing/world/world.js';

describe('Fetching from peers', () => {
  it('does not stay with a source that answers just in time, though the other failed once', async () => {
    const world = new World(1);
    const after = (delayMs, call) => ({ cancel: world.after(delayMs, call) });
    let fetched = 0;
    const wanted = () => Buffer.from(`item ${fetched}`);
    const downloads = new Downloads(
      { after, now: () => world.now(), metrics: noMetrics },
      (server, digest) => {
        if (server === 0 && world.now() === 0) return;
        world.after(server === 0 ? 1 : 450, () => {
          if (downloads.receive(server, digest, wanted()) && ++fetched < 200)
            downloads.want(hash(wanted()), [0, 1]);
        });
      },
    );
    downloads.want(hash(wanted()), [0, 1]);
    assert.ok(await world.runUntil(() => fetched === 200, 5000), `${fetched} were fetched`);
  });

  it('stops reading for guests at their common allowance, and still reads for a member', () => {
    const [batch, digest] = [Buffer.alloc(LIMITS.batchBytes), Buffer.alloc(32)];
    let [nowMs, readBytes] = [0, 0];
    const read = rationedReads({ now: () => nowMs }, () => ((readBytes += batch.length), batch));
    for (let guest = -1; guest > -100; guest--) read(guest, digest);
    assert.ok(readBytes > 0 && readBytes <= LIMITS.servedBytesPerSecond);
    assert.deepEqual([read(-1, digest), read(2, digest)?.length], [undefined, batch.length]);
    nowMs += 1000;
    assert.equal(read(-1, digest), batch);
  });
});
