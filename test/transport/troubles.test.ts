import assert from 'node:assert/strict';
import { adviseOnBuffer, adviseOnName, adviseOnWildcard } from '../../transport/binding-advice.js';
import { socketTransport } from '../../transport/socket-transport.js';
import { cannotListen } from '../../transport/system-errors.js';
import { decodeDatagram } from '../../transport/udp/datagrams.js';
import { closingAfterEach, localMembership, observers, recordedLinks, seedOf } from './fixtures.js';
import { BROKER, VirtualUdp } from './virtual-udp.js';

describe('What the network tells an operator', () => {
  const closing = closingAfterEach();
  const node = async (index, membership) =>
    closing(await recordedLinks(socketTransport(), seedOf(index), membership));

  it('names a key that two processes hold, at the server and at the twins, but not after a restart', async () => {
    const membership = await localMembership(1);
    const key = membership.brokers[0].signingKey.toString('hex');
    const [server, first] = [await node(0, membership), await node(1, membership)];
    await first.connected.first();
    await first.close();
    const second = await node(1, membership);
    await second.connected.first();
    assert.equal(server.counts.duplicate_key_links, undefined);
    await node(1, membership);
    assert.match(await server.warnings.first((line) => line.includes(key)), /^Broker 0 .* Two processes/);
    assert.ok(server.counts.duplicate_key_links > 0);
    await second.warnings.first((line) => line.includes(key));
    assert.equal(server.warnings.all.filter((line) => line.includes(key)).length, 1);
  });

  it('says why a server cannot be reached', async () => {
    const { refusals } = await node(1, await localMembership(1));
    assert.match((await refusals.first()).message, /nothing listens there, ECONNREFUSED/);
  });

  it('says why it cannot listen', () => {
    for (const [code, port, kind, words] of [
      ['EACCES', 80, 'BAD_INPUT', /no permission.*from 1024 up/],
      ['EADDRNOTAVAIL', 7400, 'BAD_INPUT', /does not have that address.*--bind/],
      ['ENOTFOUND', 7400, 'BAD_INPUT', /does not resolve/],
      ['EMFILE', 7400, 'LIMIT', /out of file descriptors.*ulimit/],
    ]) {
      const error = cannotListen('TCP', { host: 'a.example', port }, Object.assign(new Error(), { code }));
      assert.equal(error.code, kind);
      assert.match(error.message, words);
    }
  });

  it("warns of a machine's name that resolves to loopback", () => {
    assert.match(adviseOnName('a.example', '127.0.1.1'), /a\.example.*127\.0\.1\.1.*--bind/);
    assert.equal(adviseOnName('localhost', '127.0.0.1'), undefined);
    assert.equal(adviseOnName('127.0.1.1', '127.0.1.1'), undefined);
    assert.equal(adviseOnName('a.example', '192.0.2.1'), undefined);
  });

  it('warns of a broker that may reply from another address, and of a small buffer', async () => {
    const two = () => ['192.0.2.1', '192.0.2.2'];
    assert.match(adviseOnWildcard('a.example', '0.0.0.0', two), /192\.0\.2\.1, 192\.0\.2\.2.*--bind/);
    assert.equal(adviseOnWildcard('a.example', '192.0.2.1', two), undefined);
    assert.equal(
      adviseOnWildcard('a.example', '::', () => ['192.0.2.1', '2001:db8::1']),
      undefined,
    );
    assert.match(adviseOnBuffer(212_992), /only 208 KiB.*sysctl/);
    assert.equal(adviseOnBuffer(2 ** 25), undefined);

    const [membership, seen] = [await localMembership(1), observers()];
    const { address } = membership.brokers[0];
    closing(await socketTransport().gateway(address, { membership, ...seen.options }));
    assert.ok(!seen.warnings.all.some((line) => line.includes('--bind')));
  });

  it('logs a silent broker once it has been so for a while, and then seldom', () => {
    const net = new VirtualUdp();
    const socket = net.socket();
    socket.dial();
    net.run(4000);
    assert.deepEqual(socket.warnings.all, []);
    net.run(56_000);
    assert.equal(socket.warnings.all.length, 2);
    assert.match(socket.warnings.all[0], new RegExp(`${BROKER.host}.* cannot be reached \\(no answer\\)`));
  });

  it('asks for a new socket after silence, later if sessions share it, and never while one hears', () => {
    const net = new VirtualUdp();
    let stale = 0;
    const socket = net.socket(undefined, undefined, (isStale) => (stale += +isStale));
    const first = socket.dial();
    net.run(3900);
    assert.equal(stale, 0);
    net.run(3000);
    assert.equal(stale, 1);

    net.broker({ echoes: true });
    net.run(2000);
    const isHello = ({ bytes }) => decodeDatagram(bytes)?.type === 'hello';
    net.passes = (datagram) => !isHello(datagram);
    socket.dial();
    for (let i = 0; i < 10; i++) {
      first.send(Buffer.of(i));
      net.run(3000);
    }
    assert.deepEqual([stale, first.received.length], [1, 10]);
    net.run(10_000);
    assert.equal(stale, 1);
    net.run(10_000);
    assert.equal(stale, 2);
  });
});
