import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { connect as connectTcp, createServer } from 'node:net';
import { connect as connectTls, createSecureContext, createServer as createTlsServer } from 'node:tls';
import { realCrypto } from '../../protocol/crypto.js';
import { LIMITS } from '../../protocol/limits.js';
import { clusterIdOf } from '../../protocol/membership.js';
import { noMetrics } from '../../protocol/observability.js';
import { socketTransport } from '../../transport/socket-transport.js';
import { Connection, TICK_MS } from '../../transport/tcp/connection.js';
import { decodeHello, encodeHello, frameHeader, HEARTBEAT } from '../../transport/tcp/frames.js';
import { Guests } from '../../transport/tcp/guests.js';
import { handshakeRation } from '../../transport/tcp/handshakes.js';
import { identityOf } from '../../transport/tcp/identity.js';
import {
  afterChange,
  closingAfterEach,
  localMembership,
  patterned,
  recordedLinks,
  seedOf,
} from './fixtures.js';

const framed = (bytes) => Buffer.concat([frameHeader(bytes.length), bytes]);
const withLongChain = ({ tls }) => ({ ...tls, cert: tls.cert.repeat(40) });
const closeOf = (socket) => new Promise((resolve) => socket.resume().once('close', resolve));

describe('the guards of TCP links', () => {
  const closing = closingAfterEach();
  let membership, server;

  beforeEach(async () => {
    membership = await localMembership(1);
    server = await node(0);
  });

  async function node(index, file = membership) {
    return closing(await recordedLinks(socketTransport(), seedOf(index), file));
  }

  function owned(socket) {
    closing({ close: () => socket.destroy() });
    return socket.on('error', () => {});
  }

  const rawTls = (options) =>
    owned(connectTls({ ...membership.servers[0].address, rejectUnauthorized: false, ...options }));

  async function greeted(index, version = 1) {
    const socket = rawTls(identityOf(seedOf(index)).tls);
    socket.write(framed(encodeHello({ version, full: false, clusterId: clusterIdOf(membership) })));
    const [reply] = await once(socket, 'data');
    return { socket, hello: decodeHello(reply.subarray(4)) };
  }

  it('proves the signing key, with TLS 1.3 and AES-128-GCM', async () => {
    assert.deepEqual(identityOf(seedOf(5)).signingKey, realCrypto.signer(seedOf(5)).signingKey);
    const { socket } = await greeted(1);
    assert.deepEqual([socket.getProtocol(), socket.getCipher().name], ['TLSv1.3', 'TLS_AES_128_GCM_SHA256']);
  });

  it('hangs up on plain text, TLS 1.2, no certificate and a bad hello', async () => {
    const { tls } = identityOf(seedOf(1));
    const sockets = [
      owned(connectTcp(membership.servers[0].address)),
      rawTls({ maxVersion: 'TLSv1.2' }),
      rawTls({}),
      rawTls(tls),
    ];
    for (const socket of sockets) socket.write(framed(Buffer.from('GET / HTTP/1.1\r\n\r\n')));
    await Promise.all(sockets.map(closeOf));
    assert.deepEqual(server.connected.all, []);
    assert.equal(await (await node(1)).connected.first(), 0);
  });

  it('names another protocol version once, and tells the peer its own', async () => {
    assert.equal((await greeted(1, 3)).hello.version, 2);
    await greeted(1, 3);
    assert.equal(server.warnings.all.length, 1);
    assert.match(server.warnings.all[0], /speaks protocol version 3, not 2/);
    assert.deepEqual(server.connected.all, []);
  });

  it('serves version 1 in version 1 until the cluster changes', async () => {
    const { socket, hello } = await greeted(1, 1);
    socket.write(framed(patterned(9)));
    assert.deepEqual([hello.version, await server.received.first()], [1, { from: 1, bytes: patterned(9) }]);
    assert.deepEqual(server.warnings.all, []);
  });

  it('refuses version 1 for its version once the cluster has changed', async () => {
    await server.close();
    server = await node(0, afterChange(membership));
    const { socket, hello } = await greeted(1, 1);
    socket.write(framed(patterned(9)));
    await closeOf(socket);
    assert.deepEqual([hello.version, server.connected.all, server.received.all], [2, [], []]);
    assert.match(server.warnings.all[0], /speaks protocol version 1, not 2/);
    await greeted(1, 2);
    assert.equal(await server.connected.first(), 1);
  });

  it('hangs up on an oversized frame', async () => {
    const { socket } = await greeted(1);
    socket.write(frameHeader(LIMITS.frameBytes + 1));
    await closeOf(socket);
    assert.deepEqual(server.refused.all, ['frame_too_large']);
  });

  it("replaces a member's older connection with its newer", async () => {
    const older = closeOf((await greeted(1)).socket);
    const newer = await node(1);
    await older;
    server.send(1, patterned(9));
    assert.deepEqual((await newer.received.first()).bytes, patterned(9));
  });

  it('lets a member in through a flood of unfinished handshakes', async () => {
    for (let i = 0; i <= LIMITS.unfinishedHandshakes; i++) {
      await once(owned(connectTcp(membership.servers[0].address)), 'connect');
    }
    assert.equal(await server.refused.first(), 'too_many_handshakes');
    assert.equal(await (await node(1)).connected.first(), 0);
  });

  it('ends a handshake with a long chain of certificates', async () => {
    await closeOf(rawTls(withLongChain(identityOf(seedOf(9)))));
    assert.deepEqual([server.refused.all, server.connected.all], [['handshake_too_large'], []]);
  });

  it('ends it too when the chain comes from a server', async () => {
    await server.close();
    const faulty = createTlsServer(withLongChain(identityOf(seedOf(0)))).listen(
      membership.servers[0].address,
    );
    closing({ close: () => void faulty.close() });
    const broker = await node(1);
    assert.equal(await broker.refused.first(), 'handshake_too_large');
  });

  it('links as many guests as it has room for, all at once', async () => {
    const { tls } = identityOf(seedOf(9));
    const secureContext = createSecureContext(tls);
    const hello = framed(encodeHello({ version: 1, full: false, clusterId: clusterIdOf(membership) }));
    for (let i = 0; i < LIMITS.guestConnections; i++) rawTls({ secureContext }).write(hello);
    await server.connected.take(LIMITS.guestConnections);
    assert.deepEqual(server.refused.all, []);
  });

  it('hangs up on a flood of heartbeats', async () => {
    const { socket } = await greeted(1);
    socket.write(Buffer.alloc(LIMITS.linkOverheadBytes, HEARTBEAT));
    await closeOf(socket);
    assert.deepEqual(server.refused.all, ['link_overhead']);
  });

  it('keeps a link whose every frame is empty and has a record of its own', async () => {
    const { socket } = await greeted(1);
    for (let i = 0; i < 2000; i++) await new Promise((resolve) => socket.write(frameHeader(0), resolve));
    await server.received.take(2000);
    assert.deepEqual(server.refused.all, []);
  });

  it('turns away a member that links in a loop', async () => {
    const { tls } = identityOf(seedOf(1));
    const hello = framed(encodeHello({ version: 1, full: false, clusterId: clusterIdOf(membership) }));
    const sockets = Array.from({ length: 3 * LIMITS.relinkBurst }, () => rawTls(tls).resume());
    for (const socket of sockets) socket.write(hello);
    assert.equal(await server.refused.first(), 'relink_rate');
    assert.ok(server.connected.all.length >= LIMITS.relinkBurst);
  });

  it("serves a member ahead of a guest's flood, and loses none of the guest's frames", async () => {
    const [{ socket }, member] = [await greeted(9), await node(1)];
    await member.connected.first();
    socket.write(Buffer.concat(Array(1500).fill(framed(Buffer.of(1)))));
    await server.received.first();
    member.send(0, Buffer.of(2));
    assert.equal((await server.received.take(1501)).at(-1).from, -1);
  });

  it('keeps trying a server that hangs up, and links once it answers', async () => {
    const { address } = membership.servers[0];
    await server.close();
    const rude = createServer((socket) => socket.destroy()).listen(address);
    const broker = await node(1);
    await broker.refusals.take(3);
    await once(rude.close(), 'close');
    await node(0);
    assert.equal(await broker.connected.first(), 0);
  });
});

