import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';
import { stopStatement } from '../../actors/ordering/state/views.js';
import { decisionProof } from '../../ordering-bftsmart/messages.js';
import { voteStatement as bftsmartVote } from '../../ordering-bftsmart/support/proofs.js';
import { commitProof } from '../../ordering-hotstuff/messages.js';
import {
  committedCount,
  hashOf,
  voteStatement as hotstuffVote,
} from '../../ordering-hotstuff/support/blocks.js';
import { MAX_UINT } from '../../protocol/codec.js';
import { LIMITS } from '../../protocol/limits.js';
import type { OrderingCluster } from '../../testing/ordering/cluster.js';
import { type OrderingMessage, wireOf } from '../../testing/ordering/dialects.js';
import { BACKENDS, numbered, record, scenarios, TIMEOUT_MS, viewsOf } from './backends.js';

it('hotstuff commits a three-chain that a faulty leader buried under later views', () => {
  const counts = [
    [0, 0],
    [0, 0, 0],
    [0, 0, 1, 1, 2],
    [0, 0, 0, 0, 4],
    [0, 1, 1, 1, 2, 2],
  ].map((views) => committedCount(views.map((view) => ({ view, digest: Buffer.alloc(32) }))));
  assert.deepEqual(counts, [0, 1, 0, 2, 2]);
});

