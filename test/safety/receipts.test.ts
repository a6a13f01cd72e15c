import assert from 'node:assert/strict';
import { asBuffer, EMPTY, hash } from '../../protocol/bytes.js';
import { bool, codec, record, uint } from '../../protocol/codec.js';
import {
  deliveryProofShape,
  outcomeStatement,
  v1OutcomeStatement,
  verifyDelivery,
  verifyOutcome,
} from '../../protocol/completion.js';
import { realCrypto } from '../../protocol/crypto.js';
import { packEntry } from '../../protocol/entry.js';
import { LIMITS } from '../../protocol/limits.js';
import { committeeOf } from '../../protocol/membership.js';
import { outcomesFormat } from '../../protocol/outcomes.js';
import { checkReceipt, makeReceipt, verifyReceipt } from '../../protocol/receipt.js';
import { packResults } from '../../protocol/results.js';
import { assignmentTree } from '../../protocol/sign-up.js';
import { assignmentStatement, completionStatement } from '../../protocol/statements.js';
import { CLIENTS, clusterId, delivery, signUps } from './batches.js';
import { A, B, Cast, value } from './cast.js';

const CLAIM = { id: 3, entry: packEntry(true, A), height: 5 };

describe('A version 1 proof of delivery', () => {
  const cast = () => new Cast();
  const verdict = (options, change = () => ({})) => {
    const { v1Proof: proof } = delivery(cast(), { ...CLAIM, ...options });
    return verifyDelivery(cast().committee, { ...CLAIM, proof: { ...proof, ...change(proof) } });
  };

  it('tells whether its own entry was refused', () => {
    const refused = (places) => verdict({ count: 600, index: 300, refused: places }).refused;
    assert.deepEqual([[], [44, 299, 301], [300]].map(refused), [false, false, true]);
  });

  it('needs f+1 servers and whole paths, and cannot hide a refusal', () => {
    assert.equal(verdict({ by: [0] }), undefined);
    assert.equal(
      verdict({}, () => ({ path: EMPTY })),
      undefined,
    );
    for (const length of [0, 31, 32, 33]) {
      const zeroed = () => ({ refusalPath: Buffer.alloc(length) });
      assert.equal(verdict({ refused: [0] }, zeroed), undefined);
    }
  });

  it('has no path of refusals if there were none', () => {
    assert.deepEqual(delivery(cast(), CLAIM).v1Proof.refusalPath, EMPTY);
  });

  it('cannot be cut short where the rest is zeros', () => {
    const cut = ({ refusalPath }) => ({ refusalPath: refusalPath.subarray(0, 31) });
    assert.equal(verdict({ refused: [1] }).refused, false);
    assert.equal(verdict({ refused: [1] }, cut), undefined);
  });
});

describe('A proof of an outcome', () => {
  const made = (options = {}) =>
    delivery(new Cast(), { ...CLAIM, count: 3, index: 1, refused: [1], ...options });
  const verdict = (proof) => verifyOutcome(new Cast().committee, { ...CLAIM, proof });

  it('needs f+1 servers, and binds every field of its run and its cell', () => {
    const { proof, completion } = made({ results: A[0] });
    assert.deepEqual(verdict(proof), { completion, cell: Buffer.from('\x02a') });
    assert.equal(verdict(made({ by: [0] }).proof), undefined);
    const runs = [{ start: 0 }, { end: 3 }, { fate: 'delivered' }, { sequence: 5 }];
    for (const change of [
      ...runs.map((run) => ({ run: { ...proof.run, ...run } })),
      { runPlace: { ...proof.runPlace, path: EMPTY } },
      { path: EMPTY },
      { cellBytes: 1 },
      ...[0, 31, 32, 33].map((length) => ({ cellPath: Buffer.alloc(length) })),
    ])
      assert.equal(verdict({ ...proof, ...change }), undefined);
  });

  it("cannot borrow a neighbour's run", () => {
    for (const index of [0, 2]) {
      const { run, runPlace } = made({ index }).proof;
      assert.equal(verdict({ ...made().proof, run, runPlace }), undefined);
    }
  });
});

