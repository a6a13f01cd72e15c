import assert from 'node:assert/strict';
import { batchKey, History } from '../../actors/server/state/history.js';
import { Promises } from '../../actors/server/state/promises.js';
import { Shelf } from '../../actors/server/state/shelf.js';
import { logOnly } from '../../actors/server/support/application.js';
import { checkBatch } from '../../actors/server/support/batch-check.js';
import { certifier } from '../../actors/server/support/certifier.js';
import { witness } from '../../actors/server/witness.js';
import { inPlace } from '../../actors/verifier/crew.js';
import { jobs, packSignatures } from '../../actors/verifier/jobs.js';
import { SharedWorkers } from '../../actors/verifier/shared-workers.js';
import { inlineVerifier } from '../../actors/verifier/verifier.js';
import { BATCH_LIFETIME } from '../../protocol/batch.js';
import { EMPTY, hash, readWords } from '../../protocol/bytes.js';
import { outcomeStatement, v1OutcomeStatement } from '../../protocol/completion.js';
import { LIMITS } from '../../protocol/limits.js';
import { outcomesFormat, resultsByEntry } from '../../protocol/outcomes.js';
import { makeSignUp, publicKeyOf, signUpsFormat } from '../../protocol/sign-up.js';
import { witnessStatement } from '../../protocol/statements.js';
import { memoryStore } from '../../storage/memory-store.js';
import { cheapCrypto } from '../../testing/world/cheap-crypto.js';
import { CLIENTS, clusterId, ledgerOf, messages, sealed, signUps } from './batches.js';
import { Cast } from './cast.js';
import { castOf, SECOND } from './epochs.js';
import { Gate, solo } from './solo.js';

const BROKER = 4;
const said = (text, options = undefined) => messages([[0, text, 'multi']], options);
const deliver = (ledger, batch) => ledger.deliver(batch, batch.bytes).record;
const fateOf = ({ outcome }) => outcomesFormat.decode(outcome).runs[0].fate;
const awaited = (witness, from = BROKER) => ({ type: 'awaited', from, witness });
const delivered = (record) => ({ type: 'delivered', record });

function server(crypto = cheapCrypto) {
  const [{ committee, signers }, gate, disk] = [new Cast(), new Gate(), memoryStore()];
  const store = { ...disk, flush: () => gate.pass(disk.flush()) };
  const ledger = ledgerOf(3);
  const [history, shelf, promises] = [
    new History(store),
    new Shelf(store, ledger),
    new Promises(store, ledger),
  ];
  const parts = {
    standing: {},
    workers: { crew: inPlace },
    verifier: inlineVerifier(crypto),
    ordering: { read: () => undefined },
  };
  return {
    ...{
      committee,
      me: 0,
      signer: signers[0],
      store,
      ledger,
      history,
      shelf,
      own: { promises },
      gate,
      ...parts,
    },
    record(batch) {
      const record = deliver(ledger, batch);
      history.append(record, batch.bytes);
      return record;
    },
  };
}

