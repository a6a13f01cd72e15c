import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync, readlinkSync } from 'node:fs';
import { connect as connectTcp, createServer } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { firstValueFrom } from 'rxjs';
import { LIMITS } from '../../protocol/limits.js';
import { clusterIdOf } from '../../protocol/membership.js';
import { socketTransport } from '../../transport/socket-transport.js';
import { encodeHello, frameHeader, HEARTBEAT, LANE_MARK } from '../../transport/tcp/frames.js';
import { identityOf } from '../../transport/tcp/identity.js';
import { LaneCipher, laneSecrets, LEAST_LANE_FRAME_BYTES as LONG } from '../../transport/tcp/lane/format.js';
import { Lanes } from '../../transport/tcp/lane/lanes.js';
import { LaneSender } from '../../transport/tcp/lane/sender.js';
import { Random } from '../../testing/world/random.js';
import { eventually } from '../support/cli.js';
import { askedWorkers } from '../support/threads.js';
import {
  closingAfterEach,
  localMembership,
  observers,
  patterned,
  record,
  recordedLinks,
  seedOf,
} from './fixtures.js';

const framed = (bytes) => Buffer.concat([frameHeader(bytes.length), bytes]);
const closeOf = (socket) => new Promise((resolve) => socket.resume().once('close', resolve));

