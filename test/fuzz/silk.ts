import assert from 'node:assert/strict';
import { join, relative } from 'node:path';
import { CONTROL } from '../../bench/hosts/messages.js';
import { manifestFormat, parseManifest } from '../../bench/silk/manifest.js';
import { SILK } from '../../bench/silk/messages.js';

const entries = (...paths) => paths.map((path) => ({ path, mode: 0o644, size: 30_000 }));
const manifest = manifestFormat.encode({
  // One flipped bit makes a dot or a slash of most of these characters.
  folders: entries('a', '.,', 'a/,.', '.,/o'),
  files: entries('a/,./n', '.,/o/.n', 'o.', ',.o.,'),
  hashes: Buffer.alloc(64),
});
const [run, receivers] = [Buffer.alloc(16), [{ host: 'a', port: 1 }]];

/** What silk and `bench host` read from other hosts, in the form of `decoders()`. */
export const silkDecoders = {
  "bench host's messages": {
    samples: [
      { type: 'beServer', cluster: '{}', seed: '0'.repeat(64), index: 1, workers: 2 },
      { type: 'offer', window: 8, rate: 1.5 },
      { type: 'timing', latenciesMs: [1, NaN], doneAtMs: [2, 3], elapsedMs: 3 },
    ].map(CONTROL.format.encode),
    decode: CONTROL.format.decode,
  },
  "silk's messages": {
    samples: [
      { type: 'job', run, you: 0, receivers, connections: 4, manifest },
      { type: 'failed', reason: 'é' },
      { type: 'cutOff', from: [1, 2] },
      { type: 'watch', run, you: 1 },
      { type: 'want', chunk: 300 },
      { type: 'have', chunks: [0, 70_000] },
      { type: 'chunk', chunk: 1, bytes: Buffer.alloc(50) },
      { type: 'done' },
    ].map(SILK.format.encode),
    decode(bytes) {
      const message = SILK.format.decode(bytes);
      assert.ok(!message || SILK.format.encode(message).equals(bytes));
      return message;
    },
  },
  "silk's manifests": {
    samples: [manifest],
    decode(bytes) {
      const layout = parseManifest(bytes);
      if (!layout) return undefined;
      const { folders, files } = layout.manifest;
      for (const { path } of [...folders, ...files]) {
        assert.equal(relative('/root', join('/root', path)), path);
        assert.ok(join('/root', path).startsWith('/root/'));
      }
      const pieces = Array.from({ length: layout.chunks }, (_, chunk) => [...layout.pieces(chunk)]).flat();
      assert.equal(
        pieces.reduce((sum, { from, to }) => sum + to - from, 0),
        layout.totalBytes,
      );
      return layout.manifest;
    },
  },
};
