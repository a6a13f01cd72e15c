import assert from 'node:assert/strict';
import { cellsOf } from '../../actors/server/support/batch-outcomes.js';
import * as bftsmart from '../../ordering-bftsmart/support/proofs.js';
import * as bullshark from '../../ordering-bullshark/support/statements.js';
import * as hotstuff from '../../ordering-hotstuff/support/blocks.js';
import { sealBatch, unsealBatch } from '../../protocol/batch.js';
import { EMPTY, hash, hex } from '../../protocol/bytes.js';
import { Committee } from '../../protocol/committee.js';
import { outcomeStatement } from '../../protocol/completion.js';
import { packEntry } from '../../protocol/entry.js';
import { outcomesFormat } from '../../protocol/outcomes.js';
import { submissionStatement } from '../../protocol/statements.js';
import { NO_ROOT } from '../../protocol/witness.js';
import { alter } from '../../testing/adversaries/alter.js';
import { delaying, mutating, scheduledTwins } from '../../testing/index.js';
import { withOrderingCluster } from '../../testing/ordering/cluster.js';
import { roundIn, voteIn } from '../../testing/ordering/dialects.js';
import { cheapCrypto } from '../../testing/world/cheap-crypto.js';
import { Random } from '../../testing/world/random.js';
import { record } from '../ordering/backends.js';
import { broadcastEach, numbered, onBothBackends } from '../support/simulated.js';

/** The honest backend, with an eye on what it means to send. */
const watched = (backend, onSend) => ({
  ...backend,
  start: (runtime, ports) =>
    backend.start(runtime, {
      ...ports,
      send(to, bytes) {
        onSend(to, bytes, runtime);
        ports.send(to, bytes);
      },
    }),
});

function isSigned(committee, { from, message }) {
  if (message.type === 'vertex-vote')
    return committee.isSignedBy(from, bullshark.voteStatement(committee, message), message.signature);
  if (message.type !== 'vote')
    return committee.isSignedBy(
      from,
      bftsmart.voteStatement(committee, message.type, message),
      message.signature,
    );
  const signed = hotstuff.voteStatement(committee, message, message.hash);
  return committee.crypto.multiVerify(committee.servers[from].multiKey, signed, message.share);
}

describe('Altering a message', () => {
  it('reaches every field of a format that it has never seen, one at a time, and spares the original', () => {
    const make = () => ({ count: 5, flag: true, inner: { list: [1, 2], bytes: Buffer.from('abc') } });
    const leaves = ({ count, flag, inner }) => [count, flag, `${inner.list}`, `${inner.bytes}`];
    const [random, original, reached] = [new Random(1), make(), new Set()];
    for (let i = 0; i < 100; i++) {
      const altered = alter(random, original, []);
      if (!altered.inner) continue;
      const changed = [0, 1, 2, 3].filter((at) => leaves(altered)[at] !== leaves(original)[at]);
      assert.ok(changed.length <= 1);
      changed.forEach((at) => reached.add(at));
    }
    assert.equal(reached.size, 4);
    assert.deepEqual(original, make());
  });
});

describe('The mutating adversary', () => {
  const signer = cheapCrypto.signer(Buffer.alloc(32));
  const committee = new Committee(hash(EMPTY), [signer], cheapCrypto);
  const [means, { clusterId }] = [{ committee, signer }, committee];
  const sealed = { kind: 'messages', expiry: 7, body: Buffer.from('body') };
  const bytes = sealBatch(sealed, Buffer.alloc(16));

  /** What leaves an actor that answers one input with the same output, many times over. */
  function outputsOf(override, input, output) {
    const [random, outputs] = [new Random(1), []];
    const actor = override({ name: 'stub', start: (self) => ({ [input.type]: () => self.emit(output) }) });
    const handlers = actor.start({
      emit: (sent) => outputs.push(sent),
      randomBytes: (length) => random.bytes(length),
    });
    for (let i = 0; i < 2000; i++) handlers[input.type](input);
    return outputs;
  }

  it("signs a client's altered submission again", () => {
    const entry = packEntry(true, [Buffer.from('hello')]);
    const signedFor = ({ sequence, entry }) => submissionStatement(clusterId, 9, sequence, entry);
    const signature = signer.sign(signedFor({ sequence: 4, entry }));
    const request = { type: 'submit', sequence: 4, entry, signature, introduction: null, legitimacy: null };
    const signed = outputsOf(
      mutating.client(means).broadcaster,
      { type: 'signedUp', id: 9 },
      { type: 'send', broker: 0, request },
    )
      .map((output) => output.request)
      .filter((sent) => cheapCrypto.verify(signer.signingKey, signedFor(sent), sent.signature));
    assert.ok(signed.some((sent) => sent.sequence !== 4));
    assert.ok(signed.some((sent) => !sent.entry.payload.equals(entry.payload)));
  });

  it("signs a server's altered completion shard again", () => {
    const signedFor = (outcome) => outcomeStatement(clusterId, { kind: 'messages', root: NO_ROOT }, outcome);
    const outcome = {
      height: 3,
      outcome: outcomesFormat.encode({
        runs: [{ end: 1, fate: 'delivered', sequence: 0 }],
        ...cellsOf([Buffer.from('a result')], 1),
      }),
    };
    const shard = signer.multiSign(signedFor(outcome));
    const message = { type: 'completionShard', digest: hash(bytes), position: 3, ...outcome, shard };
    const signed = outputsOf(
      mutating.server(means).actors.completion,
      { type: 'batch', bytes },
      { type: 'send', to: [4], message },
    )
      .map((output) => output.message)
      .filter(
        (sent) => signedFor(sent) && cheapCrypto.multiVerify(signer.multiKey, signedFor(sent), sent.shard),
      );
    assert.ok(signed.some((sent) => sent.height !== 3));
    assert.ok(signed.some((sent) => !sent.outcome.equals(outcome.outcome)));
  });

  it("changes the fields inside a broker's sealed batch", () => {
    const message = { type: 'batch', witness: true, bytes };
    const batches = outputsOf(
      mutating.broker(means).witnessCollector,
      { type: 'distilled' },
      { type: 'send', to: [0], message },
    ).map((output) => unsealBatch(output.message.bytes));
    assert.ok(batches.some((batch) => batch?.expiry === 8 && batch.body.equals(sealed.body)));
    assert.ok(batches.some((batch) => batch?.expiry === 7 && !batch.body.equals(sealed.body)));
  });
});