describe('Lanes', () => {
  const closing = closingAfterEach();
  const workers = askedWorkers();
  let membership;
  before(function () {
    if (process.platform !== 'linux') this.skip();
  });

  const node = async (index) => closing(await recordedLinks(socketTransport(), seedOf(index), membership));
  function owned(socket) {
    closing({ close: () => socket.destroy() });
    return socket.on('error', () => {});
  }

  it('keep long and short frames in order, both ways between servers, as they open and after', async () => {
    membership = await localMembership(2);
    const [nodes, random, sent] = [[await node(0), await node(1)], new Random(1), []];
    await Promise.all(nodes.map(({ connected }) => connected.first()));
    async function exchange(lengths) {
      for (const length of lengths) {
        sent.push(patterned(length, sent.length));
        nodes.forEach(({ send }, i) => send(1 - i, sent.at(-1)));
      }
      await Promise.all(nodes.map(({ received }) => received.take(sent.length)));
    }
    const some = () => Array.from({ length: 20 }, () => random.pick([0, 9, LONG - 1, LONG, LONG + 1]));
    while (!nodes.every(({ counts }) => counts.lanes_opened) || workers.size < 2) await exchange(some());
    for (let round = 0; round < 8; round++) await exchange(some());
    await exchange([2 ** 20 - 37, 2 ** 20 - 36, 2 ** 20 - 35, 1, LIMITS.frameBytes, LONG, 1]);
    for (const { received, connected, counts, close } of nodes) {
      assert.ok(received.all.every(({ bytes }, i) => bytes.equals(sent[i])));
      await close();
      assert.deepEqual([connected.all.length, counts.lanes_opened], [1, 1]);
    }
  });

  describe('at a server', () => {
    let server;
    beforeEach(async () => {
      membership = await localMembership(1);
      server = await node(0);
    });

    /** The listed broker's link, by hand. */
    async function linked() {
      const options = { ...membership.servers[0].address, ...identityOf(seedOf(1)).tls };
      const link = owned(connectTls({ ...options, rejectUnauthorized: false }));
      link.write(framed(encodeHello({ version: 1, full: false, clusterId: clusterIdOf(membership) })));
      await once(link, 'data');
      const { opening, secret } = laneSecrets(link, 1);
      const cipher = new LaneCipher(secret);
      const seal = (frame, afterFrames = 0) => Buffer.concat(cipher.seal(frame, afterFrames));
      return { link, opening, seal, ended: closeOf(link) };
    }
    function dial(opening) {
      const lane = owned(connectTcp(membership.servers[0].address));
      lane.write(opening);
      return lane;
    }
    async function opened() {
      const member = await linked();
      const lane = dial(member.opening);
      await once(lane, 'data');
      return { ...member, lane };
    }
    const lengths = () => server.received.all.map(({ bytes }) => bytes.length);

    it('wait for the frames before them, and hold back those after them', async () => {
      const { link, lane, seal } = await opened();
      lane.write(seal(patterned(LONG), 1));
      await eventually(() => server.counts.bytes_received > LONG, 'the long frame came');
      link.write(Buffer.concat([framed(patterned(1)), LANE_MARK, LANE_MARK, framed(patterned(2))]));
      await server.received.take(2);
      lane.write(seal(patterned(LONG + 1), 1));
      await server.received.take(4);
      assert.deepEqual(lengths(), [1, LONG, LONG + 1, 2]);
    });

    const changed = (record, at) => record.fill(record.at(at) ^ 1, at, at + 1);
    for (const [what, spoil] of [
      ['a changed frame', (seal) => changed(seal(patterned(LONG)), 99)],
      ['a changed place in the order', (seal) => changed(seal(patterned(LONG)), 4)],
      ['a replayed record', (_, first) => first],
      ['a record that is too short', (seal) => seal(patterned(LONG - 1))],
      ['a record that is too long', () => Buffer.concat([frameHeader(LIMITS.frameBytes + 1)], 10)],
      [
        'a flood of heartbeats',
        (seal) => Buffer.concat(Array.from({ length: 4300 }, () => seal(Buffer.alloc(0)))),
      ],
    ]) {
      it(`end their link at ${what}`, async () => {
        const { link, lane, seal, ended } = await opened();
        const first = seal(patterned(LONG));
        lane.write(first);
        await server.received.first();
        lane.write(spoil(seal, first));
        // Neither falls silent, so only the refusal can end them.
        const beats = setInterval(() => (link.write(HEARTBEAT), lane.write(seal(Buffer.alloc(0)))), 400);
        await Promise.all([ended, closeOf(lane)]).finally(() => clearInterval(beats));
        assert.deepEqual(lengths(), [LONG]);
      });
    }

    it('refuse a false opening and a used one, at no cost to the link', async () => {
      const { opening, seal } = await linked();
      const refused = async (socket) => (await closeOf(socket), assert.equal(socket.bytesRead, 0));
      await refused(dial(changed(Buffer.from(opening), 20)));
      const lane = dial(opening);
      await once(lane, 'data');
      await refused(dial(opening));
      lane.write(seal(patterned(LONG)));
      assert.deepEqual((await server.received.first()).bytes, patterned(LONG));
    });

    it('end a link that has a mark and no lane', async () => {
      const { link, ended } = await linked();
      link.write(LANE_MARK);
      await ended;
      assert.deepEqual(server.refused.all, ['frame_too_large']);
    });

    it('end with their link, and end it when they break', async () => {
      const first = await opened();
      first.lane.destroy();
      await first.ended;
      const second = await opened();
      second.link.destroy();
      await closeOf(second.lane);
      assert.equal(server.counts.lanes_opened, 2);
    });

    it('are left unread while the link rests, and lose nothing', async () => {
      const { lane, seal } = await opened();
      const [frame, count] = [patterned(2 ** 20), 24];
      const records = Array.from({ length: count }, () => seal(frame));
      server.rest(1, 700);
      for (const record of records) lane.write(record);
      const bytesAtWaking = await server.received.first().then(() => server.counts.bytes_received);
      assert.ok(bytesAtWaking < 10 * 2 ** 20);
      assert.ok((await server.received.take(count)).every(({ bytes }) => bytes.equals(frame)));
    });

    it('fail the links if their thread dies', async () => {
      await server.close();
      const links = closing(await socketTransport().links(seedOf(0), { membership }));
      await opened();
      const failure = assert.rejects(firstValueFrom(links.received$), {
        code: 'INVARIANT',
        message: /lanes thread died/,
      });
      for (const worker of workers) await worker.terminate();
      await failure;
    });
  });

  async function listening(onSocket) {
    const server = createServer((socket) => onSocket(owned(socket))).listen(0, '127.0.0.1');
    closing({ close: () => void server.close() });
    await once(server, 'listening');
    return { host: '127.0.0.1', port: server.address().port };
  }

  it('leave no descriptor behind if the node stops before their thread has started', async () => {
    const accepted = record();
    owned(connectTcp(await listening(accepted.add)));
    const tcp = await accepted.first();
    const targetOf = (descriptor) => {
      try {
        return readlinkSync(`/proc/self/fd/${descriptor}`);
      } catch {
        return 'closed meanwhile';
      }
    };
    const socket = targetOf(tcp._handle.fd);
    const lanes = new Lanes(
      { membership: await localMembership(1) },
      identityOf(seedOf(0)).signingKey,
      assert.ifError,
    );
    const tls = { exportKeyingMaterial: (length) => Buffer.alloc(length) };
    const link = { startTls: () => tls, close() {} };
    lanes.prepare(1, link);
    lanes.takeIfLane({ tcp, close: () => tcp.destroy() }, laneSecrets(tls, 1).opening);
    assert.ok(link.laneIn);
    await lanes.close();
    assert.ok(!readdirSync('/proc/self/fd').map(targetOf).includes(socket));
  });

  describe('at a sender', () => {
    async function senderTo(onSocket) {
      const [events, { metrics }] = [record(), observers().options];
      const secrets = { opening: Buffer.of(0), secret: Buffer.alloc(32) };
      const counting = { ...metrics, count: (name) => name === 'bytes_sent' || events.add(name) };
      const sender = closing(
        new LaneSender(await listening(onSocket), secrets, counting, () => events.add('lost')),
      );
      assert.equal(sender.takes(patterned(LONG)), false);
      return { sender, events };
    }

    for (const [what, answer] of [
      ['hangs up', ''],
      ['answers with a TLS alert', Buffer.of(21, 3, 3, 0, 2, 2, 70)],
    ]) {
      it(`leave everything to the link if the server ${what}`, async () => {
        const { sender, events } = await senderTo((socket) => socket.resume().end(answer));
        assert.equal(await events.first(), 'lanes_not_opened');
        assert.equal(sender.takes(patterned(LONG)), false);
      });
    }

    it('queue a bounded amount, and do not count as unopened once closed', async () => {
      const { sender, events } = await senderTo((socket) => socket.write(Buffer.of(1)));
      await once(sender.socket, 'data');
      const frame = patterned(LIMITS.frameBytes);
      assert.ok(sender.takes(frame));
      assert.ok(Array.from({ length: 6 }, () => sender.send(frame, 0)).includes(false));
      sender.close();
      await closeOf(sender.socket);
      assert.deepEqual(events.all, []);
    });
  });
});
