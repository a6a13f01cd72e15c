// The kernel's loops against the JavaScript ones: servers that differed here would fork.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { setEnvironmentData } from 'node:worker_threads';
import fc from 'fast-check';
import { packStragglers } from '../../protocol/batch.js';
import { columnCalls } from '../../protocol/column-calls.js';
import { toColumns } from '../../protocol/entry.js';
import { decodeIds, decodeIdsPlainly, encodeIds } from '../../protocol/id-column.js';
import { fillLeaves, LEAF_WORDS, leavesOf } from '../../protocol/leaves.js';
import { hashPairs } from '../../protocol/merkle.js';
import { HEAD_WORDS, sift, TAIL_WORDS } from '../../protocol/sift.js';
import { Random } from '../../testing/world/random.js';

// scripts/check-kernel.js sets this.
if (process.env.SANITIZED_KERNELS) {
  const file = join(process.env.SANITIZED_KERNELS, 'native.node');
  setEnvironmentData(`kernel of ${import.meta.resolve('../../protocol/kernel.js')}`, { file });
}

const forSeeds = (numRuns, check) =>
  fc.assert(
    fc.property(fc.noBias(fc.nat()), (seed) => void check(new Random(seed))),
    { seed: 1, numRuns },
  );
const whole = (random, least, most) => Math.floor(random.between(least, most));
/** In memory of its own, so that a sanitizer sees a step past its end. */
const exact = (bytes) => Buffer.from(new Uint8Array(bytes).buffer);

function someIds(random, count, widestGap, first = 0) {
  let id = first - 1;
  return Uint32Array.from({ length: count }, () => (id += whole(random, 1, widestGap)));
}

function someEntries(random, ids, lengths, burstChance, payloadOf = (length) => random.bytes(length)) {
  const entries = Array.from(ids, () => ({
    parity: random.chance(0.5),
    burst: random.chance(burstChance),
    payload: payloadOf(random.pick(lengths)),
  }));
  const columns = toColumns(ids, entries);
  return { ...columns, payloads: exact(columns.payloads), parities: exact(columns.parities) };
}

