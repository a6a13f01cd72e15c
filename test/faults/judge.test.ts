import assert from 'node:assert/strict';
import { BACKENDS } from '../../nodes/built-ins.js';
import { LIMITS } from '../../protocol/limits.js';
import { seated } from '../../testing/adversaries/seat.js';
import { withOrderingCluster } from '../../testing/ordering/cluster.js';
import { numbered } from '../ordering/backends.js';
import { orderEach, viewOf } from './service.js';

/** A leader that gets each request only when `hold` passes it on. */
function holding(backend, makeHold) {
  return seated(backend, (seat) => {
    const hold = makeHold(seat);
    return {
      submit: hold,
      receive: (from, message) =>
        message.type === 'forward' ? hold(() => seat.receive(from, message)) : seat.receive(from, message),
    };
  });
}

const lateBy = (backend, delayMs: number) => holding(backend, (seat) => (pass) => seat.after(delayMs, pass));

for (const name of ['bftsmart', 'hotstuff']) {
  const make = BACKENDS[name];
  describe(`The judge of leaders, on ${name}`, () => {
    const backend = make();

    it('allows no more for a request where the timeout is long', () => {
      const patient = make({ timeoutMs: 15_000 });
      return withOrderingCluster(
        { backend: patient, faulty: { 0: lateBy(patient, 200) } },
        async (cluster) => {
          cluster.network.latencyMs = () => 1;
          await orderEach(cluster, 120);
          assert.equal(viewOf(cluster), 1);
        },
      );
    });

    it('deposes a slow leader whose proposals are all full', () =>
      withOrderingCluster({ backend, faulty: { 0: lateBy(backend, 1000) } }, async (cluster) => {
        for (const round of numbered('round', 5)) {
          for (const request of numbered(round, LIMITS.proposalPayloads)) cluster.submit(request);
          await cluster.run(900);
        }
        assert.equal(viewOf(cluster), 1);
      }));

    async function keepBusy(cluster) {
      for (const request of numbered('request', 150)) {
        cluster.submit(request);
        await cluster.run(40);
      }
    }

    it('counts the time that a request waits behind the ones before it', () => {
      // Each round's requests are let through a round late.
      const roundMs = name === 'hotstuff' ? 150 : 120;
      const leader = holding(backend, (seat) => {
        let [due, fresh] = [[], []];
        seat.after(roundMs, function round() {
          for (const pass of due.splice(0)) pass();
          seat.after(roundMs - 25, () => ([due, fresh] = [fresh, []]));
          seat.after(roundMs, round);
        });
        return (pass) => fresh.push(pass);
      });
      return withOrderingCluster({ backend, faulty: { 0: leader } }, async (cluster) => {
        await keepBusy(cluster);
        assert.equal(viewOf(cluster), 1);
      });
    });

    it('keeps a correct leader that is never idle', () =>
      withOrderingCluster({ backend }, async (cluster) => {
        await keepBusy(cluster);
        assert.equal(cluster.counted('slow_leaders_suspected'), 0);
      }));

    it('keeps a correct leader when requests settle before it hears of them', () =>
      withOrderingCluster({ backend }, async (cluster) => {
        await cluster.order('first');
        cluster.delay(({ message }) => (message.type === 'forward' ? 20 : 0));
        let forwarded = 0;
        cluster.sent$.subscribe(({ message }) => (forwarded += +(message.type === 'forward')));
        for (const request of numbered('request', 6)) {
          const before = forwarded;
          cluster.submit(request, [1, 2, 3]);
          await cluster.until('a forward', () => forwarded > before);
          await cluster.run(15);
          cluster.settle(request);
          await cluster.run(1000);
        }
        assert.equal(viewOf(cluster), 0);
      }));

    it('waits for one payload of a subject, and is content with any', () => {
      const subjectOf = (payload: Buffer) => payload.toString().split(' ')[0];
      const knowing = { name, start: (runtime, ports) => backend.start(runtime, { ...ports, subjectOf }) };
      return withOrderingCluster({ backend: knowing }, async (cluster) => {
        for (const server of cluster.running) {
          for (const payload of numbered(`batch ${server}`, 50)) cluster.submit(payload, [server]);
        }
        await cluster.run(10_000);
        const slots = Array.from({ length: cluster.checker.last }, (_, i) => cluster.ordering(1).read(i + 1));
        assert.deepEqual(
          slots.flatMap(({ payloads }) => payloads.map(String)),
          ['batch 0 0'],
        );
        assert.equal(viewOf(cluster), 0);
      });
    });
  });
}
