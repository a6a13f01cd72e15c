import assert from 'node:assert/strict';
import { asBuffer, EMPTY, hash } from '../../protocol/bytes.js';
import { outcomeStatement, RefusalTree, verifyDelivery } from '../../protocol/completion.js';
import { realCrypto } from '../../protocol/crypto.js';
import { packEntry } from '../../protocol/entry.js';
import { LIMITS } from '../../protocol/limits.js';
import { committeeOf } from '../../protocol/membership.js';
import { checkReceipt, makeReceipt, verifyReceipt } from '../../protocol/receipt.js';
import { assignmentTree } from '../../protocol/sign-up.js';
import { assignmentStatement, completionStatement } from '../../protocol/statements.js';
import { CLIENTS, clusterId, delivery, signUps } from './batches.js';
import { A, B, Cast } from './cast.js';

const CLAIM = { id: 3, entry: packEntry(true, A), height: 5 };

describe('A proof of delivery', () => {
  const cast = () => new Cast();
  const verdict = (options, change = () => ({})) => {
    const { proof } = delivery(cast(), { ...CLAIM, ...options });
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

  it('cannot be cut short where the rest is zeros', () => {
    const cut = ({ refusalPath }) => ({ refusalPath: refusalPath.subarray(0, 31) });
    assert.equal(verdict({ refused: [1] }).refused, false);
    assert.equal(verdict({ refused: [1] }, cut), undefined);
  });
});

describe('A receipt', () => {
  function check(claim = {}, change = () => ({})) {
    const [cast, { id, entry, height }] = [new Cast(), { ...CLAIM, ...claim }];
    const receipt = makeReceipt(id, height, entry, delivery(cast, { ...CLAIM, ...claim }).proof);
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
  it('commits to the refusals of a batch of messages', () => {
    const [root, outcome] = [hash(), Buffer.of(2)];
    assert.deepEqual(
      outcomeStatement(clusterId, { kind: 'messages', root }, { height: 4, outcome }),
      completionStatement(clusterId, { height: 4, root, refusals: new RefusalTree(outcome).commitment }),
    );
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