describe('a connection', () => {
  function fakeConnection() {
    const socket = Object.assign(new EventEmitter(), { writableLength: 0, writes: [] });
    Object.assign(socket, { write: (bytes) => socket.writes.push(bytes), destroy() {} });
    const tcp = Object.assign(new EventEmitter(), { destroy() {}, pause() {}, resume() {} });
    const connection = new Connection(tcp, noMetrics, { ration: handshakeRation(), party: '' }, () => socket);
    connection.startTls();
    const pass = (ms) => Array.from({ length: ms / TICK_MS }, () => connection.tick());
    return { tcp, socket, connection, pass };
  }

  it('ends a handshake at its deadline, however the bytes trickle', () => {
    const { socket, connection, pass } = fakeConnection();
    pass(LIMITS.handshakeMs);
    socket.emit('data', Buffer.of(9));
    assert.ok(!connection.closed);
    pass(TICK_MS);
    assert.ok(connection.closed);
  });

  it('sends heartbeats, and ends when it hears none while it reads', () => {
    const { socket, connection, pass } = fakeConnection();
    connection.establish();
    pass(5000);
    socket.emit('data', socket.writes[0]);
    pass(5000);
    assert.ok(!connection.closed);
    pass(TICK_MS);
    assert.ok(connection.closed);
  });

  it('is not judged dead while it rests, and goes on sending heartbeats', () => {
    const { socket, connection, pass } = fakeConnection();
    connection.establish();
    connection.rest(performance.now() + 3_600_000);
    pass(60_000);
    assert.deepEqual([connection.closed, socket.writes.length], [false, 60_000 / TICK_MS]);
    connection.close('the test is over');
  });

  it('ends a handshake that comes a byte at a time', async () => {
    const { tcp, connection } = fakeConnection();
    for (let i = 0; i < 1000 && !connection.closed; i++) {
      tcp.emit('data', Buffer.of(22));
      await new Promise(setImmediate);
    }
    assert.ok(connection.closed);
  });

  it("reads a member's tiny frames in slices", async () => {
    const { socket, connection } = fakeConnection();
    let frames = 0;
    connection.onFrame = () => frames++;
    connection.establish();
    socket.emit('data', Buffer.alloc(4 * 10 * LIMITS.framesPerTurn));
    for (let turn = 1; turn <= 10; turn++) {
      assert.equal(frames, turn * LIMITS.framesPerTurn);
      await new Promise(setImmediate);
    }
  });

  it("writes a turn's frames at once", async () => {
    const { socket, connection } = fakeConnection();
    const frames = [patterned(3), patterned(650_000), patterned(0)];
    for (const frame of frames) connection.send(frame);
    await new Promise(setImmediate);
    assert.deepEqual(socket.writes, [Buffer.concat(frames.map(framed))]);
  });
});

describe('guests', () => {
  function admit(guests, host) {
    const connection = {
      closed: false,
      close: () => ((connection.closed = true), guests.remove(connection)),
    };
    return Object.assign(connection, { meter: guests.admit(connection, host) });
  }

  it('are limited in number, and a crowded host yields to another', () => {
    const guests = new Guests(noMetrics);
    const crowd = Array.from({ length: LIMITS.guestConnections + 1 }, () => admit(guests, 'a'));
    assert.deepEqual([Boolean(crowd.at(-2).meter), crowd.at(-1).meter], [true, undefined]);
    assert.ok(admit(guests, 'b').meter);
    assert.deepEqual(
      crowd.filter(({ closed }) => closed),
      [crowd[0]],
    );
  });

  it('lose the largest holder when together they hold too much', () => {
    const guests = new Guests(noMetrics);
    const [large, small] = [admit(guests, 'a'), admit(guests, 'a')];
    large.meter.holds(LIMITS.guestMemoryBytes - 10);
    small.meter.holds(10);
    assert.ok(!large.closed);
    small.meter.holds(11);
    assert.deepEqual([large.closed, small.closed], [true, false]);
  });
});
