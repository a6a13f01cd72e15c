import assert from 'node:assert/strict';
import { sha256 } from '@noble/hashes/sha2.js';
import fc from 'fast-check';
import { cellsOf } from '../../actors/server/support/batch-outcomes.js';
import { newCluster } from '../../nodes/new-cluster.js';
import { decodeBatch, encodeBatch } from '../../protocol/batch.js';
import { EMPTY, hash, hex } from '../../protocol/bytes.js';
import { array, bytes, codec, record, uint } from '../../protocol/codec.js';
import { Committee, ShardCollector } from '../../protocol/committee.js';
import { realCrypto } from '../../protocol/crypto.js';
import { deliveredBatch } from '../../protocol/delivered-batch.js';
import { packEntry, toColumns } from '../../protocol/entry.js';
import { decodeIds, encodeIds } from '../../protocol/id-column.js';
import { leafOf, leavesOf } from '../../protocol/leaves.js';
import { clusterIdOf } from '../../protocol/membership.js';
import { MerkleTree, rootFromProof, rootInPlace } from '../../protocol/merkle.js';
import { OutcomeTree } from '../../protocol/outcomes.js';
import { checkReceipt, makeReceipt } from '../../protocol/receipt.js';
import { completionStatement, witnessStatement } from '../../protocol/statements.js';
import { verifyWitness } from '../../protocol/witness.js';

const check = (...args) => fc.assert(fc.property(...args), { seed: 1 });
const sortedIds = (max) =>
  fc
    .uniqueArray(fc.integer({ min: 0, max }), { minLength: 1, maxLength: 200, size: 'max' })
    .map((ids) => Uint32Array.from(ids).sort());

describe('The codec', () => {
  it('keeps the input that poisons avsc away from it', () => {
    const format = codec(bytes(1000));
    assert.equal(format.decode(Buffer.concat([Buffer.alloc(150, 0x80), Buffer.of(0)])), undefined);
    assert.equal(format.decode(format.encode(Buffer.from('still fine'))).toString(), 'still fine');
  });

  it('decodes long fields in place, and the fields around them as ever', () => {
    const format = codec(
      record({ a: uint(), b: bytes(2 ** 20), c: bytes(10), d: bytes(2 ** 20), e: uint() }),
    );
    const value = { a: 1, b: Buffer.alloc(200_000, 1), c: Buffer.of(2), d: Buffer.alloc(2 ** 20, 3), e: 4 };
    const encoded = format.encode(value);
    assert.deepEqual({ ...format.decode(encoded) }, value);
    assert.equal(format.decode(encoded).b.buffer, encoded.buffer);
    assert.equal(format.decode(encoded.subarray(0, -1)), undefined);
  });

  it('refuses counts, ranges and spellings that avsc would take', () => {
    const format = codec(array(uint(100), 2));
    assert.deepEqual(format.decode(Buffer.of(2, 6, 0)), [3]);
    for (const input of [
      [6, 2, 2, 2, 0],
      [2, 0xca, 1, 0],
      [2, 1, 0],
      [2, 0x86, 0, 0],
      [2, 6, 2, 6, 0],
      [2, 6, 0, 0],
      [2, 6],
    ]) {
      assert.equal(format.decode(Buffer.from(input)), undefined);
    }
  });
});

describe('Batches', () => {
  it('codes any increasing ids, and no others', () => {
    check(fc.oneof(sortedIds(300), sortedIds(2 ** 20), sortedIds(2 ** 32 - 1)), (ids) =>
      assert.deepEqual(decodeIds(encodeIds(ids), ids.length), ids),
    );
    assert.equal(decodeIds(encodeIds(Uint32Array.of(5, 900, 900)), 3), undefined);
    assert.equal(decodeIds(encodeIds(Uint32Array.of(5, 900)), 3), undefined);
  });

  it('carries messages and bursts of any size, and leaves out the skipped', () => {
    const burst = fc.array(fc.uint8Array({ maxLength: 150, size: 'max' }), { minLength: 1, maxLength: 3 });
    check(fc.array(fc.tuple(burst, fc.boolean()), { minLength: 1 }), (rows) => {
      const list = rows.map(([messages, parity]) => packEntry(parity, messages));
      const entries = toColumns(Uint32Array.from(rows.keys()), list);
      const decoded = decodeBatch(
        encodeBatch({ entries, sequence: 1, multiSignature: Buffer.alloc(96), stragglers: EMPTY }),
      );
      const delivered = Array.from(
        deliveredBatch(1, decoded.entries, Buffer.of(2)),
        ({ client, message }) => [client, hex(message)],
      );
      assert.deepEqual(
        delivered,
        rows.flatMap(([messages], id) => (id === 1 ? [] : messages.map((message) => [id, hex(message)]))),
      );
      assert.equal(
        hex(new Uint8Array(leavesOf(decoded.entries).buffer)),
        list.map((entry, id) => hex(leafOf(id, entry))).join(''),
      );
    });
  });

  it('gives different entries different leaves, even if they differ only in padding or flags', () => {
    const leaves = [0, 1, 26, 27, 28, 32, 33, 64, 65, 65_540].flatMap((length) =>
      [0, 1, 2, 3].map((flags) =>
        hex(leafOf(7, { parity: flags % 2 === 1, burst: flags > 1, payload: Buffer.alloc(length) })),
      ),
    );
    assert.equal(new Set(leaves).size, leaves.length);
  });
});