describe('A ledger', () => {
  it('applies each entry once, and counts batches, heights and decisions', () => {
    const applied = [];
    const apply = (batch, clients) => applied.push([batch.height, batch.count, clients]);
    const ledger = ledgerOf(0, { ...logOnly(), apply });
    const batches = [signUps(CLIENTS.slice(0, 2)), said('a'), said('a', { sequence: 1 }), said('b')];
    const records = batches.map((batch) => deliver(ledger, batch));
    ledger.endDecision();
    assert.deepEqual(applied, [
      [1, 1, 2],
      [2, 0, 2],
      [3, 0, 2],
    ]);
    assert.deepEqual([...readWords(records[0].outcome)], [0, 1]);
    assert.deepEqual(records.slice(1).map(fateOf), ['delivered', 'repeat', 'refused']);
    assert.deepEqual([ledger.position, ledger.height, ledger.index], [4, 3, 1]);
    assert.equal(new Set(records.map(({ log }) => log.toString('hex'))).size, 4);
  });

  /** Answers each message with itself. */
  const echo = () => ({
    ...logOnly(),
    apply: (batch, _, { answer }) => [...batch].forEach(({ message }, i) => answer(i, message)),
  });
  const resultOf = ({ outcome }) => resultsByEntry(outcomesFormat.decode(outcome))(0)?.toString();

  it('gives a repeat the result and the number of its first delivery', () => {
    const ledger = ledgerOf(1, echo());
    const records = [3, 5].map((sequence) => deliver(ledger, said('a', { sequence })));
    assert.deepEqual(records.map(resultOf), ['a', 'a']);
    assert.deepEqual(
      records.map(({ outcome }) => outcomesFormat.decode(outcome).runs[0].sequence),
      [3, 3],
    );
  });

  it('keeps no result of a version 1 batch, nor an earlier one in its place', () => {
    const ledger = ledgerOf(1, echo());
    const v1 = (text, sequence) => deliver(ledger, { ...said(text, { sequence }), kind: 'messagesV1' });
    assert.deepEqual([v1('a', 0).outcome, v1('b', 0).outcome], [EMPTY, Buffer.of(1)]);
    assert.equal(ledger.lastResults.digest, undefined);
    deliver(ledger, said('c', { sequence: 1 }));
    v1('d', 2);
    assert.equal(resultOf(deliver(ledger, said('d', { sequence: 3 }))), undefined);
  });

  it('has a digest of its results from the first on, which covers every outcome', () => {
    const [plain, echoing] = [logOnly(), echo()].map((application) => {
      const ledger = ledgerOf(1, application);
      return ['a', 'b'].map((text, sequence) => {
        const { outcome } = deliver(ledger, said(text, { sequence }));
        return { outcome, digest: ledger.lastResults.digest, log: ledger.digest };
      });
    });
    assert.equal(plain[1].digest, undefined);
    assert.deepEqual(echoing[1].digest, echoing[1].log);
    assert.notDeepEqual(echoing[0].log, plain[0].log);
  });

  it('makes room for the results of clients that sign up later, once there are results', () => {
    const ledger = ledgerOf(0, echo());
    const reserved = [];
    const { words } = ledger.lastResults;
    const reserve = words.reserve.bind(words);
    words.reserve = (rows) => reserve((reserved[reserved.length] = rows));
    for (const batch of [signUps([CLIENTS[0]]), said('a'), signUps([CLIENTS[1]])]) deliver(ledger, batch);
    assert.deepEqual(reserved, [1, 2]);
  });

  it('announces each height once, and names the key of each client that exists', () => {
    const ledger = ledgerOf(1);
    const heights = [];
    ledger.reached$.subscribe((height) => heights.push(height));
    for (const batch of [said('a'), signUps([CLIENTS[1]])]) deliver(ledger, batch);
    assert.deepEqual(heights, [1]);
    const keys = [0, 1, 2, -1, 0.5].map(ledger.clients.keyOf);
    assert.deepEqual(keys, [...CLIENTS.slice(0, 2).map(publicKeyOf), undefined, undefined, undefined]);
  });

  it('takes no entry for a repeat that differs from the last in one byte', () => {
    const ledger = ledgerOf(1);
    let sequence = 0;
    for (const length of [8, 9, 27, 28]) {
      const plain = Buffer.alloc(length, 'x');
      for (let place = 0; place < length; place++) {
        for (const text of [plain, Buffer.from(plain).fill('y', place, place + 1)])
          assert.deepEqual(deliver(ledger, said(text, { sequence: sequence++, expiry: 999 })).skipped, EMPTY);
      }
    }
  });

  it('remembers a batch until it expires, and no longer', () => {
    const ledger = ledgerOf(1);
    const batch = said('a', { expiry: 3 });
    for (const one of [batch, said('b')]) deliver(ledger, one);
    assert.throws(() => deliver(ledger, batch));
    deliver(ledger, said('c'));
    assert.deepEqual([ledger.awaits(batch), ledger.recent.size], [false, 2]);
  });

  it('looks ahead up to the first step that might not be taken as it is', () => {
    const ledger = ledgerOf(1);
    const [old, a, b] = ['old', 'a', 'b'].map((text) => said(text));
    deliver(ledger, old);
    const stepOf = (witness) => ({ index: 1, batch: witness && { witness, bytes: witness.bytes } });
    const reach = (...batches) => ledger.foresee(batches.map(stepOf)).length;
    assert.equal(reach(a, undefined, b, undefined), 4);
    for (const unsure of [old, a, signUps([CLIENTS[1]]), said('c', { expiry: 2 })])
      assert.equal(reach(a, unsure, b), 1);
    assert.equal(reach(a, said('c', { expiry: 3 }), b), 3);

    const untilDue = 2 ** 20 - 12 * 1024 - a.bytes.length - 4 * 1024;
    const reachWith = (workBytes) => ((ledger.workBytes = workBytes), reach(a, undefined, b));
    assert.deepEqual([untilDue - 1, untilDue].map(reachWith), [3, 1]);
  });

  it('stops at a batch that no correct server can have witnessed', () => {
    const unknown = messages([[1, 'a', 'multi']]);
    const garbled = ['messages', 'signUps'].map((kind) => sealed(kind, Buffer.of(1)));
    for (const batch of [unknown, ...garbled, { ...said('a'), bytes: EMPTY }])
      assert.throws(() => deliver(ledgerOf(1), batch), /well formed|delivered once/);
  });

  it('counts the bytes of batches towards a checkpoint', () => {
    const ledger = ledgerOf(1);
    const batch = said('a');
    deliver(ledger, batch);
    assert.ok(ledger.workBytes > batch.bytes.length);
  });
});

