import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { mergeAll } from 'rxjs';
import { WebSocket } from 'ws';
import { LIMITS } from '../../protocol/limits.js';
import { clusterIdOf } from '../../protocol/membership.js';
import { Random } from '../../testing/world/random.js';
import { Account, REASSEMBLY_BYTES, SESSIONS } from '../../transport/account.js';
import { systemScheduler } from '../../transport/ration.js';
import { SessionBounds } from '../../transport/session-bounds.js';
import { socketTransport } from '../../transport/socket-transport.js';
import { webSocketAddress } from '../../transport/websocket/addresses.js';
import { WebSocketGateway } from '../../transport/websocket/gateway.js';
import { WebSocketLink } from '../../transport/websocket/link.js';
import { Meter } from '../../transport/websocket/meter.js';
import { exchangePair, handshakeFormat, SealedSession } from '../../transport/websocket/session.js';
import { fuzz, mutate } from '../fuzz/decoders.js';
import { webSocketDecoders } from '../fuzz/websocket.js';
import { closingAfterEach, localMembership, observers, patterned, record } from './fixtures.js';

/** Time passes only when a test says so. */
function manualClock() {
  let [nowMs, timers] = [0, []];
  return {
    defer: systemScheduler.defer,
    now: () => nowMs,
    after(delayMs, call) {
      const timer = { atMs: nowMs + delayMs, call };
      timers.push(timer);
      return () => void (timers = timers.filter((other) => other !== timer));
    },
    advance(byMs) {
      const endMs = nowMs + byMs;
      for (let next; (next = timers.sort((a, b) => a.atMs - b.atMs)[0])?.atMs <= endMs;) {
        nowMs = timers.shift().atMs;
        next.call();
      }
      nowMs = endMs;
    },
  };
}

const UPGRADE =
  'GET / HTTP/1.1\r\nHost: b\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n';
/** A client's frame, with a mask of zeros. */
const frame = (first, bytes) => Buffer.concat([Buffer.of(first, 0x80 | bytes.length, 0, 0, 0, 0), bytes]);
const closed = (socket) => new Promise((resolve) => socket.on('error', () => {}).on('close', resolve));

