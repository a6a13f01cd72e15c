// What the code takes for granted of its libraries. If one of these fails after an upgrade, read its user first.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { aggregateSerializedSignatures, PublicKey, SecretKey, Signature, verify } from '@chainsafe/blst';
import { hashInto } from '@chainsafe/hashtree';
import avro from 'avsc';
import { open } from 'lmdb';
import nact from 'nact';
import { MAX_UINT } from '../protocol/codec.js';
import { scratchFolder } from './support/cli.js';

describe('The libraries', () => {
  it('nact gives an actor its messages in order, one a turn, and none inside dispatch', async () => {
    const [system, taken] = [nact.start(), []];
    const actor = nact.spawn(system, (_, message) => void taken.push(message), 'actor');
    for (const message of [1, 2]) nact.dispatch(actor, message);
    for (const expected of [[], [1], [1, 2]]) {
      assert.deepEqual(taken, expected);
      await setImmediate();
    }
    nact.stop(system);
  });

  it('avsc is exact up to our largest number, and copies short bytes out of its input', () => {
    const [long, bytes] = ['long', 'bytes'].map((schema) => avro.Type.forSchema(schema));
    for (const value of [2 ** 27, 2 ** 31, 2 ** 32 + 1, MAX_UINT])
      assert.equal(long.fromBuffer(long.toBuffer(value)), value);
    const input = Buffer.of(2, 7);
    const decoded = bytes.fromBuffer(input);
    input.fill(0);
    assert.deepEqual(decoded, Buffer.of(7));
  });

  it('blst checks for infinity and the subgroup when asked, and throws on an empty sum', () => {
    const infinity = (length) => Buffer.concat([Buffer.of(0xc0)], length);
    const outside = Buffer.concat([Buffer.of(0x80), Buffer.alloc(46), Buffer.of(4)]);
    for (const key of [infinity(48), outside]) {
      assert.ok(PublicKey.fromBytes(key));
      assert.throws(() => PublicKey.fromBytes(key, true));
    }
    assert.throws(() => Signature.fromBytes(infinity(96), true, true));
    assert.throws(() => aggregateSerializedSignatures([]));
    const [message, nobody] = [Buffer.of(1), PublicKey.fromBytes(infinity(48))];
    assert.equal(verify(message, nobody, Signature.fromBytes(infinity(96)), false, true), false);
    const secret = SecretKey.fromKeygen(Buffer.alloc(32));
    assert.equal(verify(message, secret.toPublicKey(), secret.sign(message), false, true), true);
  });

  it('hashtree hashes each 64 bytes, at any alignment, and writes nothing beyond its output', () => {
    for (const count of [1, 17, 33]) {
      const pairs = Buffer.from(Array.from({ length: 64 * count + 1 }, (_, i) => i % 251)).subarray(1);
      const out = Buffer.alloc(32 * count + 2);
      hashInto(pairs, out.subarray(1, -1));
      const hashes = Array.from({ length: count }, (_, i) =>
        createHash('sha256')
          .update(pairs.subarray(64 * i, 64 * i + 64))
          .digest(),
      );
      assert.deepEqual(out, Buffer.concat([Buffer.of(0), ...hashes, Buffer.of(0)]));
    }
  });

  it('lmdb is done with a value once it is committed, and returns values that outlive its map', async () => {
    const lmdb = open({
      path: join(scratchFolder(), 'data.mdb'),
      encoding: 'binary',
      overlappingSync: false,
    });
    const value = Buffer.alloc(100_000, 1);
    await lmdb.batch(() => void lmdb.put('key', value));
    await lmdb.flushed;
    value.fill(2);
    const read = lmdb.getBinary('key');
    await lmdb.close();
    assert.deepEqual(read, Buffer.alloc(100_000, 1));
  });

  it('dgram throws on port 0, and gives each datagram memory of its own', async () => {
    const socket = createSocket('udp4').bind(0, '127.0.0.1');
    await once(socket, 'listening');
    try {
      assert.throws(() => socket.send(Buffer.of(1), 0, '127.0.0.1'), { code: 'ERR_SOCKET_BAD_PORT' });
      socket.send(Buffer.alloc(100), socket.address().port, '127.0.0.1');
      const [datagram] = await once(socket, 'message');
      assert.equal(datagram.buffer.byteLength, 100);
    } finally {
      socket.close();
    }
  });
});