describe('The check of a batch', () => {
  async function verdictOn({ bytes, body }, { clients = 3, crypto = cheapCrypto } = {}) {
    const { directory } = ledgerOf(clients);
    const check = { clusterId, directory, verifier: inlineVerifier(crypto), width: 2 };
    return (await checkBatch(check, bytes, body)).verdict;
  }
  const signed = (...hows) => messages(hows.map((how, id) => [id, `message ${id}`, how]));

  it('demands a signature of one kind or the other for every entry', async () => {
    for (const hows of [['multi'], ['straggler'], ['straggler', 'multi', 'straggler']])
      assert.equal(await verdictOn(signed(...hows)), 'sound');
    for (const hows of [['forged'], ['multi', 'unsigned'], ['straggler', 'multi', 'forged']])
      assert.equal(await verdictOn(signed(...hows)), 'invalid');
  });

  it('reaches every straggler of a long batch', async () => {
    for (const forged of [-1, 127, 128, 129]) {
      const hows = Array.from({ length: 130 }, (_, i) => (i === forged ? 'forged' : 'straggler'));
      assert.equal(await verdictOn(signed(...hows), { clients: 130 }), forged < 0 ? 'sound' : 'invalid');
    }
  });

  it('refuses garbage, keys that sum to infinity, and the first id that is unknown', async () => {
    for (const kind of ['messages', 'signUps'])
      assert.equal(await verdictOn(sealed(kind, Buffer.of(1))), 'invalid');
    assert.equal(await verdictOn({ bytes: EMPTY, body: EMPTY }), 'invalid');
    assert.equal(await verdictOn(sealed('signUps', said('a').body)), 'invalid');
    assert.equal(
      await verdictOn(said('a'), { crypto: { ...cheapCrypto, sumKeys: () => undefined } }),
      'invalid',
    );
    assert.equal(await verdictOn(signed('multi', 'multi'), { clients: 1 }), 'unknown-client');
  });

  it('demands both signatures of every sign-up', async () => {
    const clients = CLIENTS.slice(0, 40);
    assert.equal(await verdictOn(signUps(clients)), 'sound');
    assert.equal(await verdictOn(signUps([])), 'invalid');
    for (const forged of [0, 16, 39]) {
      const alter = (signUp, i) => (i === forged ? { ...signUp, signature: Buffer.alloc(64) } : signUp);
      assert.equal(await verdictOn(signUps(clients, alter)), 'invalid');
    }
  });

  it('names each false sign-up of a group', () => {
    const alter = (signUp, i) => (i % 16 === 1 ? { ...signUp, signature: Buffer.alloc(64) } : signUp);
    const { body } = signUps(CLIENTS.slice(0, 20), alter);
    assert.deepEqual(jobs.signUps(cheapCrypto, { clusterId, body }).bad, [1, 17]);
  });

  it('names each false signature of a set', () => {
    const items = CLIENTS.slice(0, 4).map(({ signingKey, sign }, i) => {
      const statement = Buffer.from('x'.repeat(i + 1));
      return { signingKey, statement, signature: sign(i % 2 ? EMPTY : statement) };
    });
    assert.deepEqual(jobs.signatures(cheapCrypto, packSignatures(items)).bad, [1, 3]);
  });
});

