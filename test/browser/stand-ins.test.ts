// What a page runs in place of native code must give and take exactly the same.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { ED25519_TORSION_SUBGROUP, ed25519 } from '@noble/curves/ed25519.js';
import { bytesToNumberLE, numberToBytesLE } from '@noble/curves/utils.js';
import avsc from 'avsc';
import fc from 'fast-check';
import avro from '../../browser/stand-ins/avro.js';
import * as forBrowsers from '../../browser/stand-ins/crypto.js';
import * as exchangeForBrowsers from '../../browser/stand-ins/key-exchange.js';
import * as shapes from '../../protocol/codec.js';
import * as native from '../../protocol/crypto.js';
import { Random } from '../../testing/world/random.js';
import * as exchange from '../../transport/websocket/key-exchange.js';
import { mutate } from '../fuzz/decoders.js';

const [ours, theirs] = [forBrowsers.realCrypto, native.realCrypto];
const statement = Buffer.from('a statement');

describe("A browser's signatures", () => {
  const random = new Random('stand-ins');
  const signers = [0, 1, 2].map(() => theirs.signer(random.bytes(32)));

  it('are those of blst and libsodium, byte for byte', () => {
    for (const seed of [Buffer.alloc(32), random.bytes(32), random.bytes(32)]) {
      const made = ({ signingKey, multiKey, sign, multiSign }) => [
        signingKey,
        multiKey,
        sign(statement),
        multiSign(statement),
      ];
      assert.deepEqual(made(ours.signer(seed)), made(theirs.signer(seed)));
    }
    const [keys, rows] = [[Buffer.concat(signers.map(({ multiKey }) => multiKey))], Uint32Array.of(0, 2)];
    assert.deepEqual(ours.sumKeys(keys, rows), theirs.sumKeys(keys, rows));
    const shares = signers.map((signer) => signer.multiSign(statement));
    assert.deepEqual(ours.aggregate(shares), theirs.aggregate(shares));
  });

  it('are checked as those check them, whatever the bytes', () => {
    const [{ signingKey, multiKey, sign, multiSign }] = signers;
    const infinity = (length) => Buffer.concat([Buffer.of(0xc0)], length);
    for (const [check, parts, rounds] of [
      ['verify', [signingKey, statement, sign(statement)], 150],
      ['multiVerify', [multiKey, statement, theirs.aggregate([multiSign(statement)])], 40],
    ]) {
      assert.ok(ours[check](...parts));
      for (let i = 0; i < rounds; i++) {
        const altered = parts.with(2 * (i % 2), mutate(random, [parts[2 * (i % 2)]]));
        assert.equal(ours[check](...altered), theirs[check](...altered));
      }
    }
    assert.equal(ours.multiVerify(infinity(48), statement, infinity(96)), false);
    // Each flag of the first byte, which the two libraries read in their own ways.
    for (const signature of [multiSign(statement), theirs.aggregate([multiSign(statement)])]) {
      for (let flags = 0; flags < 8; flags++) {
        const flagged = Buffer.from(signature.with(0, (signature[0] & 0x1f) | (flags << 5)));
        assert.equal(
          ours.multiVerify(multiKey, statement, flagged),
          theirs.multiVerify(multiKey, statement, flagged),
        );
      }
    }
  });

  it('follow libsodium where Ed25519 libraries differ: on points with torsion, and on large scalars', () => {
    const { Point } = ed25519;
    const { ORDER } = Point.Fn;
    const torsion = ED25519_TORSION_SUBGROUP.map((hex) => Point.fromHex(hex));
    const verdicts = new Set();
    for (const [secret, nonce] of [
      [7n, 11n],
      [0n, 11n],
      [7n, 0n],
    ]) {
      for (const [i, ofKey] of torsion.entries()) {
        for (const ofNonce of [torsion[0], torsion[(3 * i + 1) % 8]]) {
          const [key, point] = [
            [secret, ofKey],
            [nonce, ofNonce],
          ].map(([scalar, added]) => Buffer.from(Point.BASE.multiplyUnsafe(scalar).add(added).toBytes()));
          const challenge = bytesToNumberLE(
            createHash('sha512')
              .update(Buffer.concat([point, key, statement]))
              .digest(),
          );
          for (const excess of [0n, ORDER]) {
            const scalar = ((nonce + challenge * secret) % ORDER) + excess;
            const parts = [key, statement, Buffer.concat([point, numberToBytesLE(scalar, 32)])];
            verdicts.add(theirs.verify(...parts));
            assert.equal(ours.verify(...parts), theirs.verify(...parts), `${[secret, nonce, i, excess]}`);
          }
        }
      }
    }
    assert.equal(verdicts.size, 2);
  });

  it('come with the same key exchange', () => {
    const secret = random.bytes(32);
    assert.deepEqual(exchangeForBrowsers.exchangeKeyOf(secret), exchange.exchangeKeyOf(secret));
    for (const peerKey of [
      random.bytes(32),
      random.bytes(32),
      Buffer.alloc(32),
      Buffer.concat([Buffer.of(1)], 32),
    ])
      assert.deepEqual(
        exchangeForBrowsers.sharedSecret(secret, peerKey),
        exchange.sharedSecret(secret, peerKey),
      );
  });
});

describe("A browser's Avro", () => {
  const bytesOf = (constraints) => fc.uint8Array(constraints).map((bytes) => Buffer.from(bytes));
  const plain = fc.constantFrom(
    [shapes.uint(), fc.oneof(fc.nat(300), fc.integer({ min: 0, max: shapes.MAX_UINT }))],
    [shapes.bool, fc.boolean()],
    [shapes.bytes(200), bytesOf({ maxLength: 200, size: 'max' })],
    [shapes.text(400), fc.string({ unit: 'grapheme', maxLength: 8 })],
    [shapes.fixed(3), bytesOf({ minLength: 3, maxLength: 3 })],
    [shapes.oneOf('a', 'b', 'c'), fc.constantFrom('a', 'b', 'c')],
  );
  const { shape: anyShape } = fc.letrec((tie) => ({
    solid: fc.oneof(
      { maxDepth: 3 },
      plain,
      tie('shape').map(([shape, values]) => [shapes.array(shape, 4), fc.array(values, { maxLength: 4 })]),
      fc.array(tie('shape'), { maxLength: 3 }).map((all) => {
        const fields = (which) => Object.fromEntries(all.map((pair, i) => [`field${i}`, pair[which]]));
        return [shapes.record(fields(0)), fc.record(fields(1), { noNullPrototype: true })];
      }),
    ),
    shape: fc.oneof(
      tie('solid'),
      tie('solid').map(([shape, values]) => [shapes.nullable(shape), fc.option(values)]),
    ),
  }));

  it('writes what avsc writes, and reads it back, in every shape that a format can have', () => {
    const cases = anyShape.chain(([shape, values]) =>
      values.map((value) => ({ schema: shape.schema, value })),
    );
    const property = fc.property(cases, ({ schema, value }) => {
      const [type, expected] = [
        avro.Type.forSchema(schema),
        avsc.Type.forSchema(schema, { wrapUnions: false }).toBuffer(value),
      ];
      assert.deepEqual(type.toBuffer(value), expected);
      assert.deepEqual(type.fromBuffer(expected), value);
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });
});