describe('Merkle trees', () => {
  const fold = (level) =>
    level.length === 1
      ? level[0]
      : fold(
          Array.from({ length: Math.ceil(level.length / 2) }, (_, i) =>
            sha256(Buffer.concat([level[2 * i], level[2 * i + 1] ?? Buffer.alloc(32)])),
          ),
        );

  it('agrees with a plain tree, and proves each leaf only in its place', () => {
    for (const count of [1, 2, 3, 5, 32, 67]) {
      const leaves = Array.from({ length: count }, (_, i) => hash(Buffer.of(i)));
      const tree = new MerkleTree(Buffer.concat(leaves));
      assert.deepEqual(rootInPlace(Buffer.concat(leaves), Buffer.concat(leaves).fill(7)), tree.root);
      assert.equal(hex(tree.root), hex(sha256(Buffer.concat([fold(leaves), Buffer.of(count, 0, 0, 0)]))));
      leaves.forEach((leaf, index) => {
        assert.deepEqual(rootFromProof(leaf, { count, index, path: tree.path(index) }), tree.root);
        assert.notDeepEqual(
          rootFromProof(leaf, { count, index: index ^ 1, path: tree.path(index) }),
          tree.root,
        );
      });
    }
  });

  it('lets no inner node pass for a leaf', () => {
    const leaves = [0, 1, 2, 3].map((i) => hash(Buffer.of(i)));
    const [tree, inner] = [new MerkleTree(Buffer.concat(leaves)), hash(leaves[0], leaves[1])];
    for (const count of [2, 4])
      assert.notDeepEqual(
        rootFromProof(inner, { count, index: 0, path: tree.path(0).subarray(32) }),
        tree.root,
      );
  });
});

describe('Receipts', () => {
  const servers = [0, 1, 2, 3].map((i) => realCrypto.signer(hash(Buffer.of(i))));
  const committee = new Committee(hash(), servers, realCrypto);
  const entries = Array.from({ length: 600 }, (_, i) =>
    packEntry(true, [Buffer.from('a'), Buffer.from(`${i}`)]),
  );
  const tree = new MerkleTree(Buffer.concat(entries.map((entry, id) => leafOf(id, entry))));
  const runs = [
    { end: 300, fate: 'delivered', sequence: 4 },
    { end: 301, fate: 'refused', sequence: 0 },
    { end: 600, fate: 'delivered', sequence: 4 },
  ];
  const outcomes = new OutcomeTree({ runs, ...cellsOf([], 600) });
  function receiptOf(index, signers = 2) {
    const signed = completionStatement(committee.clusterId, {
      height: 9,
      root: tree.root,
      refusals: outcomes.commitment,
    });
    const shards = new ShardCollector(committee, signed, signers);
    const certificate = servers
      .slice(0, signers)
      .map((server, i) => shards.add(i, server.multiSign(signed)))
      .at(-1);
    return makeReceipt(index, 9, entries[index], {
      count: 600,
      index,
      path: tree.path(index),
      ...outcomes.path(index),
      certificate,
    });
  }

  it('holds for a delivered entry, and neither for a refused one nor with f signers', () => {
    assert.deepEqual(
      [receiptOf(299), receiptOf(599), receiptOf(300), receiptOf(299, 1)].map((r) =>
        checkReceipt(committee, r),
      ),
      [true, true, false, false],
    );
  });

  it('fails if any field or any byte of the proof changes', () => {
    const receipt = receiptOf(301);
    const [first, second] = receipt.messages;
    const changes = [
      { client: 302 },
      { client: 301 + 2 ** 32 },
      { client: '301' },
      { height: 8 },
      { height: 9.5 },
      { messages: [] },
      { messages: [first] },
      { messages: [second, first] },
      { messages: [entries[301].payload] },
      { proof: undefined },
    ];
    for (const at of receipt.proof.keys())
      changes.push({ proof: receipt.proof.map((byte, i) => (i === at ? byte ^ 2 : byte)) });
    for (const change of changes) assert.equal(checkReceipt(committee, { ...receipt, ...change }), false);
    assert.equal(checkReceipt(new Committee(hash(Buffer.of(1)), servers, realCrypto), receipt), false);
  });
});

describe("A cluster's id", () => {
  it('2: covers keys and parameters, and neither addresses nor brokers', () => {
    const at = (port) => ({ host: '127.0.0.1', port });
    const { membership } = newCluster(
      { servers: [1, 2, 3, 4].map(at), brokers: [at(5)] },
      { appSettings: { a: 1, b: 2 } },
    );
    const isSame = (change) => clusterIdOf({ ...membership, ...change }).equals(clusterIdOf(membership));
    const moved = membership.servers.map((server) => ({ ...server, address: at(9) }));
    assert.ok([{ servers: moved }, { brokers: [] }, { appSettings: { b: 2, a: 1 } }].every(isSame));
    assert.ok(
      ![
        { servers: moved.toReversed() },
        { ordering: 'hotstuff' },
        { app: 'payments' },
        { appSettings: {} },
        { checkpointBytes: 5 },
      ].some(isSame),
    );
  });
});

describe('A witness', () => {
  it('takes f+1 distinct servers that signed this very batch', () => {
    const signers = [0, 1, 2, 3].map((i) => realCrypto.signer(Buffer.alloc(32, i)));
    const committee = new Committee(hash(), signers, realCrypto);
    const batch = { kind: 'messages', digest: hash(), root: hash(), expiry: 9 };
    const by = (signer, server = signer) => ({
      server,
      signature: signers[signer].sign(witnessStatement(committee.clusterId, batch)),
    });
    const holds = (shards, changes = {}) => verifyWitness(committee, { ...batch, shards, ...changes });
    assert.ok(holds([by(3), by(1)]));
    for (const shards of [[by(3)], [by(3), by(3)], [by(3), by(1, 2)], [by(3), by(1, 4)]])
      assert.ok(!holds(shards));
    for (const changes of [{ expiry: 10 }, { kind: 'signUps' }, { root: Buffer.alloc(32) }])
      assert.ok(!holds([by(3), by(1)], changes));
  });
});
