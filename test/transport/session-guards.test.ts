import assert from 'node:assert/strict';
import { LIMITS } from '../../protocol/limits.js';
import { clusterIdOf } from '../../protocol/membership.js';
import { hostOf } from '../../transport/addresses.js';
import { Account, HOST_WEIGHT, SESSIONS, SOCKET_WEIGHT } from '../../transport/account.js';
import {
  decodeDatagram,
  encodeHello,
  encodeRefusal,
  encodeReset,
  encodeSegment,
  FRAGMENT_BYTES,
} from '../../transport/udp/datagrams.js';
import { deriveKeys, keyPairFrom, seal } from '../../transport/udp/session-keys.js';
import { afterChange, patterned, seedOf } from './fixtures.js';
import { BROKER, membership, openSession, VirtualUdp } from './virtual-udp.js';

const clusterId = clusterIdOf(membership);
const clientKey = keyPairFrom(seedOf(0)).publicKey;
const HELLO = { version: 1, clientId: 1, nonce: 2, clusterId, clientKey, cookie: Buffer.alloc(16) };

/** The broker's answer to one hello. */
function answer(net, broker, hello, ip = '10.2.0.1', port = 1) {
  net.sent = [];
  broker.side.receive(encodeHello(hello), ip, port);
  return net.sent[0] && decodeDatagram(net.sent[0].bytes);
}

/** A segment that the client's own key seals. */
function sealedSegment({ link: { channel } }, fields) {
  const { clientId, brokerId, keys } = channel;
  const plain = { urgent: false, echo: 0, heldMs: 0, ackBase: 0, ackBits: 0, index: 0, count: 1 };
  return seal(encodeSegment({ clientId, brokerId, ...plain, payload: Buffer.of(), ...fields }), keys.sendKey);
}