describe('A witnessing server', () => {
  function start(context = server()) {
    const behaviourOf = (runtime) =>
      witness({
        ...context,
        accounts: runtime.accounts,
        workers: new SharedWorkers(context.verifier, runtime, cheapCrypto, EMPTY),
      });
    const { tell, tellStalled } = solo(behaviourOf, context.gate, 'send');
    const examine = ({ digest, bytes }) => ({ type: 'examine', from: BROKER, digest, bytes });
    const answers = (sent) => sent.map(({ message }) => message.reason ?? message.shard);
    return {
      ...context,
      ask: async (...batches) => answers(await tell(...batches.map(examine))),
      askStalled: async (batch) => (await tellStalled(examine(batch))).map(answers),
      shardFor: (batch) => context.signer.sign(witnessStatement(clusterId, batch)),
    };
  }

  it('signs for a sound batch only once it is durable, however often it is asked', async () => {
    const { askStalled, shardFor, store } = start();
    const batch = said('a');
    for (let i = 0; i < 2; i++) assert.deepEqual(await askStalled(batch), [[], [shardFor(batch)]]);
    assert.deepEqual(new Shelf(store, ledgerOf(0)).get(batch.digest), batch.bytes);
  });

  it('signs nothing while a migration is in doubt', async () => {
    const { ask, standing } = start();
    standing.doubtsMigration = true;
    assert.deepEqual(await ask(said('a')), ['busy']);
  });

  it('signs again for a batch that it has delivered', async () => {
    const { ask, shardFor, record } = start();
    const batch = said('a');
    record(batch);
    assert.deepEqual(await ask(batch), [shardFor(batch)]);
  });

  it('signs up to the longest lifetime', async () => {
    const { ask, shardFor } = start();
    const batch = said('a', { expiry: 2 * BATCH_LIFETIME });
    assert.deepEqual(await ask(batch), [shardFor(batch)]);
  });

  for (const [flaw, batch, reason] of [
    ['is garbage', { digest: hash(EMPTY), bytes: EMPTY }, 'invalid'],
    ['is forged', messages([[0, 'a', 'forged']]), 'invalid'],
    ['lists an unknown client', messages([[3, 'a', 'multi']]), 'busy'],
    ['has expired', said('a', { expiry: 0 }), 'expired'],
    ['would outlive the longest lifetime', said('a', { expiry: 2 * BATCH_LIFETIME + 1 }), 'busy'],
  ]) {
    it(`declines a batch that ${flaw}`, async () => assert.deepEqual(await start().ask(batch), [reason]));
  }

  it('promises nothing for a batch that expires while it is checked', async () => {
    const context = server({
      ...cheapCrypto,
      multiVerify: () => !!context.record(said('b')),
    });
    const answers = await start(context).ask(said('a', { expiry: 1 }));
    assert.deepEqual([answers.filter(Buffer.isBuffer), context.own.promises.all.size], [[], 0]);
  });

  it('checks a batch once, though it is asked twice and others are checked meanwhile', async () => {
    let checks = 0;
    const { ask, shardFor } = start(server({ ...cheapCrypto, multiVerify: () => ++checks > 0 }));
    const [a, b] = [said('a'), said('b')];
    const shards = (await ask(a, a, b)).filter(Buffer.isBuffer);
    assert.deepEqual([shards[0], shards.at(-1), checks], [shardFor(a), shardFor(b), 2]);
  });

  it('signs for long batches together, and for a short one at once', async () => {
    const context = server();
    const signed = [];
    let checks = 0;
    context.verifier = inlineVerifier({ ...cheapCrypto, multiVerify: () => ++checks > 0 });
    context.signer = { ...context.signer, sign: () => (signed.push(checks), EMPTY) };
    const long = (fill) => messages([0, 1, 2].map((id) => [id, fill.repeat(50_000), 'multi']));
    const { ask } = start(context);
    await ask(...['a', 'b', 'c', 'd'].map(long));
    assert.deepEqual(signed.splice(0), [4, 4, 4, 4]);
    await ask(long('e'), said('a'), said('b'), said('c'), long('f'));
    assert.ok(signed.length === 5 && signed[0] < 9 && signed[3] === 9, `${signed}`);
    await ask(long('g'), said('d'));
    assert.equal(signed.length, 7);
  });

  it('promises one sender only so many batches', async () => {
    const { ask, own } = start();
    for (let i = 0; i < LIMITS.heldBatchesPerSender; i++) await ask(said(`${i}`));
    assert.deepEqual([await ask(said('a')), own.promises.all.size], [['busy'], LIMITS.heldBatchesPerSender]);
  });

  it('ends a promise with the delivery that fulfils or outlives it, and keeps only a delivered batch', async () => {
    const { ask, record, store, ledger, shelf, own } = start();
    const [fulfilled, outlived, open] = [said('a', { expiry: 2 }), said('b', { expiry: 2 }), said('c')];
    for (const batch of [fulfilled, outlived, open]) await ask(batch);
    const promised = () => [own.promises, new Promises(store, ledgerOf(0))].map(({ all }) => all.size);
    record(fulfilled);
    assert.deepEqual([promised(), shelf.get(outlived.digest)], [[2, 2], outlived.bytes]);
    record(said('d'));
    assert.deepEqual([promised(), ledger.hasExpired(2)], [[1, 1], true]);
    const kept = [fulfilled, outlived, open].map(({ digest }) => shelf.get(digest));
    assert.deepEqual(kept, [fulfilled.bytes, undefined, open.bytes]);
  });

  it('takes on nothing while it is far behind', async () => {
    const behind = start({ ...server(), ordering: { read: (index) => ({ index, payloads: [] }) } });
    assert.deepEqual(await behind.ask(said('a')), ['busy']);
  });
});