describe('A receipt', () => {
  function check(claim = {}, change = () => ({})) {
    const [cast, { id, entry, height }] = [new Cast(), { ...CLAIM, ...claim }];
    const { proof } = delivery(cast, { ...CLAIM, ...claim });
    const receipt = makeReceipt(id, height, entry, proof, claim.results);
    return checkReceipt(cast.committee, { ...receipt, ...change(receipt) });
  }

  it('holds for the first and the last client, and not for a refused entry', () => {
    const claims = [{ id: 0 }, { id: LIMITS.clients - 1 }, { refused: [1] }, { refused: [0] }];
    assert.deepEqual(
      claims.map((claim) => check(claim)),
      [true, true, true, false],
    );
  });

  it('fails, and does not throw, with any field changed', () => {
    const changes = {
      client: [4, 3.5, '3', 3 + 2 ** 32, 3 - 2 ** 32],
      height: [6, 5.5, -1, 2 ** 60],
      messages: [B, [], ['a'], [[97]], null, new Set(A)],
      proof: [EMPTY, 'proof', null],
    };
    for (const [field, values] of Object.entries(changes))
      for (const changed of values)
        assert.equal(
          check({}, () => ({ [field]: changed })),
          false,
          field,
        );
    assert.equal(
      check({}, ({ proof }) => ({ proof: Buffer.from(proof).fill(100, 0, 1) })),
      false,
    );
    assert.equal(checkReceipt(new Cast().committee, null), false);
  });

  it('names its delivery and says whether it is a repeat, or leaves those out', () => {
    const claims = ['repeat', 'postponed'].map((fate) => check({ fate }));
    assert.deepEqual(claims, [true, false]);
    const holds = (fate, change) => check({ fate }, () => change);
    assert.ok(holds('repeat', { delivery: undefined, repeat: undefined }));
    assert.ok(holds('repeat', { delivery: '3:4', repeat: true }));
    assert.ok(!holds('delivered', { delivery: '3:5' }) && !holds('delivered', { repeat: true }));
    assert.equal(
      check({ fate: 'repeat' }, (receipt) => ({ height: receipt.repeat ? receipt.height : 0 })),
      true,
    );
  });

  it('holds with its own results or none, and with no others', () => {
    const entry = packEntry(true, value('a', 'b'));
    for (const length of [1, 40, LIMITS.resultBytes]) {
      const own = value('x'.repeat(length), 'y');
      const holds = (results) => check({ entry, results: packResults(own) }, () => ({ results }));
      assert.ok(check({ entry, results: packResults(own) }) && holds(own) && holds(undefined));
      for (const other of [[own[0], B[0]], [packResults(own)], ['x', 'y'], null])
        assert.equal(holds(other), false);
    }
    assert.equal(
      check({}, () => ({ results: [EMPTY] })),
      false,
    );
    assert.equal(check({ results: Buffer.alloc(LIMITS.resultBytes + 1) }), false);
  });

  it('of version 1 holds unless it was refused, claims more, or has an unknown version', () => {
    const format = codec(record({ version: uint(), parity: bool, delivery: deliveryProofShape }));
    const holds = ({ version = 1, refused = [], ...more }) => {
      const cast = new Cast();
      const proof = format.encode({
        version,
        parity: true,
        delivery: delivery(cast, { ...CLAIM, refused }).v1Proof,
      });
      return checkReceipt(cast.committee, {
        client: CLAIM.id,
        height: CLAIM.height,
        messages: A,
        proof,
        ...more,
      });
    };
    assert.ok(holds({}));
    for (const flaw of [
      { refused: [0] },
      { version: 3 },
      { delivery: '3:4' },
      { results: A },
      { repeat: true },
    ])
      assert.equal(holds(flaw), false);
  });

  it('is never for an entry that no batch may hold', () => {
    assert.equal(check({ entry: packEntry(true, []) }), false);
  });

  it("is checked against a membership's own keys", () => {
    const signer = realCrypto.signer(hash());
    const membership = { servers: [signer], ordering: '', app: '', appSettings: {}, checkpointBytes: 1 };
    const { proof } = delivery(new Cast([signer], committeeOf(membership)), { ...CLAIM, by: [0] });
    const receipt = makeReceipt(CLAIM.id, CLAIM.height, CLAIM.entry, proof);
    assert.equal(verifyReceipt(membership, receipt), true);
    assert.equal(verifyReceipt({ ...membership, app: 'other' }, receipt), false);
  });
});

describe('The statement of an outcome', () => {
  it('commits to the outcomes of a batch of messages, and for version 1 to its refusals', () => {
    const { outcome, completion, v1Completion } = delivery(new Cast(), { ...CLAIM, refused: [1] });
    const { root, height } = completion;
    const of = (outcome) => outcomeStatement(clusterId, { kind: 'messages', root }, { height, outcome });
    assert.deepEqual(of(outcome), completionStatement(clusterId, completion));
    assert.deepEqual(
      v1OutcomeStatement(clusterId, root, { height, outcome }),
      completionStatement(clusterId, v1Completion),
    );
    const noRuns = outcomesFormat.encode({ runs: [], cellBytes: 0, cells: EMPTY, long: [] });
    assert.deepEqual([of(Buffer.of(1)), of(noRuns)], [undefined, undefined]);
  });

  it('commits to one id for each sign-up', () => {
    const clients = CLIENTS.slice(0, 2);
    const of = (body, ...ids) =>
      outcomeStatement(
        clusterId,
        { kind: 'signUps', body: () => body },
        { outcome: asBuffer(Uint32Array.from(ids)) },
      );
    const { body } = signUps(clients);
    const { root } = assignmentTree(Uint32Array.of(7, 8), clients);
    assert.deepEqual(of(body, 7, 8), assignmentStatement(clusterId, root));
    assert.deepEqual([of(body, 7), of(body, 7, 8, 9), of(Buffer.of(1))], [undefined, undefined, undefined]);
  });
});