describe('the guards of UDP sessions', () => {
  it('opens no session until an address has returned its own fresh cookie', () => {
    const net = new VirtualUdp();
    const broker = net.broker();
    const proved = { ...HELLO, cookie: answer(net, broker, HELLO).cookie };
    assert.equal(answer(net, broker, proved, '10.2.0.2').type, 'cookie');
    assert.equal(answer(net, broker, proved, '10.2.0.1', 2).type, 'cookie');
    assert.equal(broker.side.bindingOf(1), undefined);
    net.run(20_000);
    const welcome = answer(net, broker, proved);
    assert.equal(welcome.serial, 1);
    assert.deepEqual(answer(net, broker, proved), welcome);
    net.run(20_000);
    assert.equal(answer(net, broker, proved).type, 'cookie');
  });

  it('refuses another version, and a key of small order', () => {
    const net = new VirtualUdp();
    const broker = net.broker();
    assert.equal(answer(net, broker, { ...HELLO, version: 3 }).cause, 'version');
    answer(net, broker, { ...HELLO, version: 3 });
    assert.deepEqual(broker.warnings.all, [
      'A peer at 10.2.0.1 speaks protocol version 3, not 2: run the same release everywhere.',
    ]);
    const weak = { ...HELLO, clientKey: Buffer.alloc(32) };
    assert.equal(answer(net, broker, { ...weak, cookie: answer(net, broker, weak).cookie }).type, 'refusal');
    assert.equal(broker.side.bindingOf(1), undefined);
  });

  it('welcomes version 1 until the cluster changes, and then ends its sessions and refuses it', () => {
    const { net, broker, client } = openSession({ echoes: true });
    const proved = { ...HELLO, cookie: answer(net, broker, HELLO).cookie };
    const { serial, brokerId } = answer(net, broker, proved);
    broker.side.follow(membership);
    assert.ok(broker.side.bindingOf(serial));

    net.sent = [];
    broker.side.follow(afterChange(membership));
    assert.deepEqual(
      net.sent.map(({ to, bytes }) => [to, bytes]),
      [['10.2.0.1', encodeReset({ clientId: HELLO.clientId, brokerId })]],
    );
    client.send(patterned(20));
    net.run(50);
    assert.deepEqual([broker.closed, broker.side.bindingOf(serial)], [[serial], undefined]);
    assert.deepEqual([client.received, client.bindings.length], [[patterned(20)], 1]);
    assert.equal(answer(net, broker, proved).cause, 'version');
  });

  it('refuses version 1 from its start in a cluster that has changed', () => {
    const net = new VirtualUdp();
    const broker = net.broker({ file: afterChange(membership) });
    assert.equal(answer(net, broker, HELLO).cause, 'version');
    assert.match(broker.warnings.all[0], /speaks protocol version 1, not 2/);
    assert.equal(answer(net, broker, { ...HELLO, version: 2 }).type, 'cookie');
  });

  it('gives a relay that swaps keys two different bindings', () => {
    const [client, broker, relay] = [0, 1, 2].map((i) => keyPairFrom(seedOf(i)));
    const atClient = (peer) => deriveKeys('client', client, peer.publicKey, clusterId, 1).binding;
    const atBroker = (peer, serial) =>
      deriveKeys('broker', broker, peer.publicKey, clusterId, serial).binding;
    assert.deepEqual(atClient(broker), atBroker(client, 1));
    assert.notDeepEqual(atClient(relay), atBroker(relay, 1));
    assert.notDeepEqual(atClient(broker), atBroker(client, 2));
  });

  it('ignores a datagram with any one byte changed, and every replay', () => {
    const { net, broker, socket, client } = openSession({ echoes: true });
    client.send(patterned(20));
    net.run(500);
    const genuine = net.sent.splice(0);
    for (const { bytes, to } of genuine) {
      for (let at = 0; at <= bytes.length; at++) {
        const altered = Buffer.from(bytes);
        if (at < bytes.length) altered[at] ^= 0x40;
        if (to === BROKER.host) broker.side.receive(altered, socket.ip, socket.port);
        else socket.side.receive(altered);
      }
    }
    client.send(patterned(30));
    net.run(500);
    assert.deepEqual(client.received, [patterned(20), patterned(30)]);
    assert.deepEqual([client.bindings.length, broker.closed, broker.side.bindingOf(2)], [1, [], undefined]);
    assert.ok(broker.refused.all.includes('datagram_forged'));
    assert.ok(broker.refused.all.includes('datagram_replayed'));
  });

  it('does not take a datagram that is reflected to its sender', () => {
    const { net, socket, client } = openSession();
    client.send(patterned(20));
    socket.side.receive(net.sent.at(-1).bytes);
    assert.deepEqual([client.received, socket.refused.all], [[], ['datagram_forged']]);
  });

  it('does not let a replayed hello bring a closed session back', () => {
    const { net, broker, socket, client } = openSession();
    socket.side.remove(client.link);
    net.run(50);
    for (const { bytes, to } of net.sent.splice(0, 4)) {
      if (to === BROKER.host) broker.side.receive(bytes, socket.ip, socket.port);
    }
    assert.deepEqual([broker.closed, broker.side.bindingOf(2)], [[1], undefined]);
  });

  it('heeds a reset only if it has both ids', () => {
    const { net, broker, socket, client } = openSession();
    const { clientId, brokerId } = client.link.channel;
    for (const ids of [
      { clientId, brokerId: brokerId ^ 1 },
      { clientId: clientId ^ 1, brokerId },
    ]) {
      socket.side.receive(encodeReset(ids));
      broker.side.receive(encodeReset(ids), socket.ip, socket.port);
    }
    broker.side.receive(encodeReset({ clientId, brokerId }), socket.ip, socket.port + 1);
    net.run(50);
    assert.deepEqual([client.bindings.length, broker.closed], [1, []]);
    socket.side.receive(encodeReset({ clientId, brokerId }));
    net.run(50);
    assert.equal(client.bindings.length, 2);
  });

  it('limits the rate of one session, and serves the next', () => {
    const { net, broker, socket, client } = openSession();
    const other = socket.dial();
    net.run(50);
    for (let i = 0; i < 2000; i++) {
      broker.side.receive(sealedSegment(client, { packet: i + 1, sequence: i }), socket.ip, socket.port);
    }
    other.send(patterned(9));
    net.run(5);
    assert.equal(broker.packets.filter(({ session }) => session === 1).length, 512);
    assert.deepEqual(broker.packets.at(-1), { session: 2, bytes: patterned(9) });
  });

  it('bounds unfinished messages, and closes a session that leaves them so', () => {
    const { net, broker, socket, client } = openSession();
    for (let i = 0; i < 100; i++) {
      const fields = { packet: i + 1, sequence: i, count: 2, payload: patterned(FRAGMENT_BYTES) };
      broker.side.receive(sealedSegment(client, fields), socket.ip, socket.port);
    }
    assert.deepEqual(broker.refused.all, Array(9).fill('reassembly_full'));
    net.run(25_000);
    assert.deepEqual([broker.packets, broker.closed], [[], [1]]);
  });

  it('bounds what waits for one session, and lets another overtake it', () => {
    const { net, broker } = openSession();
    const other = net.socket('10.1.0.2').dial();
    net.run(50);
    net.passes = ({ to }) => to !== '10.1.0.1';
    for (let i = 0; i < 4; i++) broker.side.send(1, patterned(60_000));
    broker.side.send(2, patterned(9));
    net.run(2);
    assert.deepEqual([broker.refused.all, other.received], [['send_queue_full'], [patterned(9)]]);
  });

  it('opens sessions in slices, with hosts taking turns and a bound on what waits', () => {
    const net = new VirtualUdp();
    const broker = net.broker();
    const hello = (clientId, ip, port) => {
      const { cookie } = answer(net, broker, { ...HELLO, clientId }, ip, port);
      answer(net, broker, { ...HELLO, clientId, cookie }, ip, port);
    };
    for (let i = 0; i < 200; i++) hello(i, '10.2.0.1', 1);
    assert.equal(broker.side.hostOf(17), undefined);
    assert.deepEqual(broker.refused.all, Array(200 - 16 - 128).fill('session_open_rate'));
    hello(0, '10.2.0.1', 2);
    for (let host = 2; host < 8; host++) for (let i = 0; i < 50; i++) hello(i, `10.2.0.${host}`, 1);
    hello(0, '10.3.0.1', 1);
    net.run(10);
    assert.equal(broker.side.hostOf(16 + 8), '10.3.0.1');
    assert.equal(broker.side.hostOf(16 + 128 + 302), '10.2.0.1');
  });

  it('sends to hosts in turns, however many sockets one has', () => {
    const { net, broker } = openSession();
    for (let port = 1; port <= 100; port++) net.socket('10.2.0.1', port).dial();
    net.run(50);
    net.sent = [];
    for (let session = 101; session >= 1; session--) broker.side.send(session, patterned(9));
    net.run(1);
    assert.equal(
      net.sent.findIndex(({ to }) => to === '10.1.0.1'),
      33,
    );
  });

  it('does not let a broker that resets every session make a client spin', () => {
    const { net, socket, client } = openSession();
    for (let ms = 0; ms < 5000; ms += 10) {
      if (client.link.channel) socket.side.receive(encodeReset(client.link.channel));
      net.run(10);
    }
    assert.equal(client.bindings.length, 1 + 4 + 4);
  });

  it('heeds only a few answers to one hello', () => {
    const net = new VirtualUdp();
    const socket = net.socket();
    socket.dial();
    net.run(1);
    const refusal = encodeRefusal(decodeDatagram(net.sent[0].bytes), 'full');
    for (let i = 0; i < 100; i++) socket.side.receive(refusal);
    assert.equal(socket.refusals.all.length, 4);
  });

  it('gives a socket half of a total and a host three quarters, and has room left', () => {
    const everyone = new Account();
    const [host, otherHost] = [0, 1].map(() => new Account(everyone, HOST_WEIGHT));
    const fill = (socket) => {
      while (socket.take(SESSIONS, 64));
      return socket.held[SESSIONS];
    };
    assert.equal(fill(new Account(host, SOCKET_WEIGHT)), LIMITS.sessions / 2);
    for (let i = 0; i < 20; i++) fill(new Account(host, SOCKET_WEIGHT));
    assert.equal(host.held[SESSIONS], (3 * LIMITS.sessions) / 4);
    assert.equal(fill(new Account(otherHost, SOCKET_WEIGHT)), LIMITS.sessions / 8);
  });

  it('counts an IPv6 /64 as one host', () => {
    const ips = ['2001:db8::1', '2001:db8:0:0:5::9', '2001:db8:0:1::1', '::ffff:10.0.0.1', '10.0.0.1'];
    const hosts = ['2001:db8:0:0', '2001:db8:0:0', '2001:db8:0:1', '10.0.0.1', '10.0.0.1'];
    assert.deepEqual(ips.map(hostOf), hosts);
  });
});
