import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';
import { succeed } from '../support/cli.js';

describe('bench clients', () => {
  it("gives a row for each load, the cold and streaming figures, and its yardsticks, on a backend of one's own too", async () => {
    const ordering = fileURLToPath(new URL('../../examples/own-backend.js', import.meta.url));
    const flags = ['--ordering', ordering, '--clients', '3', '--seconds', 0.5, '--warm-up', 0, '--json'];
    const { rows, cold, streaming, ...rest } = JSON.parse(await succeed(['bench', 'clients', ...flags]));
    assert.deepEqual(
      [...rows, cold, streaming].map(({ clients }) => clients),
      [3, 1, 1],
    );
    for (const row of [...rows, cold, streaming])
      assert.ok(row.messagesPerSecond > 0 && row.p99Ms >= row.p50Ms && row.serverMicros > 0);
    assert.ok(rest.ed25519VerifiesPerCpuSecond > 0 && rest.blsVerifyMs > 0);
  });
});
