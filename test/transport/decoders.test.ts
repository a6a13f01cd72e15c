import assert from 'node:assert/strict';
import fc from 'fast-check';
import { LIMITS } from '../../protocol/limits.js';
import { decodeHello, encodeHello, frameHeader, FrameReader, HEARTBEAT } from '../../transport/tcp/frames.js';
import { decodeDatagram, encodeSegment, FRAGMENT_BYTES } from '../../transport/udp/datagrams.js';
import { seal } from '../../transport/udp/session-keys.js';
import { patterned } from './fixtures.js';
import { openSession } from './virtual-udp.js';

const check = (numRuns, ...property) => fc.assert(fc.property(...property), { seed: 1, numRuns });
const bytesUpTo = (maxLength) => fc.uint8Array({ maxLength, size: 'max' }).map((bytes) => Buffer.from(bytes));

/** Valid samples with a few bytes changed, and perhaps cut short or extended. */
const damaged = (samples) =>
  fc
    .tuple(
      fc.constantFrom(...samples),
      fc.array(fc.tuple(fc.nat(100), fc.nat(255)), { maxLength: 3 }),
      fc.oneof(fc.constant(0), fc.integer({ min: -60, max: 3 })),
    )
    .map(([sample, changes, growth]) => {
      const bytes = Buffer.concat([sample], Math.max(0, sample.length + growth));
      for (const [at, value] of changes) bytes[at] = value;
      return bytes;
    });

function readAll(reader, chunk) {
  const frames = [];
  for (reader.push(chunk); reader.hasInput;) frames.push(reader.next());
  return frames.filter(Boolean);
}

describe('the frame decoder', () => {
  it('returns the same frames however the stream is cut', () => {
    const frames = fc.array(fc.option(bytesUpTo(100)));
    const cuts = fc.array(fc.integer({ min: 1, max: 70 }), { minLength: 1 });
    check(500, frames, cuts, fc.boolean(), (sent, cuts, trustsLengths) => {
      const stream = Buffer.concat(sent.flatMap((f) => (f ? [frameHeader(f.length), f] : [HEARTBEAT])));
      const reader = Object.assign(new FrameReader(100), { trustsLengths });
      const received = [];
      for (let at = 0, i = 0; at < stream.length; i++) {
        received.push(...readAll(reader, stream.subarray(at, (at += cuts[i % cuts.length]))));
      }
      assert.deepEqual(received, sent.filter(Boolean));
      assert.equal(reader.heldBytes, 0);
    });
  });

  it('holds at most twice what has arrived, whatever length is declared', () => {
    const length = fc.oneof(fc.nat(LIMITS.frameBytes), fc.nat(2 ** 32 - 3), fc.nat(50));
    check(500, length, fc.array(bytesUpTo(40)), (length, chunks) => {
      const reader = new FrameReader(LIMITS.frameBytes);
      assert.equal(readAll(reader, frameHeader(length))[0] === 'oversized', length > LIMITS.frameBytes);
      let arrived = 0;
      for (const chunk of chunks) {
        readAll(reader, chunk);
        assert.ok(reader.heldBytes <= 2 * (arrived += chunk.length));
      }
    });
  });

  it('accepts a hello only in its one encoding, or of another version', () => {
    const hello = { version: 1, full: true, clusterId: patterned(32) };
    check(1000, fc.oneof(damaged([encodeHello(hello)]), bytesUpTo(50)), (bytes) => {
      const decoded = decodeHello(bytes);
      if (decoded?.version === 1) assert.deepEqual(encodeHello(decoded), bytes);
      assert.deepEqual(decodeHello(encodeHello(hello)), hello);
    });
  });
});

describe('the datagram decoder', () => {
  const word = fc.oneof(fc.nat(40), fc.nat(2 ** 32 - 1));
  const segments = fc.record({
    clientId: fc.integer(),
    brokerId: fc.integer(),
    urgent: fc.boolean(),
    patient: fc.boolean(),
    packet: word,
    echo: word,
    heldMs: fc.nat(0xffff),
    ackBase: word,
    ackBits: fc.integer(),
    sequence: word,
    index: fc.oneof(fc.nat(2), fc.nat(255)),
    count: fc.oneof(fc.nat(3), fc.nat(255)),
    payload: fc
      .constantFrom(0, 1, FRAGMENT_BYTES, FRAGMENT_BYTES, FRAGMENT_BYTES + 1)
      .map((n) => patterned(n)),
  });

  it('reads back a segment if and only if it can be part of a message', () => {
    check(2000, segments, (segment) => {
      const { sequence, index, count, payload } = segment;
      fc.pre(count > 0);
      const isLast = index === count - 1;
      const leastBytes = (count - 1) * FRAGMENT_BYTES + (isLast ? payload.length : 1);
      const isValid =
        index < count &&
        index <= sequence &&
        leastBytes <= LIMITS.clientMessageBytes &&
        (isLast ? payload.length <= FRAGMENT_BYTES : payload.length === FRAGMENT_BYTES);
      assert.deepEqual(
        decodeDatagram(encodeSegment(segment)),
        isValid ? { type: 'segment', ...segment } : undefined,
      );
    });
  });

  it('answers junk with no more than it got, and the session goes on', () => {
    const { net, broker, socket, client } = openSession({ echoes: true });
    client.send(patterned(2000));
    net.run(500);
    const samples = net.sent.map(({ bytes }) => bytes);
    check(3000, fc.oneof(damaged(samples), bytesUpTo(100)), (bytes) => {
      net.sent = [];
      broker.side.receive(bytes, '10.9.0.1', 9);
      assert.ok(net.sent.reduce((sum, reply) => sum + reply.bytes.length, 0) <= bytes.length);
      // A relay that cuts a datagram to its ids and relabels it makes a reset, which it could anyway.
      fc.pre(decodeDatagram(bytes)?.type !== 'reset');
      broker.side.receive(bytes, socket.ip, socket.port);
      socket.side.receive(bytes);
    });
    client.send(patterned(7));
    net.run(500);
    assert.deepEqual(client.received, [patterned(2000), patterned(7)]);
  });

  it('serves others after well-sealed nonsense from one client', () => {
    check(60, fc.array(segments, { maxLength: 40, size: 'max' }), (nonsense) => {
      const { net, broker, socket, client } = openSession({ echoes: true });
      const honest = socket.dial();
      const { clientId, brokerId, keys } = client.link.channel;
      broker.side.send(1, patterned(50_000));
      for (const segment of nonsense) {
        const bytes = seal(encodeSegment({ ...segment, clientId, brokerId }), keys.sendKey);
        broker.side.receive(bytes, socket.ip, socket.port);
        net.run(3);
      }
      net.run(50);
      honest.send(patterned(3000));
      net.run(1000);
      assert.deepEqual(honest.received, [patterned(3000)]);
    });
  });
});
