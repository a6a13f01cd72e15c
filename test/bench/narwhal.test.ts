import assert from 'node:assert/strict';
import { filter, firstValueFrom, Subject, take, toArray } from 'rxjs';
import { inlineVerifier } from '../../actors/verifier/verifier.js';
import { makeMessages, signaturesIn, walkMessages } from '../../bench/baselines/narwhal/client-messages.js';
import {
  batchFormat,
  certificateFormat,
  storedStatement,
  wire,
} from '../../bench/baselines/narwhal/messages.js';
import { BASELINES, startBaselineServer } from '../../bench/baselines/server.js';
import { population } from '../../bench/population.js';
import { BACKENDS } from '../../nodes/built-ins.js';
import { newCluster } from '../../nodes/new-cluster.js';
import { systemPlatform } from '../../nodes/node.js';
import { hash } from '../../protocol/bytes.js';
import { realCrypto } from '../../protocol/crypto.js';
import { committeeOf } from '../../protocol/membership.js';
import { noMetrics } from '../../protocol/observability.js';
import { memoryStore } from '../../storage/memory-store.js';
import { Random } from '../../testing/world/random.js';
import { memoryTransport } from '../../transport/memory-transport.js';
import { fuzz } from '../fuzz/decoders.js';

const signed = (count, sequence) => makeMessages(count, 8, { people: population(0), sequence });
const forged = (count, sequence) => signed(count, sequence).fill(7, 92 * count - 8);

describe("Narwhal's workers", () => {
  const started = [];
  afterEach(() => Promise.all(started.splice(0).map((stop) => stop())));

  /** Servers in this process. Those beyond `running` are left to the test, and `hears` can keep a message from one. */
  async function startFour(name, ordering, { running = 4, hears = () => true } = {}) {
    const at = (port) => ({ host: 'memory', port });
    const keys = newCluster({ servers: [1, 2, 3, 4].map(at), brokers: [at(5)] }, { ordering });
    const [{ membership }, network, counted] = [keys, memoryTransport(), new Subject()];
    const committee = committeeOf(membership);
    const join = async (seed) => {
      const links = await network.links(seed, { membership });
      started.push(() => links.close());
      return links;
    };
    const servers = await Promise.all(
      keys.serverSeeds.slice(0, running).map(async (seed, server) => {
        const counters = {};
        const count = (counter, amount = 1) =>
          counted.next((counters[counter] = (counters[counter] ?? 0) + amount));
        async function links() {
          const own = await join(seed);
          const received$ = own.received$.pipe(
            filter(({ from, bytes }) => hears(server, from, wire.decode(bytes))),
          );
          return {
            received$,
            connected$: own.connected$,
            send: (...sent) => own.send(...sent),
            close: async () => {},
          };
        }
        const options = {
          membership,
          seed,
          storage: memoryStore(),
          ordering: BACKENDS[ordering](),
          transport: { links },
          metrics: { ...noMetrics, count },
        };
        const node = await startBaselineServer(name, options, {
          ...systemPlatform(options),
          verifier: () => inlineVerifier(realCrypto),
        });
        started.push(node.stop);
        return { node, counters };
      }),
    );
    const client = await join(keys.brokerSeeds[0]);
    await firstValueFrom(client.connected$.pipe(take(running), toArray()));
    async function agreeOn(messages) {
      while (!servers.every(({ counters }) => counters.messages_delivered >= messages))
        await firstValueFrom(counted);
      for (const { counters, node } of servers) {
        assert.equal(counters.messages_delivered, messages);
        assert.deepEqual(node.status(), servers[0].node.status());
      }
    }
    const give = (worker, tag, messages) =>
      client.send(worker, wire.encode({ type: 'bundle', tag, messages }));
    return { keys, committee, servers, client, join, give, agreeOn };
  }

  for (const ordering of Object.keys(BACKENDS)) {
    it(`spread full batches, and have only their digests ordered by ${ordering}`, async () => {
      const longest = { batch: 0, ordering: 0 };
      function hears(_, __, { type, batch, bytes }) {
        if (type in longest) longest[type] = Math.max(longest[type], (batch ?? bytes).length);
        return true;
      }
      const { committee, servers, client, agreeOn } = await startFour('narwhal', ordering, { hears });
      const loads = Array.from({ length: 5 }, BASELINES.narwhal.loads(client, committee, 512));
      await Promise.all(loads.map((load) => load.submit()));
      await agreeOn(5 * loads[0].messages);
      assert.equal(servers[0].node.status().height, 5);
      assert.ok(
        longest.batch > 490_000 && longest.batch < 501_000 && longest.ordering < 20_000,
        JSON.stringify(longest),
      );
    });
  }

  it('check every signature once on every server, drop a forged bundle, and fetch a batch that they missed', async () => {
    const hears = (server, from, { type }) => !(server === 3 && from === 0 && type === 'batch');
    const { servers, give, agreeOn } = await startFour('narwhal-sig', 'bullshark', { hears });
    for (const [tag, messages] of [signed(3, 0), forged(4, 1), signed(5, 2), Buffer.of(1)].entries())
      give(0, tag, messages);
    await agreeOn(8);
    assert.deepEqual(
      servers.map(({ counters }) => counters.signatures_checked),
      [12, 8, 8, 8],
    );
  });

  it("sign for no faulty worker's forgery, and order no digest without a quorum", async () => {
    const { keys, committee, join, give, agreeOn } = await startFour('narwhal-sig', 'bftsmart', {
      running: 3,
    });
    const faulty = await join(keys.serverSeeds[3]);
    await firstValueFrom(faulty.connected$.pipe(take(3), toArray()));
    const acknowledged = [];
    faulty.received$.subscribe(
      ({ bytes }) => wire.decode(bytes).type === 'stored' && acknowledged.push(wire.decode(bytes).digest),
    );
    const [bad, good] = [forged(2, 0), signed(2, 1)].map((messages) =>
      batchFormat.encode({ tags: [0], messages }),
    );
    const signature = realCrypto.signer(keys.serverSeeds[3]).sign(storedStatement(committee, hash(good)));
    const payload = certificateFormat.encode({ digest: hash(good), signatures: [{ server: 3, signature }] });
    for (const message of [
      { type: 'batch', batch: bad },
      { type: 'batch', batch: good },
      { type: 'certificate', payload },
    ])
      for (const server of [0, 1, 2]) faulty.send(server, wire.encode(message));
    give(1, 1, signed(7, 2));
    await agreeOn(7);
    assert.deepEqual(acknowledged, Array(3).fill(hash(good)));
  });

  it('survive generated messages', async () => {
    function decode(messages) {
      const all = signaturesIn(messages, population(0));
      assert.ok(!all || all.length === walkMessages(messages));
      return all;
    }
    assert.ok((await fuzz({ samples: [signed(3, 0)], decode }, new Random(1), 2000)) > 0);
  });
});
