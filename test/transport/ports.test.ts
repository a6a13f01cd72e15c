import assert from 'node:assert/strict';
import { networkInterfaces } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { mergeAll } from 'rxjs';
import { LIMITS } from '../../protocol/limits.js';
import { memoryTransport } from '../../transport/memory-transport.js';
import { socketTransport } from '../../transport/socket-transport.js';
import {
  closingAfterEach,
  localMembership,
  observers,
  patterned,
  record,
  recordedLinks,
  seedOf,
} from './fixtures.js';

const hasIPv6 = Object.values(networkInterfaces()).some((all) => all.some((one) => one.address === '::1'));

for (const makeTransport of [socketTransport, memoryTransport]) {
  describe(makeTransport.name, () => {
    const closing = closingAfterEach();
    let transport;
    beforeEach(() => (transport = makeTransport()));

    const node = async (index, membership) =>
      closing(await recordedLinks(transport, seedOf(index), membership));

    async function broker(membership) {
      const gateway = closing(await transport.gateway(membership.brokers[0].address, { membership }));
      return {
        gateway,
        packets: record(gateway.received$.pipe(mergeAll())),
        closed: record(gateway.closed$),
      };
    }

    function client(membership) {
      const seen = observers();
      const link = closing(transport.dial(membership.brokers[0].address, { membership, ...seen.options }));
      return { ...seen, link, events: record(link.events$) };
    }

    it('links servers, a listed broker and a guest, in any order of starting', async () => {
      const membership = await localMembership(3);
      const nodes = [];
      for (const index of [4, 2, 0, 3, 1]) nodes[index] = await node(index, membership);
      const peers = await Promise.all(nodes.map((one, i) => one.connected.take(i < 3 ? 4 : 3)));
      assert.deepEqual(peers[1].toSorted(), [-1, 0, 2, 3]);
      assert.deepEqual(peers[4].toSorted(), [0, 1, 2]);

      nodes.forEach((one, i) => peers[i].forEach((peer) => one.send(peer, Buffer.of(i))));
      for (const [i, one] of nodes.entries()) {
        for (const { from, bytes } of await one.received.take(peers[i].length)) {
          assert.equal(bytes[0], from < 0 ? 4 : from);
        }
      }
    });

    it('carries frames of every size in order, and counts their bytes', async () => {
      const membership = await localMembership(2);
      const [a, b] = [await node(0, membership), await node(1, membership)];
      await b.connected.first();
      const frames = [0, 1, 16_380, 650_000, LIMITS.frameBytes, 5].map(patterned);
      for (const frame of frames) b.send(0, frame);
      const received = await a.received.take(frames.length);
      received.forEach(({ bytes }, i) => assert.ok(bytes.equals(frames[i])));

      await b.close();
      const total = frames.reduce((sum, frame) => sum + frame.length, 0);
      const least = makeTransport === socketTransport ? total * 1.001 : total;
      for (const count of [a.counts.bytes_received, b.counts.bytes_sent]) {
        assert.ok(count >= least && count < total * 1.01, `${count} for ${total}`);
      }
      assert.throws(() => a.send(1, Buffer.alloc(LIMITS.frameBytes + 1)), { code: 'INVARIANT' });
    });

    it('drops frames beyond the send queue', async () => {
      const membership = await localMembership(1);
      const [server] = [await node(0, membership), await node(9, membership)];
      const guest = await server.connected.first();
      const frame = Buffer.alloc(LIMITS.guestQueueBytes / 2 + 1);
      server.send(guest, frame);
      assert.deepEqual(server.refused.all, []);
      server.send(guest, frame);
      assert.deepEqual(server.refused.all, ['send_queue_full']);
    });

    it('links again after a server restarts', async () => {
      const membership = await localMembership(2);
      const [first, other] = [await node(0, membership), await node(1, membership)];
      await other.connected.first();
      await first.close();
      const second = await node(0, membership);
      await other.connected.take(2);
      other.send(0, Buffer.from('again'));
      assert.equal(String((await second.received.first()).bytes), 'again');
    });

    it('reads nothing from a resting member, even on its next link, and reads the others', async () => {
      const membership = await localMembership(1);
      const [server, first, guest] = [
        await node(0, membership),
        await node(1, membership),
        await node(9, membership),
      ];
      await Promise.all([first.connected.first(), guest.connected.first()]);
      server.rest(1, 3_600_000);
      server.rest(1, 0);
      first.send(0, Buffer.of(1));
      await first.close();
      const second = await node(1, membership);
      await second.connected.first();
      second.send(0, Buffer.of(2));
      server.send(1, Buffer.of(3));
      await second.received.first();
      server.rest(-1, 20);
      guest.send(0, Buffer.of(4));
      await server.received.first();
      assert.deepEqual(server.received.all, [{ from: -1, bytes: Buffer.of(4) }]);
    });

    it('delivers what was sent just before a close', async () => {
      const membership = await localMembership(1);
      const [server, member] = [await node(0, membership), await node(1, membership)];
      await member.connected.first();
      await nextTurn();
      for (let i = 0; i < 2000; i++) member.send(0, Buffer.of(i));
      await member.close();
      await server.received.take(2000);
    });

    it('names a different cluster file and an unexpected key', async () => {
      const membership = await localMembership(2);
      await node(0, membership);
      const { address } = membership.servers[0];
      const otherFile = await node(9, { ...membership, app: 'payments' });
      const otherKey = await node(9, { ...membership, servers: [{ ...membership.servers[1], address }] });
      for (const [stranger, cause, words] of [
        [otherFile, 'cluster', 'has a different cluster file'],
        [otherKey, 'key', 'holds another key'],
      ]) {
        const refusal = await stranger.refusals.first(({ server }) => server === 0);
        assert.equal(refusal.cause, cause);
        assert.ok(refusal.message.startsWith(`Server 0 at 127.0.0.1:${address.port} ${words}`));
        assert.deepEqual(stranger.warnings.all, [refusal.message]);
        assert.deepEqual(stranger.connected.all, []);
      }
      assert.equal((await otherFile.refusals.first(({ server }) => server === 1)).cause, 'unreachable');
    });

    it('names an address that is in use', async () => {
      const membership = await localMembership(1);
      await node(0, membership);
      await broker(membership);
      const inUse = ({ address }) => ({ code: 'IN_USE', message: new RegExp(`127.0.0.1:${address.port}`) });
      await assert.rejects(node(0, membership), inUse(membership.servers[0]));
      await assert.rejects(broker(membership), inUse(membership.brokers[0]));
    });

    for (const host of ['127.0.0.1', 'localhost', ...(hasIPv6 ? ['::1'] : [])]) {
      it(`links servers and carries a client's messages at ${host}`, async () => {
        const membership = await localMembership(2, host);
        await node(0, membership);
        assert.equal(await (await node(1, membership)).connected.first(), 0);

        const { gateway, packets, closed } = await broker(membership);
        const { link, events } = client(membership);
        const { binding } = await events.first();
        for (const [i, message] of [0, 100, 1191, LIMITS.clientMessageBytes].map(patterned).entries()) {
          link.send(message);
          const { session, bytes } = (await packets.take(i + 1))[i];
          assert.deepEqual(gateway.bindingOf(session), binding);
          assert.equal(typeof gateway.hostOf(session), 'string');
          gateway.send(session, bytes);
          assert.deepEqual((await events.take(i + 2))[i + 1], { type: 'received', bytes: message });
        }
        await link.close();
        assert.deepEqual(await closed.first(), [packets.all[0].session]);
        assert.equal(gateway.bindingOf(packets.all[0].session), undefined);
        assert.equal(gateway.hostOf(packets.all[0].session), undefined);
      });
    }

    it('opens a new session after the broker restarts', async () => {
      const membership = await localMembership(1);
      const { link, events } = client(membership);
      const first = await broker(membership);
      await events.first();
      await first.gateway.close();
      const second = await broker(membership);
      link.send(Buffer.from('lost'));
      const [before, after] = await events.take(2);
      assert.equal(after.type, 'opened');
      assert.notDeepEqual(after.binding, before.binding);
      link.send(Buffer.from('found'));
      assert.equal(String((await second.packets.first()).bytes), 'found');
    });

    it('tells a client of another cluster why it is refused', async () => {
      const membership = await localMembership(1);
      await broker(membership);
      const { refusals, events } = client({ ...membership, app: 'payments' });
      assert.match((await refusals.first()).message, /^The broker at .* has a different cluster file/);
      assert.deepEqual(events.all, []);
    });

    it('keeps the sessions of many clients apart', async () => {
      const membership = await localMembership(1);
      const { gateway, packets } = await broker(membership);
      gateway.received$.pipe(mergeAll()).subscribe(({ session, bytes }) => gateway.send(session, bytes));
      await Promise.all(
        Array.from({ length: 300 }, async () => {
          const { link, events } = client(membership);
          const { binding } = await events.first();
          link.send(binding);
          assert.deepEqual((await events.take(2))[1].bytes, binding);
        }),
      );
      assert.equal(new Set(packets.all.map(({ bytes }) => bytes.toString('hex'))).size, 300);
    });

    it('leaves no socket or timer behind', async () => {
      const resources = async () => {
        await nextTurn().then(nextTurn).then(nextTurn);
        return process.getActiveResourcesInfo().filter((kind) => /TCP|UDP|TLS|Timeout/.test(kind));
      };
      const membership = await localMembership(3);
      const before = await resources();
      const nodes = [await node(0, membership), await node(2, membership), await node(9, membership)];
      const { gateway } = await broker(membership);
      const { link, events } = client(membership);
      await Promise.all([nodes[0].connected.take(2), events.first()]);
      link.send(Buffer.of(1));
      const justDialled = client({ ...membership, app: 'payments' }).link;
      await Promise.all([...nodes, gateway, link, justDialled].map((thing) => thing.close()));
      assert.deepEqual(await resources(), before);
    });
  });
}