for (const backend of BACKENDS) {
  describe(`${backend.name} with a faulty peer`, () => {
    const scenario = scenarios(backend);
    const wire = wireOf(backend.name);

    scenario('counts a vote once however often it arrives', async (cluster) => {
      cluster.network.weather = { drop: 0, duplicate: 1, jitterMs: 5 };
      await cluster.order('with a quorum');
      cluster.crash(2);
      cluster.crash(3);
      cluster.submit('without');
      await cluster.run(4 * TIMEOUT_MS);
      assert.equal(cluster.hasDecided(0, 'without'), false);
      assert.deepEqual(viewsOf(cluster), [0, 0]);
    });

    /** The same proof, made of server 0's vote three times. */
    function tripled({ committee, signers }: OrderingCluster, proof: Buffer) {
      if (backend.name === 'bftsmart') {
        const accepts = decisionProof.decode(proof)!;
        const one = { server: 0, signature: signers[0].sign(bftsmartVote(committee, 'accept', accepts)) };
        return decisionProof.encode({ ...accepts, signatures: [one, one, one] });
      }
      const { headers, certificate } = commitProof.decode(proof)!;
      const share = signers[0].multiSign(hotstuffVote(committee, headers[2], hashOf(headers[2])));
      const signature = committee.crypto.aggregate([share, share, share])!;
      return commitProof.encode({ headers, certificate: { ...certificate, signature } });
    }

    scenario('refuses a proof by one signer thrice, or for another slot or value', async (cluster) => {
      const pages = record(cluster, ({ message }) => message?.type === 'page');
      cluster.drop(({ to }) => to === 3);
      for (const payload of ['first', 'second']) {
        cluster.submit(payload, [0]);
        await cluster.untilDecided([payload], 200, [0]);
      }
      cluster.inject(3, 0, wire.encode({ type: 'fetch-page', first: 1 }));
      await cluster.run(1);
      const page = pages[0].message as Extract<OrderingMessage, { type: 'page' }>;
      const [first, second] = page.decisions;
      const offer = async (decision: typeof first) => {
        cluster.inject(0, 3, wire.encode({ ...page, decisions: [decision] }));
        await cluster.run(TIMEOUT_MS);
      };
      await offer({ ...first, proof: tripled(cluster, first.proof) });
      await offer(second);
      await offer({ ...first, payloads: [Buffer.from('second')] });
      assert.deepEqual([cluster.counted('ordering-bad-page'), cluster.heights[3]], [3, 0]);
      await offer(first);
      assert.equal(cluster.heights[3], 1);
    });

    scenario('refuses an old certificate that claims a newer view', async (cluster) => {
      const statuses = record(cluster, ({ message }) => message?.type === 'status' && message.view === 1);
      cluster.crash(0);
      await cluster.order('request');
      await cluster.until('a status', () => statuses.length > 0);
      cluster.inject(0, 2, wire.encode({ ...statuses[0].message!, view: 2 } as OrderingMessage));
      await cluster.run(TIMEOUT_MS);
      assert.equal(cluster.counted('ordering-bad-certificate'), 1);
      assert.deepEqual(viewsOf(cluster), [1, 1, 1]);
    });

    scenario('holds few of 100,000 well-signed messages for ever higher views', async (cluster) => {
      const { committee, signers } = cluster;
      const digest = Buffer.alloc(32);
      function future(view: number): OrderingMessage {
        if (view % 4 !== 3) {
          const share = signers[3].multiSign(stopStatement(committee, view));
          return { type: 'stop', view, certificate: null, share };
        }
        if (backend.name === 'hotstuff') return { type: 'proposal', view, justify: null, payloads: [] };
        const vote = { view, index: 2, digest };
        return { type: 'write', ...vote, signature: signers[3].sign(bftsmartVote(committee, 'write', vote)) };
      }
      cluster.crash(3);
      cluster.submit('request');
      for (let view = 1; view <= 100_000; view++) {
        cluster.inject(3, 1, wire.encode(future(view)));
        if (view % 200 === 0) await cluster.run(view % 1000 === 0 ? 1 : 0);
      }
      await cluster.untilDecided(['request'], 100);
      const causes = ['ordering-too-early', 'ordering-bad-certificate', 'sender-barred', 'mailbox-full'];
      const held = causes.reduce((rest, cause) => rest - cluster.counted(cause), 100_000);
      assert.ok(held >= 1 && held <= 24, `${held} messages are held`);
      assert.deepEqual(viewsOf(cluster), [0, 0, 0]);
    });

    scenario('outlasts a flood that never lets its mailboxes empty', async (cluster) => {
      const flood: OrderingMessage[] = [{ type: 'forward', payloads: [] }];
      if (backend.name === 'hotstuff')
        flood.push({ type: 'qc', qc: null }, { type: 'new-view', view: 0, qc: null });
      const frames = flood.map((message) => wire.encode(message));
      for (let turn = 0; turn < 2 * LIMITS.mailboxMessages; turn++) {
        for (const frame of frames) cluster.inject(3, 0, frame);
        await setImmediate();
      }
      await cluster.order('request');
    });

    let checks = 0;
    const counting = {
      name: backend.name,
      start: (runtime, ports) =>
        backend.start(runtime, { ...ports, isValid: (payload) => (checks++, ports.isValid(payload)) }),
    };
    scenario('spends no check on a settled payload', { faulty: { 0: counting } }, async (cluster) => {
      cluster.settle('old');
      cluster.inject(3, 0, wire.encode({ type: 'forward', payloads: [Buffer.from('old')] }));
      await cluster.run(1);
      assert.equal(checks, 0);
      await cluster.order('new');
      assert.ok(checks > 0);
    });

    scenario('leaves a source that drips decisions just inside the timeout', async (cluster) => {
      cluster.crash(3);
      for (const payload of numbered('request', 80)) await cluster.order(payload);
      cluster.sent$.subscribe(({ from, to, message }) => {
        if (from !== 2 || message?.type !== 'page') return;
        const drop = wire.encode({ ...message, decisions: message.decisions.slice(0, 1) });
        cluster.world.after(0.9 * TIMEOUT_MS, () => cluster.inject(from, to, drop));
      });
      // The correct sources fail at first.
      const healsAtMs = cluster.nowMs + 3 * TIMEOUT_MS;
      cluster.drop(
        ({ from, message }) => message?.type === 'page' && (from === 2 || cluster.nowMs < healsAtMs),
      );
      cluster.restart(3);
      await cluster.untilDecided(['request 79'], 15 * TIMEOUT_MS);
    });

    scenario('changes leader only a few times for a peer that pretends to recover', async (cluster) => {
      for (let round = 0; round < 20; round++) {
        const request = wire.encode({ type: 'recover', nonce: Buffer.alloc(16), taintedView: MAX_UINT });
        for (const server of [0, 1, 2]) cluster.inject(3, server, request);
        await cluster.run(TIMEOUT_MS);
      }
      assert.deepEqual(viewsOf(cluster), [4, 4, 4, 4]);
    });

    for (const faulty of [0, 1]) {
      scenario(
        `survives well-formed nonsense from server ${faulty}`,
        { faulty: { [faulty]: backend } },
        async (cluster) => {
          const { random } = cluster.world;
          const types = new Set<string>();
          function mutate(value: unknown): unknown {
            if (Array.isArray(value))
              return random.pick([[], [...value, ...value], value.map(mutate), value]);
            if (value && typeof value === 'object' && !Buffer.isBuffer(value)) {
              return Object.fromEntries(Object.entries(value).map(([key, field]) => [key, mutate(field)]));
            }
            if (random.chance(0.7)) return value;
            if (typeof value === 'number') return random.pick([0, value + 1, 255, MAX_UINT]);
            return Buffer.isBuffer(value) ? Buffer.alloc(value.length, random.between(0, 1)) : value;
          }
          cluster.sent$.subscribe(({ to, message }) => {
            // Payloads would be made up, and an endless request to recover is the test above.
            if (to === faulty || message!.type === 'forward' || message!.type === 'recover') return;
            const mutant = {
              ...(mutate(message) as OrderingMessage),
              ...('payloads' in message! && { payloads: message.payloads }),
            };
            let bytes: Buffer;
            try {
              bytes = wire.encode(mutant);
            } catch {
              return;
            }
            types.add(mutant.type);
            cluster.world.after(1, () => cluster.inject(faulty, to, bytes));
          });
          cluster.drop(({ from, message }) => from === faulty && message?.type === 'testimony');
          for (const server of cluster.running) cluster.wipe(server);
          for (const payload of numbered('request', 8)) {
            cluster.network.weather = { drop: 0.15, duplicate: 0, jitterMs: 30 };
            await cluster.order(payload);
          }
          assert.ok(types.size >= 8, [...types].join());
        },
      );
    }
  });
}