describe("The kernel's path through columns", () => {
  let kernel;
  before(function () {
    if (process.platform !== 'linux') this.skip();
    assert.ok((kernel = columnCalls(Infinity)));
  });

  it('decodes the same ids, and refuses the same damaged columns', () => {
    const verdicts = new Set();
    forSeeds(300, (random) => {
      const count = whole(random, 64, 200);
      const ids = someIds(random, count, random.pick([1, 3, 1000, 2 ** 24]));
      if (random.chance(0.3)) ids[count - 1] = 2 ** 32 - 1;
      const column = encodeIds(ids);
      assert.deepEqual(decodeIds(exact(column), count), ids);
      const flipped = (at) => column.map((byte, i) => (i === at ? byte ^ (1 << whole(random, 0, 7)) : byte));
      const gap = Buffer.alloc(whole(random, 1, 40));
      for (const damaged of [
        column,
        flipped(0),
        flipped(whole(random, 0, column.length - 1)),
        flipped(column.length - 1),
        column.subarray(0, whole(random, 0, column.length)),
        Buffer.concat([column, gap]),
        Buffer.concat([column, gap, Buffer.of(1)]),
        Buffer.concat([column.subarray(0, -1), gap, column.subarray(-1)]),
      ].map(exact)) {
        for (const claimed of [count - 1, count, count + 1]) {
          const expected = decodeIdsPlainly(damaged, claimed);
          assert.deepEqual(decodeIds(damaged, claimed), expected);
          verdicts.add(!expected);
        }
      }
    });
    assert.equal(verdicts.size, 2);
  });

  it('fills the same leaves, whatever the room held before', () => {
    forSeeds(100, (random) => {
      const ids = someIds(random, whole(random, 64, 150), 2 ** 24);
      const lengths = random.pick([[0], [8], [0, 1, 7, 8, 9, 26, 27], [8, 8, 8, 27, 28, 300]]);
      const entries = someEntries(random, ids, lengths, random.pick([0, 0.3]));
      const room = () => new Int32Array(ids.length * LEAF_WORDS);
      assert.deepEqual(leavesOf(entries, room().fill(-1)), fillLeaves(entries, room()));
    });
  });

  it('hashes pairs as SHA-256 does, at any alignment, and writes nothing more', () => {
    forSeeds(30, (random) => {
      const [count, shift] = [whole(random, 60, 130), whole(random, 0, 8)];
      const pairs = exact(random.bytes(shift + 64 * count)).subarray(shift);
      const hashes = Buffer.alloc(shift + 32 * count + 1, 7).subarray(shift);
      hashPairs(pairs, hashes);
      const hashOf = (_, i) =>
        createHash('sha256')
          .update(pairs.subarray(64 * i, 64 * i + 64))
          .digest();
      assert.deepEqual(hashes, Buffer.concat([...Array.from({ length: count }, hashOf), Buffer.of(7)]));
    });
  });

  it('sifts to the same fates and the same table', () => {
    const ROWS = 600;
    const fates = new Set();
    forSeeds(80, (random) => {
      let sequence = random.pick([0, 2 ** 31 - 3, 2 ** 32 - 3, 2 ** 48 - 5]);
      const batches = Array.from({ length: 6 }, () => {
        const ids = someIds(random, whole(random, 64, 200), random.pick([1, 3]));
        const lengths = random.pick([[8], [8], [0, 1, 7, 8], [8, 8, 8, 8, 9, 40]]);
        const payloadOf = random.pick([(length) => Buffer.alloc(length), undefined, undefined]);
        const index = whole(random, 0, ids.length - 1);
        const stragglers = random.chance(0.3) ? [{ index, sequence, signature: Buffer.alloc(64) }] : [];
        sequence = Math.min(2 ** 48 - 1, Math.max(0, sequence + random.pick([-1, 0, 1, 1, 2])));
        const entries = someEntries(random, ids, lengths, random.pick([0, 0, 0, 0.1]), payloadOf);
        return { entries, sequence, multiSignature: null, stragglers: packStragglers(stragglers) };
      });
      // A bitmap of bursts, even one of zeros, keeps a batch from the kernel.
      const plain = batches.map(({ entries, ...rest }) => ({
        ...rest,
        entries: { ...entries, bursts: Buffer.concat([entries.bursts], entries.parities.length) },
      }));
      const [byKernel, byScript] = [batches, plain].map((batches) => {
        const [heads, tails] = [HEAD_WORDS, TAIL_WORDS].map((words) => [Buffer.alloc(ROWS * words * 4)]);
        return { runs: sift({ heads, tails, batches, firstId: 0, endId: ROWS }), heads, tails };
      });
      assert.deepEqual(byKernel, byScript);
      for (const { fate } of byKernel.runs.flat()) fates.add(fate);
    });
    assert.deepEqual([...fates].sort(), ['delivered', 'refused', 'repeat']);
  });

  it('refuses arguments of the wrong type, and columns that are too short', () => {
    const bytes = (length) => new Uint8Array(length);
    const [ids, offsets] = [Uint32Array.of(0, 1), Uint32Array.of(0, 8, 16)];
    const good = {
      decodeIds: [encodeIds(ids), new Uint32Array(2)],
      fillShortLeaves: [ids, bytes(1), bytes(0), offsets, bytes(16), new Int32Array(16)],
      admitPlainEntries: [bytes(32), ids, bytes(1), offsets, bytes(16), Float64Array.of(0, 2, 0)],
    };
    const call = (name, changes = {}) => kernel[name](...Object.assign(structuredClone(good[name]), changes));
    assert.deepEqual(
      Object.keys(good).map((name) => call(name)),
      [true, true, 2],
    );
    for (const [name, { length }] of Object.entries(good))
      for (let at = 0; at < length; at++)
        for (const wrong of [undefined, 1, [], new Uint16Array(64)])
          assert.throws(() => call(name, { [at]: wrong }), TypeError);

    const backwards = Uint32Array.of(8, 0, 8);
    for (const change of [
      { 1: bytes(0) },
      { 3: ids },
      { 3: backwards },
      { 4: bytes(15) },
      { 5: new Int32Array(15) },
    ])
      assert.equal(call('fillShortLeaves', change), false);
    for (const range of [
      [0, 3, 0],
      [-1, 2, 0],
      [2, 1, 0],
      [0, NaN, 0],
      [0, 2, -1],
      [0, 2, 2 ** 48],
      [0, 2],
    ])
      assert.throws(() => call('admitPlainEntries', { 5: Float64Array.from(range) }), RangeError);
    for (const change of [{ 2: bytes(0) }, { 3: ids }])
      assert.throws(() => call('admitPlainEntries', change), RangeError);
    const stops = [{ 0: bytes(31) }, { 4: bytes(15) }, { 3: backwards }];
    assert.deepEqual(
      stops.map((change) => call('admitPlainEntries', change)),
      [1, 1, 0],
    );
    assert.equal(kernel.hashSomePairs(bytes(1024), bytes(511)), 0);
  });
});
