import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';
import { aggregatePublicKeys, PublicKey, SecretKey } from '@chainsafe/blst';
import fc from 'fast-check';
import {
  adviseHugePages,
  KEY_PAGE_ROWS,
  kernelName,
  type KeySum,
  sumKeys,
  sumKeysWithBlst,
} from '../../protocol/key-sum.js';

const root = fileURLToPath(new URL('../../..', import.meta.url));
const require = createRequire(import.meta.url);
const P = 0x1a0111ea397fe69a4b1ba7b6434bacd764774b84f38512bf6730d2a0f6b0f6241eabfffeb153ffffb9feffffffffaaabn;
const toBytes = (value: bigint) => Buffer.from(value.toString(16).padStart(96, '0'), 'hex');
const encode = (key: PublicKey) => Buffer.from(key.toBytes(false));

function negate(key: PublicKey) {
  const bytes = key.toBytes(true);
  bytes[0] ^= 0x20;
  return PublicKey.fromBytes(bytes);
}

/** The first point of the curve from x on. Outside the subgroup, which addition does not mind. */
function pointNear(x: bigint, step: bigint) {
  for (let tries = 0; tries < 64; tries++, x += step) {
    const compressed = toBytes(x);
    compressed[0] |= 0x80;
    try {
      return PublicKey.fromBytes(compressed);
    } catch {
      // Half of all x belong to no point.
    }
  }
  throw new Error('no point found');
}