describe('A certifying server', () => {
  function start(kind) {
    const context = server();
    const { tell, tellStalled } = solo(() => certifier(context, kind), context.gate, 'send');
    const answers = (sent) => sent.map(({ to, message }) => [to, message.reason ?? message.shard]);
    return {
      ...context,
      tell: async (...all) => answers(await tell(...all)),
      tellStalled: async (message) => (await tellStalled(message)).map(answers),
      shardFor: (batch, record) =>
        context.signer.multiSign(outcomeStatement(clusterId, { ...batch, body: () => batch.body }, record)),
    };
  }
  const BATCHES = { messages: said('a'), signUps: signUps(CLIENTS.slice(3, 5)) };

  for (const [kind, batch] of Object.entries(BATCHES)) {
    it(`signs the outcome of ${kind} for those who wait for it, once`, async () => {
      const { tell, record, shardFor } = start(kind);
      const other = { messages: said('b'), signUps: signUps(CLIENTS.slice(5, 6)) }[kind];
      assert.deepEqual(await tell(awaited(batch), awaited(batch), awaited(other), awaited(other, 5)), []);
      const outcome = record(batch);
      assert.deepEqual(await tell(delivered(outcome)), [[[BROKER], shardFor(batch, outcome)]]);
      assert.deepEqual(await tell(delivered(outcome)), []);
      const next = record(other);
      assert.deepEqual(await tell(delivered(next)), [[[BROKER, 5], shardFor(other, next)]]);
    });

    it(`signs an earlier outcome of ${kind} only once it is durable`, async () => {
      const { tellStalled, record, shardFor } = start(kind);
      const outcome = record(batch);
      assert.deepEqual(await tellStalled(awaited(batch)), [[], [[[BROKER], shardFor(batch, outcome)]]]);
    });
  }

  it('signs nothing once its state is outvoted', async () => {
    const { tell, record, standing } = start('messages');
    record(BATCHES.messages);
    standing.drift = 'outvoted';
    assert.deepEqual(await tell(awaited(BATCHES.messages)), []);
  });

  it('adds a version 1 shard for messages, if one is wanted', async () => {
    for (const [kind, batch] of Object.entries(BATCHES)) {
      const context = server();
      const { tell } = solo(() => certifier(context, kind), context.gate, 'send');
      const outcome = context.record(batch);
      const sent = await tell(awaited(batch), { ...awaited(batch), wantsV1Shard: true });
      const shard =
        kind === 'messages'
          ? context.signer.multiSign(v1OutcomeStatement(clusterId, batch.root, outcome))
          : undefined;
      assert.deepEqual(
        sent.map(({ message }) => message.v1Shard),
        [undefined, shard],
      );
    }
  });

  it('has the workers sign for a long batch, once, and for version 1 clients too', async () => {
    for (const wantsV1Shard of [false, true]) {
      const context = server();
      const [batch, seed] = [BATCHES.messages, hash(Buffer.from('server 0'))];
      let signatures = 0;
      const signer = (own) => ({
        multiSign: (signed) => (signatures++, cheapCrypto.signer(own).multiSign(signed)),
      });
      const verifier = { ...inlineVerifier({ ...cheapCrypto, signer }), shortPathBytes: 0 };
      const on = (runtime, kind, own) =>
        certifier(
          { ...context, signer: own, workers: new SharedWorkers(verifier, runtime, cheapCrypto, seed) },
          kind,
        );
      const { tell } = solo((runtime) => on(runtime, 'messages', undefined), context.gate, 'send');
      const request = { ...awaited(batch), wantsV1Shard };
      await tell(request);
      const outcome = context.record(batch);
      const sent = [...(await tell(delivered(outcome))), ...(await tell(request))];
      const statements = [
        outcomeStatement(clusterId, batch, outcome),
        wantsV1Shard && v1OutcomeStatement(clusterId, batch.root, outcome),
      ];
      const shards = statements.map((one) => (one ? context.signer.multiSign(one) : undefined));
      assert.deepEqual(
        sent.map(({ message }) => [message.shard, message.v1Shard]),
        [shards, shards],
      );
      assert.equal(signatures, 1 + +wantsV1Shard);

      const ranking = solo((runtime) => on(runtime, 'signUps', context.signer), context.gate, 'send');
      await ranking.tell(awaited(BATCHES.signUps));
      assert.equal((await ranking.tell(delivered(context.record(BATCHES.signUps)))).length, 1);
    }
  });

  it('answers each guest that waits for a batch', async () => {
    const { tell, record } = start('messages');
    await tell(awaited(BATCHES.messages, -1), awaited(BATCHES.messages, -2));
    assert.deepEqual((await tell(delivered(record(BATCHES.messages))))[0][0], [-1, -2]);
  });

  it('signs no ids for sign-ups that it no longer keeps', async () => {
    const { tell, record, store } = start('signUps');
    record(BATCHES.signUps);
    store.remove(batchKey(BATCHES.signUps.digest));
    assert.deepEqual(await tell(awaited(BATCHES.signUps)), []);
  });

  it('stops rather than sign an outcome that does not fit its batch', async () => {
    const { tell, record } = start('signUps');
    await tell(awaited(BATCHES.signUps));
    await assert.rejects(tell(delivered({ ...record(BATCHES.signUps), outcome: EMPTY })), /fits its batch/);
  });

  it('signs no outcome of a batch that expired, or of the other kind', async () => {
    const { tell, record } = start('messages');
    const disguised = awaited({ ...BATCHES.signUps, kind: 'messages' });
    assert.deepEqual(await tell(disguised), []);
    assert.deepEqual(await tell(delivered(record(BATCHES.signUps)), awaited(BATCHES.signUps)), []);
    for (const request of [disguised, awaited(said('a', { expiry: 1 }))])
      assert.deepEqual(await tell(request), [[[BROKER], 'expired']]);
  });
});