onBothBackends('The general adversaries', (start, backend) => {
  it('the delaying one holds a message back from some peers only, and loses others', async () => {
    const meant = new Map();
    const delays = new Map();
    for (const seed of [1, 2, 3]) {
      const honest = watched(backend(), (to, bytes, { environment }) => {
        for (const peer of to) {
          const key = `${seed} ${hex(bytes)} ${peer}`;
          if (!meant.has(key)) meant.set(key, environment.clock.now());
        }
      });
      await withOrderingCluster(
        { backend: backend(), seed, faulty: { 0: delaying.ordering(honest) } },
        async (cluster) => {
          cluster.sent$.subscribe(({ from, to, bytes }) => {
            const key = `${seed} ${hex(bytes)} ${to}`;
            if (from === 0 && !delays.has(key)) delays.set(key, cluster.nowMs - meant.get(key));
          });
          for (const payload of numbered(10)) await cluster.order(payload).then(() => cluster.run(1000));
          await cluster.run(24_000);
        },
      );
    }
    assert.ok([...delays.values()].every((delayMs) => delayMs >= 0 && delayMs < 24_000));
    const isPromptToAnother = (key) => [1, 2, 3].some((peer) => delays.get(key.slice(0, -1) + peer) === 0);
    assert.ok([...delays].some(([key, delayMs]) => delayMs > 0 && isPromptToAnother(key)));
    assert.ok([...meant].some(([key, atMs]) => atMs < 10_000 && !delays.has(key)));
  });

  it('the mutating one sends votes that it never cast, under good signatures', async () => {
    const meant = new Set();
    const honest = watched(backend(), (_, bytes) => meant.add(hex(bytes)));
    const lies = [];
    for (const seed of [1, 2, 3]) {
      await withOrderingCluster(
        { backend: backend(), seed, faulty: { 3: mutating.ordering(honest) } },
        async (cluster) => {
          const votes = record(cluster, ({ from, message }) => from === 3 && !!voteIn(message));
          for (const payload of numbered(15)) await cluster.order(payload);
          lies.push(
            ...votes.filter((vote) => !meant.has(hex(vote.bytes)) && isSigned(cluster.committee, vote)),
          );
        },
      );
    }
    assert.ok(lies.length > 0);
  });

  it('scheduled twins reach a peer as one, the other, both or neither, by the round', async () => {
    const choices = [[0], [1], [0, 1], []];
    const schedule = (peer, { slot }) => (peer === 0 && slot > 0 ? choices[slot % 4] : [0, 1]);
    let side;
    const honest = watched(backend(), (_to, _bytes, { name }) => (side = +name.endsWith('-twin')));
    const faulty = { 3: scheduledTwins(honest, schedule) };
    await withOrderingCluster({ backend: backend(), faulty }, async (cluster) => {
      const heard = new Map();
      cluster.sent$.subscribe(({ from, to, message }) => {
        const slot = roundIn(message)?.slot;
        if (from === 3 && to === 0 && slot) heard.set(slot % 4, (heard.get(slot % 4) ?? new Set()).add(side));
      });
      for (const payload of numbered(12)) await cluster.order(payload).then(() => cluster.run(600));
      assert.deepEqual(
        choices.map((_, i) => [...(heard.get(i) ?? [])].sort()),
        choices,
      );
    });
  });

  for (const [name, server, rest] of [
    ['delaying', delaying.server, delaying],
    ['mutating', mutating.server, mutating],
    ['twin', () => ({ ordering: scheduledTwins }), undefined],
  ]) {
    it(`every message is delivered once and in order despite ${name} nodes, the same way each time`, async () => {
      const run = async () => {
        const simulation = start({
          faultyServers: { 0: server },
          faultyBrokers: rest ? { 0: rest.broker } : {},
        });
        if (rest) simulation.connect({ adversary: rest.client }).broadcast('noise');
        await broadcastEach(simulation, simulation.connect({ brokers: [0, 1] }), numbered(4));
        await simulation.settle();
        assert.ok(simulation.servers[0].isUp && simulation.brokers[0].isUp);
        return [simulation.nowMs, simulation.network.sent];
      };
      assert.deepEqual(await run(), await run());
    });
  }
});