describe('key sums', () => {
  // Row 0 is infinity; rows 2k - 1 and 2k are opposite. Small multiples of one key come first, so
  // partial sums meet equal and opposite points too. Then come limbs of all zeros or all ones.
  const [MULTIPLES_END, EDGES_END, ROWS] = [9, 41, 401];
  let keys: PublicKey[];
  let pages: Uint8Array[];
  let scratch: string;
  const paths: Record<string, KeySum | undefined> = { blst: sumKeysWithBlst };

  function expected(ids: readonly number[]) {
    const sum = encode(aggregatePublicKeys([keys[0], ...ids.map((id) => keys[id % KEY_PAGE_ROWS])]));
    return sum[0] & 0x40 ? undefined : sum;
  }

  before(async () => {
    const points = [1n, 2n, 3n, 4n].map((k) => SecretKey.fromBytes(toBytes(k).subarray(16)).toPublicKey());
    points.push(pointNear(1n, 1n), pointNear(P - 1n, -1n));
    for (const bits of [52n, 64n, 192n, 208n, 320n, 364n, 380n]) {
      points.push(pointNear(1n << bits, 1n), pointNear((1n << bits) - 1n, -1n));
    }
    while (2 * points.length + 1 < ROWS) {
      points.push(SecretKey.fromKeygen(Buffer.alloc(32, points.length)).toPublicKey());
    }
    const infinity = aggregatePublicKeys([points[0], negate(points[0])]);
    keys = [infinity, ...points.flatMap((key) => [key, negate(key)])];
    const rows = Buffer.concat(keys.map(encode));
    const shared = Buffer.from(new SharedArrayBuffer(rows.length));
    adviseHugePages(shared);
    shared.set(rows);
    const unaligned = Buffer.concat([Buffer.alloc(1), rows]).subarray(1);
    pages = [shared, unaligned, new Uint8Array(rows)];

    scratch = mkdtempSync(join(tmpdir(), 'chopchop-key-sum-'));
    const sanitized = process.env.SANITIZED_KERNELS;
    if (!sanitized) {
      const { compileKernel } = await import(
        new URL('../../../scripts/compile-kernel.js', import.meta.url).href
      );
      compileKernel(join(scratch, 'emulated.node'), 'emulated', ['-O1']);
    }
    const native = require(sanitized ? join(sanitized, 'native.node') : join(root, 'build/key-sum.node'));
    const emulated = require(join(sanitized ?? scratch, 'emulated.node'));
    assert.ok(emulated.ifma, 'the emulated IFMA path passes its self-test');
    native.adviseHugePages(new Uint8Array(10 << 20));
    paths.portable = native.portable;
    paths.ifma = native.ifma;
    paths['plain C'] = emulated.portable;
    paths['emulated ifma'] = emulated.ifma;
  });

  after(() => rmSync(scratch, { recursive: true, force: true }));

  for (const name of ['portable', 'plain C', 'ifma', 'emulated ifma', 'blst']) {
    describe(`${name} path`, () => {
      const sum = (ids: readonly number[], table = pages) => paths[name]!(table, Uint32Array.from(ids));
      const check = (ids: readonly number[]) => assert.deepEqual(sum(ids), expected(ids));
      const ids = (length: number, below: number) =>
        fc.sample(fc.noBias(fc.nat(below - 1)), { numRuns: length, seed: length + below });

      before(function () {
        const cpu = existsSync('/proc/cpuinfo') ? readFileSync('/proc/cpuinfo', 'utf8') : '';
        if (name === 'ifma' && !paths.ifma && !cpu.includes('avx512ifma')) this.skip();
      });

      it('agrees with blst on ordinary, degenerate and extreme keys, over several pages', () => {
        for (const below of [3, MULTIPLES_END, EDGES_END, ROWS]) {
          const id = fc.tuple(fc.nat(2), fc.nat(below - 1)).map(([page, row]) => page * KEY_PAGE_ROWS + row);
          const lists = fc.array(id, { maxLength: 150, size: 'max' });
          fc.assert(fc.property(lists, check), { seed: below, numRuns: 40 });
        }
      });

      it('sums no key, each key alone, and each pair of special keys', () => {
        check([]);
        for (let a = 0; a < EDGES_END; a++) {
          check([a]);
          for (let b = a; b < EDGES_END; b++) check([a, b]);
        }
      });

      it('doubles and cancels at every level', () => {
        for (let half = 1; half <= 2048; half *= 2) {
          const list = ids(half, ROWS - 1).map((id) => id + 1);
          const opposites = list.map((id) => (id % 2 ? id + 1 : id - 1));
          check(Array(2 * half).fill(ROWS - 1));
          assert.equal(sum([...list, ...opposites]), undefined);
          assert.equal(sum(list.flatMap((id, i) => [id, opposites[i]])), undefined);
        }
      });

      it('sums lists that end around the edge of a block, and a full batch', () => {
        for (const length of [1023, 1024, 1025, 2049]) check(ids(length, MULTIPLES_END));
        if (name === 'portable' || name === 'ifma') check(ids(65_536, ROWS));
        else check(ids(5001, ROWS));
      });

      it('refuses an id outside the pages', () => {
        for (const id of [
          ROWS,
          KEY_PAGE_ROWS - 1,
          2 * KEY_PAGE_ROWS + ROWS,
          3 * KEY_PAGE_ROWS,
          2 ** 32 - 1,
        ]) {
          assert.throws(() => sum([1, id]), new RangeError(`Id ${id} is outside the key table.`));
        }
        for (const table of [[], Array(1), [new Uint8Array(0)], [pages[0].subarray(0, 95)]]) {
          assert.throws(() => sum([0], table), RangeError);
        }
      });

      it('refuses blank rows, which would cancel', () => {
        const table = [Buffer.concat([pages[0], Buffer.alloc(96)])];
        for (const list of [[], ids(64, ROWS)])
          assert.throws(() => sum([...list, ROWS, ROWS], table), /blank row/);
      });

      if (name === 'blst') return;

      it('refuses arguments of the wrong type', () => {
        const call = paths[name] as (...args: unknown[]) => unknown;
        for (const args of [[], [pages], [pages, [1]], [pages, Uint8Array.of(1)], [{}, Uint32Array.of(1)]]) {
          assert.throws(() => call(...args), TypeError);
        }
      });
    });
  }

  it('picks a native kernel, in a worker thread too, which reads the shared page', async () => {
    assert.equal(kernelName(), paths.ifma ? 'ifma' : 'portable');
    const ids = Uint32Array.of(1, 50, 99);
    assert.deepEqual(sumKeys(pages, ids), expected([...ids]));
    const worker = new Worker(
      `const { parentPort, workerData: { url, pages, ids } } = require('node:worker_threads');
       import(url).then((m) => parentPort.postMessage([m.kernelName(), m.sumKeys(pages, ids).toString('hex')]));`,
      { eval: true, workerData: { url: import.meta.resolve('../../protocol/key-sum.js'), pages, ids } },
    );
    const [answer] = await once(worker, 'message');
    assert.deepEqual(answer, [kernelName(), expected([...ids])?.toString('hex')]);
  });

  it('installs without a compiler, then runs on blst and says so once', () => {
    const copy = join(scratch, 'package');
    for (const part of ['package.json', 'kernel', 'scripts', 'dist/protocol']) {
      cpSync(join(root, part), join(copy, part), { recursive: true });
    }
    symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'));
    const env = { ...process.env, CC: join(copy, 'no-such-compiler') };
    const run = (file: string) => spawnSync(process.execPath, [file], { cwd: copy, env, encoding: 'utf8' });

    const install = run('scripts/build-kernel.js');
    assert.equal(install.status, 0);
    assert.match(install.stderr, /^chopchop: the native kernel was not built.*\n$/);

    writeFileSync(
      join(copy, 'use.js'),
      `import { isMainThread, Worker } from 'node:worker_threads';
       import { kernelName, sumKeys } from './dist/protocol/key-sum.js';
       const page = Buffer.from('${encode(keys[1]).toString('hex')}', 'hex');
       console.log(kernelName(), sumKeys([page], Uint32Array.of(0, 0)).toString('hex'));
       if (isMainThread) new Worker(new URL(import.meta.url));`,
    );
    const use = run('use.js');
    assert.equal(use.stdout, `blst ${encode(keys[3]).toString('hex')}\n`.repeat(2));
    assert.match(use.stderr, /^chopchop: summing keys with blst.*\n$/);
  });
});
