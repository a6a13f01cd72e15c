import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { bindDatagrams, kernelCalls } from '../../transport/udp/datagram-socket.js';
import { freeAddresses } from '../../nodes/new-cluster.js';
import { Random } from '../../testing/world/random.js';

const { SANITIZED_KERNELS: sanitized } = process.env;
const bulk = sanitized ? createRequire(import.meta.url)(`${sanitized}/native.node`) : kernelCalls();
/** As if the socket's buffer were full after the first datagram. */
const congested = bulk && {
  openSocket: bulk.openSocket,
  receiveDatagrams: bulk.receiveDatagrams,
  sendDatagrams: (slots, _, socket) => bulk.sendDatagrams(slots, 1, socket),
};

for (const [name, calls] of Object.entries({ plain: undefined, bulk, congested })) {
  describe(`Datagrams on the ${name} path`, () => {
    const opened = [];
    async function open(ip, withCalls = calls) {
      const [{ port }] = (await freeAddresses(0, 1)).brokers;
      opened.push(await bindDatagrams(ip, port, withCalls));
      return { socket: opened.at(-1), port };
    }
    const take = (socket, count) =>
      new Promise<unknown[][]>((resolve) => {
        const taken = [];
        socket.onDatagram = (...datagram) => taken.push(datagram) === count && resolve(taken);
      });
    before(function () {
      if (name !== 'plain' && process.platform !== 'linux') this.skip();
      assert.equal(calls === undefined, name === 'plain');
    });
    afterEach(() => Promise.all(opened.splice(0).map((socket) => socket.close())));

    it('arrive whole and with their senders, also after some that cannot be sent', async () => {
      const random = new Random(1);
      const [to, ...senders] = [await open('127.0.0.1'), await open('127.0.0.1'), await open('127.200.10.3')];
      const sent = senders.flatMap(({ socket, port }, sender) =>
        Array.from({ length: 70 }, (_, i) => {
          const bytes = random.bytes([0, 1232, i][i % 3]);
          if (i === 5) socket.send(bytes, '127.0.0.1', 0);
          socket.send(bytes, '127.0.0.1', to.port);
          return [bytes, ['127.0.0.1', '127.200.10.3'][sender], port];
        }),
      );
      const texts = (datagrams) =>
        datagrams.map(([bytes, ...from]) => `${from} ${bytes.toString('hex')}`).sort();
      assert.deepEqual(texts(await take(to.socket, sent.length)), texts(sent));
    });

    it('that are too long stay too long', async () => {
      const [to, from] = [await open('127.0.0.1'), await open('127.0.0.1', null)];
      for (let i = 0; i < 3; i++) from.socket.send(Buffer.alloc(9000), '127.0.0.1', to.port);
      for (const [bytes] of await take(to.socket, 3)) assert.ok((bytes as Buffer).length > 1232);
    });

    it('leave even if the socket closes in the same turn', async () => {
      const [to, from] = [await open('127.0.0.1'), await open('127.0.0.1')];
      from.socket.send(Buffer.of(7), '127.0.0.1', to.port);
      void opened.pop().close();
      assert.deepEqual((await take(to.socket, 1))[0][0], Buffer.of(7));
    });

    it('need a port that is free', async () => {
      const { port } = await open('127.0.0.1');
      await assert.rejects(bindDatagrams('127.0.0.1', port, calls), { code: 'EADDRINUSE' });
    });
  });
}

it("The kernel's datagram path refuses slots that are not there", function () {
  if (!bulk) this.skip();
  for (const [slots, count] of [
    [Buffer.alloc(1279), 1],
    [Buffer.alloc(1e6), 65],
    [[], 1],
    [Buffer.alloc(1280), 0],
  ]) {
    for (const call of [bulk.openSocket, bulk.receiveDatagrams, bulk.sendDatagrams])
      assert.throws(() => call(slots, count, -1), TypeError);
  }
});