describe("A broker's WebSockets", () => {
  const closing = closingAfterEach();
  let membership, address, seen;
  beforeEach(async () => {
    membership = await localMembership(1);
    [address, seen] = [membership.brokers[0].address, observers()];
  });

  const watched = (gateway) => ({
    gateway: closing(gateway),
    packets: record(gateway.received$.pipe(mergeAll())),
    ended: record(gateway.closed$.pipe(mergeAll())),
  });
  const broker = async (options = {}) =>
    watched(await socketTransport().gateway(address, { membership, ...seen.options, ...options }));

  async function boundedBroker(connections = 100) {
    const clock = manualClock();
    const bounds = closing(new SessionBounds(systemScheduler, connections));
    const gateway = new WebSocketGateway(clock, { membership, ...seen.options }, bounds);
    await gateway.listen(address);
    return { ...watched(gateway), clock, held: () => bounds.accountOf('192.0.2.1').root.held };
  }

  function client(to = webSocketAddress(address), file = membership) {
    const own = observers();
    const link = closing(socketTransport().dial(to, { membership: file, ...own.options }));
    return { ...own, link, events: record(link.events$) };
  }

  /** A session whose every byte the test writes. */
  async function rawSession(options = {}) {
    const socket = new WebSocket(webSocketAddress(address).url, options);
    closing({ close: () => socket.terminate() });
    await once(socket, 'open');
    const [pair, clusterId] = [exchangePair(randomBytes(32)), clusterIdOf(membership)];
    socket.send(handshakeFormat.encode({ type: 'hello', version: 2, clusterId, clientKey: pair.key }));
    const { brokerKey, serial } = handshakeFormat.decode((await once(socket, 'message'))[0]);
    return { socket, session: SealedSession.derive('client', pair, brokerKey, clusterId, serial) };
  }

  it('carry messages of every size beside UDP, under a binding that both ends have', async () => {
    const { gateway, packets, ended } = await broker();
    const [overTcp, overUdp] = [client(), client(address)];
    for (const [i, { link, events }] of [overTcp, overUdp].entries()) {
      const { binding } = await events.first();
      for (const [j, length] of [1, 126, LIMITS.clientMessageBytes].entries()) {
        link.send(patterned(length));
        const { session, bytes } = (await packets.take(3 * i + j + 1)).at(-1);
        assert.deepEqual(
          [bytes, gateway.bindingOf(session), gateway.hostOf(session)],
          [patterned(length), binding, '127.0.0.1'],
        );
        gateway.send(session, patterned(length, 1));
        assert.deepEqual((await events.take(j + 2)).at(-1).bytes, patterned(length, 1));
      }
    }
    await overTcp.link.close();
    assert.equal(await ended.first(), packets.all[0].session);
    assert.equal(gateway.bindingOf(packets.all[0].session), undefined);
    assert.notEqual(gateway.bindingOf(packets.all[3].session), undefined);
  });

  it('open a new session after a restart, and say why they do not before it', async () => {
    const { events, refusals } = client();
    assert.match(
      (await refusals.first()).message,
      /ws:\/\/127.0.0.1:\d+\/ cannot be reached \(nothing listens/,
    );
    const first = await broker();
    await events.first();
    await first.gateway.close();
    await broker();
    const [before, after] = await events.take(2);
    assert.notDeepEqual(before.binding, after.binding);
    assert.equal(
      (await client(undefined, { ...membership, app: 'other' }).refusals.first()).cause,
      'cluster',
    );
  });

  it('leave a port that is taken, or that a server has, unless it was asked for', async () => {
    const listens = () =>
      fetch(`http://127.0.0.1:${address.port}`).then(
        ({ status }) => status === 426,
        () => false,
      );
    const sharing = { ...membership, servers: [{ ...membership.servers[0], address }] };
    for (const [options, expected] of [
      [{}, true],
      [{ webSocket: false }, false],
      [{ membership: sharing }, false],
    ]) {
      const { gateway } = await broker(options);
      assert.equal(await listens(), expected);
      await gateway.close();
    }
    const other = closing(createServer().listen(address.port, address.host));
    await once(other, 'listening');
    await assert.rejects(broker({ webSocket: address }), { code: 'IN_USE' });
    await broker();
    assert.ok(seen.warnings.all.some((message) => /is in use.*--websocket/.test(message)));
    await client(address).events.first();
  });

  it('end a session at a message that is altered, repeated, moved, reflected or too long', async () => {
    const { packets, gateway } = await broker();
    const bad = [
      ({ session }) => Buffer.from(session.seal(Buffer.of(2)).with(-1, 3)),
      (_, first) => first,
      ({ session }) => (session.seal(Buffer.of(2)), session.seal(Buffer.of(3))),
      async ({ socket }) => {
        for (const byte of [2, 3]) gateway.send(packets.all.at(-1).session, Buffer.of(byte));
        return (
          await record({ subscribe: (to) => socket.on('message', (bytes) => to.next(bytes)) }).take(2)
        )[1];
      },
      ({ session }) => session.seal(Buffer.alloc(LIMITS.clientMessageBytes + 1)),
    ];
    for (const [i, make] of bad.entries()) {
      const raw = await rawSession();
      const first = raw.session.seal(Buffer.of(1));
      raw.socket.send(first);
      await packets.take(i + 1);
      raw.socket.send(await make(raw, first));
      await closed(raw.socket);
    }
    assert.deepEqual(
      packets.all.map(({ bytes }) => bytes[0]),
      [1, 1, 1, 1, 1],
    );
  });

  it('give a relay that swaps a key, and a replayed hello, another binding', () => {
    const [mine, relay, theirs] = [1, 2, 3].map((byte) => exchangePair(Buffer.alloc(32, byte)));
    const binding = (side, own, key, serial = 1) =>
      SealedSession.derive(side, own, key, Buffer.alloc(32), serial)?.binding;
    const atBroker = binding('broker', theirs, mine.key);
    assert.deepEqual(binding('client', mine, theirs.key), atBroker);
    assert.notDeepEqual(binding('client', mine, relay.key), binding('broker', theirs, relay.key));
    assert.notDeepEqual(binding('broker', theirs, mine.key, 2), atBroker);
    // The same point in another spelling gives the same secret.
    const respelt = Buffer.from(mine.key.with(31, mine.key[31] | 0x80));
    assert.notDeepEqual(binding('broker', theirs, respelt), atBroker);
    assert.equal(binding('broker', theirs, Buffer.alloc(32)), undefined);
  });

  it('leave a quarter of their connections to other hosts, and end those that stay silent', async () => {
    const { clock, held, ended } = await boundedBroker(8);
    const silent = Array.from({ length: 7 }, () => connect(address.port, address.host));
    const ends = silent.map(closed);
    assert.equal(await seen.refused.first(), 'too_many_sessions');
    assert.equal(held()[SESSIONS], 6);
    const other = process.platform === 'linux' && (await rawSession({ localAddress: '127.0.0.2' }));
    clock.advance(LIMITS.handshakeMs + 2000);
    await Promise.all(ends);
    if (!other) return;
    assert.equal(other.socket.readyState, WebSocket.OPEN);
    clock.advance(LIMITS.sessionIdleMs);
    await ended.first();
    assert.deepEqual(held(), [0, 0, 0, 0]);
  });

  it('stop reading from a session beyond its rate, and lose none of its messages', async () => {
    const { clock, packets } = await boundedBroker();
    const { socket, session } = await rawSession();
    for (let i = 0; i < 600; i++) socket.send(session.seal(Buffer.of(1)));
    assert.equal(await seen.refused.first(), 'session_rate');
    socket.send(session.seal(Buffer.of(2)));
    // Another session's round trips give it every chance to be read.
    await rawSession();
    assert.ok(packets.all.every(({ bytes }) => bytes[0] === 1));
    while (packets.all.length < 601) await nextTurn(clock.advance(20));
  });

  it('queue no more than its share for a client that reads nothing', async () => {
    const { gateway, packets, held, ended } = await boundedBroker();
    const { socket, session } = await rawSession();
    socket.send(session.seal(Buffer.of(1)));
    const { session: number } = await packets.first();
    socket.pause();
    for (let i = 0; i < 400; i++) await nextTurn(gateway.send(number, patterned(60_000)));
    assert.ok(seen.refused.all.includes('send_queue_full'));
    assert.ok(held()[1] > 0 && held()[1] <= LIMITS.sessionQueueBytes);
    socket.terminate();
    await ended.first();
    assert.deepEqual(held(), [0, 0, 0, 0]);
  });

  it('charge an unfinished message to the memory that all sessions share', () => {
    const account = new Account();
    const meter = new Meter(manualClock(), account);
    assert.ok(meter.noteRead(30_000));
    assert.equal(account.held[REASSEMBLY_BYTES], 30_000);
    meter.noteFrame(0, false);
    assert.ok(meter.noteRead(6));
    assert.ok(account.held[REASSEMBLY_BYTES] > 30_000);
    meter.noteFrame(40_000, true);
    assert.ok(meter.noteRead(10_008));
    assert.equal(account.held[REASSEMBLY_BYTES], 0);
    let reads = 0;
    while (meter.noteRead(1)) reads++;
    assert.ok(reads > LIMITS.clientMessageBytes / 536 && reads < 300);
  });

  it('survive generated input, in their parsers and on their socket', async () => {
    for (const [name, decoder] of Object.entries(webSocketDecoders()))
      await fuzz(decoder, new Random(name), 2000);
    const { held } = await boundedBroker();
    const hello = {
      type: 'hello',
      version: 2,
      clusterId: clusterIdOf(membership),
      clientKey: Buffer.alloc(32, 9),
    };
    const frames = Buffer.concat([
      frame(0x82, handshakeFormat.encode(hello)),
      frame(0x89, Buffer.of(1)),
      frame(0x02, Buffer.alloc(9)),
      frame(0x80, Buffer.alloc(9)),
    ]);
    const random = new Random('sockets');
    for (let i = 0; i < 300; i++) {
      const parts = [Buffer.from(UPGRADE), frames];
      const socket = connect(address.port, address.host).resume();
      await closed(
        socket.end(Buffer.concat(parts.with(+(i % 3 > 0), mutate(random, [parts[+(i % 3 > 0)]])))),
      );
    }
    assert.ok(['websocket_malformed', 'websocket_forged'].every((cause) => seen.refused.all.includes(cause)));
    await client().events.first();
    assert.deepEqual(held(), [1, 0, 0, 1]);
  });
});

describe("A client's WebSocket", () => {
  const brokerPair = exchangePair(Buffer.alloc(32, 1));

  /** The test plays the broker, on sockets that are only objects. */
  async function dialled() {
    const [membership, clock, sockets, seen] = [await localMembership(1), manualClock(), [], observers()];
    function openSocket() {
      const events = new EventEmitter();
      const socket = {
        bufferedAmount: 0,
        sent: [],
        events,
        addEventListener: events.on.bind(events),
        send: (bytes) => socket.sent.push(bytes),
        close() {},
      };
      return sockets[sockets.push(socket) - 1];
    }
    const link = new WebSocketLink(
      webSocketAddress('ws://b'),
      { membership, ...seen.options },
      { clock, randomBytes, openSocket },
    );
    function welcome() {
      const { events, sent } = sockets.at(-1);
      events.emit('open', {});
      const { clientKey, clusterId } = handshakeFormat.decode(sent.shift());
      events.emit('message', {
        data: handshakeFormat.encode({ type: 'welcome', serial: 1, brokerKey: brokerPair.key }),
      });
      return SealedSession.derive('broker', brokerPair, clientKey, clusterId, 1);
    }
    clock.advance(0);
    return { link, clock, sockets, welcome, events: record(link.events$), ...seen };
  }

  it('probes a broker that is silent, and leaves only one that does not answer', async () => {
    const { link, clock, sockets, welcome } = await dialled();
    const session = welcome();
    link.send(Buffer.of(1));
    clock.advance(5000);
    assert.deepEqual(
      sockets[0].sent.map((bytes) => session.open(bytes).length),
      [1, 0],
    );
    sockets[0].events.emit('message', { data: session.seal(Buffer.of()) });
    clock.advance(60_000);
    assert.equal(sockets.length, 1);
    link.send(Buffer.of(2));
    clock.advance(14_000);
    assert.equal(sockets.length, 2);
  });

  it('dials again after an idle session only when there is something to send', async () => {
    const { link, clock, sockets, welcome, events } = await dialled();
    welcome();
    clock.advance(LIMITS.sessionIdleMs);
    sockets[0].events.emit('close', {});
    clock.advance(LIMITS.sessionIdleMs);
    assert.equal(sockets.length, 1);
    link.send(Buffer.of(1));
    welcome();
    assert.deepEqual(
      events.all.map(({ type }) => type),
      ['opened', 'opened'],
    );
  });

  it('takes no forgery, and is not made to spin by a broker that ends each session', async () => {
    const { link, clock, sockets, welcome, events } = await dialled();
    for (let ms = 0, answered = 0; ms < 60_000; ms += 10, clock.advance(10)) {
      if (sockets.length === answered) continue;
      answered++;
      welcome();
      sockets.at(-1).events.emit('message', { data: Buffer.alloc(20) });
    }
    assert.ok(sockets.length > 10 && sockets.length < 40);
    assert.ok(events.all.every(({ type }) => type === 'opened'));
    await link.close();
    const { length } = sockets;
    clock.advance(60_000);
    assert.equal(sockets.length, length);
  });
});