describe('A server of a later epoch', () => {
  const later = () => ({ ...server(), committee: castOf(SECOND).committee });
  const workersOf = (runtime, verifier) =>
    new SharedWorkers(verifier, runtime, cheapCrypto, hash(Buffer.from('server 0')));

  it("witnesses under its epoch's id what clients signed under the cluster's", async () => {
    const context = later();
    const { clusterId, epoch } = context.committee;
    const batch = sealed('signUps', signUpsFormat.encode([makeSignUp(clusterId, CLIENTS[5])]));
    const behaviourOf = (runtime) =>
      witness({ ...context, accounts: runtime.accounts, workers: workersOf(runtime, context.verifier) });
    const { tell } = solo(behaviourOf, context.gate, 'send');
    const [{ message }] = await tell({ type: 'examine', from: BROKER, ...batch });
    assert.deepEqual(message.shard, context.signer.sign(witnessStatement(epoch.id, batch)));
  });

  it("certifies under its epoch's id, on the workers too", async () => {
    for (const shortPathBytes of [Infinity, 0]) {
      const [context, batch] = [later(), said('a')];
      const verifier = { ...context.verifier, shortPathBytes };
      const behaviourOf = (runtime) =>
        certifier({ ...context, workers: workersOf(runtime, verifier) }, 'messages');
      const { tell } = solo(behaviourOf, context.gate, 'send');
      await tell({ ...awaited(batch), wantsV1Shard: true });
      const [outcome, { id }] = [context.record(batch), context.committee.epoch];
      const [{ message }] = await tell(delivered(outcome));
      const statements = [outcomeStatement(id, batch, outcome), v1OutcomeStatement(id, batch.root, outcome)];
      assert.deepEqual([message.shard, message.v1Shard], statements.map(context.signer.multiSign));
    }
  });
});
