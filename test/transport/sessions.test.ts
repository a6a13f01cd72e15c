import assert from 'node:assert/strict';
import { LIMITS } from '../../protocol/limits.js';
import { DATAGRAM_BYTES } from '../../transport/udp/datagrams.js';
import { patterned } from './fixtures.js';
import { BROKER, openSession, VirtualUdp } from './virtual-udp.js';

const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

describe('UDP sessions on virtual time', () => {
  it('sends at once, and lets replies carry the acknowledgements', () => {
    const { net, client } = openSession({ echoes: true });
    net.sent = [];
    for (let i = 0; i < 10; i++) {
      client.send(patterned(100));
      assert.equal(net.sent.length, 2 * i + 1);
      net.run(20);
    }
    net.run(10_000);
    assert.equal(client.received.length, 10);
    assert.equal(net.sent.length, 21);
  });

  it('retransmits nothing when the reply comes seconds later', () => {
    const { net, broker, client } = openSession();
    net.sent = [];
    client.send(patterned(100));
    net.run(3000);
    broker.side.send(broker.packets[0].session, patterned(750));
    net.run(3000);
    assert.deepEqual(
      net.sent.map(({ bytes }) => bytes.length),
      [142, 36, 792, 36],
    );
  });

  for (const sockets of [1, 500]) {
    it(`ends over 99% of exchanges within a second at 10% loss, from ${sockets} sockets`, () => {
      const net = new VirtualUdp(sockets);
      Object.assign(net, { loss: 0.1, delayMs: 10, jitterMs: sockets === 1 ? 0 : 5 });
      net.broker({ echoes: true });
      const all = times(sockets, (i) => net.socket('10.1.0.1', 5000 + i));
      const clients = times(500, (i) => all[i % sockets].dial());
      net.run(10_000);
      let late = 0;
      for (let round = 1; round <= 4; round++) {
        for (const client of clients) client.send(patterned(100));
        net.run(1000);
        late += clients.filter((client) => client.received.length < round).length;
        net.run(5000);
      }
      assert.ok(late < 20, `${late} of 2000 were late`);
      assert.ok(clients.every((client) => client.received.length === 4));
    });
  }

  it('delivers every message once through loss, duplication and reordering', () => {
    for (let seed = 1; seed <= 10; seed++) {
      const { net, broker, client } = openSession({ seed, echoes: true });
      Object.assign(net, { loss: 0.2, duplication: 0.2, jitterMs: 30 });
      const sizes = [LIMITS.clientMessageBytes, 1190, 1191, 0, ...times(40, () => (net.random() * 4000) | 0)];
      const messages = sizes.map(patterned);
      messages.forEach(client.send);
      net.run(30_000);
      assert.deepEqual(client.received.toSorted(Buffer.compare), messages.toSorted(Buffer.compare));
      assert.equal(broker.packets.length, messages.length);
      assert.ok(net.sent.every(({ bytes }) => bytes.length <= DATAGRAM_BYTES));
    }
  });

  it('sends the largest message in a few round trips', () => {
    const { net, broker, client } = openSession();
    client.send(patterned(LIMITS.clientMessageBytes));
    net.run(10);
    assert.equal(broker.packets.length, 1);
  });

  it('takes one datagram a message when one side answers at once and the other slowly', () => {
    const { net, broker, client } = openSession();
    client.link.events$.subscribe(() => client.send(patterned(100)));
    const exchange = () => (broker.side.send(1, patterned(100)), net.run(2000));
    net.sent = [];
    times(10, exchange);
    assert.deepEqual([broker.packets.length, net.sent.length], [10, 20]);

    let losses = 1;
    net.passes = ({ to }) => to !== BROKER.host || losses-- <= 0;
    broker.side.send(1, patterned(100));
    net.run(300);
    assert.equal(broker.packets.length, 11, 'a lost answer is repeated as quickly as any other');
  });

  it('adapts to a long round trip', () => {
    const net = new VirtualUdp();
    net.delayMs = 400;
    const [broker, socket] = [net.broker({ echoes: true }), net.socket()];
    const client = socket.dial();
    const retransmitted = () => [socket, broker].map(({ counts }) => counts.datagrams_retransmitted);
    const exchange = () => (client.send(patterned(100)), net.run(3000));
    net.run(3000);
    times(3, exchange);
    const before = retransmitted();
    times(10, exchange);
    assert.equal(client.received.length, 13);
    assert.deepEqual(retransmitted(), before);
  });

  for (const stalled of ['broker', 'clients']) {
    it(`raises no storm when the ${stalled} process stalls in mid-burst`, () => {
      const net = new VirtualUdp();
      const [broker, socket] = [net.broker({ echoes: true }), net.socket()];
      const clients = times(1500, socket.dial);
      net.run(2000);
      for (const client of clients) client.send(patterned(100));
      net.run(8);
      net.stall(stalled === 'broker' ? BROKER.host : socket.ip, 600);
      net.run(1000);
      assert.ok(clients.every((client) => client.received.length === 1));
      const [up, down] = [socket, broker].map(({ counts }) => counts.datagrams_retransmitted ?? 0);
      assert.ok(up + down > 0 && up + down < 150, `${up} and ${down} retransmissions`);
    });
  }

  it('keeps an idle session silent until it expires, and opens another on demand', () => {
    const { net, broker, client } = openSession();
    net.sent = [];
    net.run(LIMITS.sessionIdleMs - 1000);
    assert.deepEqual(broker.closed, []);
    net.run(10_000);
    assert.deepEqual([broker.closed, net.sent], [[1], []]);
    client.send(patterned(1));
    net.run(20);
    assert.deepEqual(broker.side.bindingOf(2), client.bindings[1]);
  });

  it('gives up on a silent peer at both ends, and reopens when the network heals', () => {
    const { net, broker, socket, client } = openSession();
    Object.assign(net, { loss: 1, sent: [] });
    client.send(patterned(1));
    broker.side.send(1, patterned(1));
    net.run(25_000);
    assert.deepEqual(broker.closed, [1]);
    assert.ok(net.sent.filter(({ from }) => from === BROKER.host).length < 40);
    assert.equal(socket.refusals.all[0].cause, 'unreachable');
    net.loss = 0;
    net.run(1000);
    assert.equal(client.bindings.length, 2);
  });

  it('reopens every session of a socket promptly after the broker restarts', () => {
    const net = new VirtualUdp();
    const first = net.broker();
    const clients = times(400, net.socket().dial);
    net.run(1000);
    first.side.close();
    for (const client of clients) client.send(patterned(1));
    net.run(3000);
    net.broker();
    net.run(1200);
    assert.ok(clients.every((client) => client.bindings.length === 2));
  });
});
