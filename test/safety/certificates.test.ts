import assert from 'node:assert/strict';
import { hash } from '../../protocol/bytes.js';
import { Committee, ShardCollector, statement } from '../../protocol/committee.js';
import { areValidSignUps, assignmentTree, makeSignUp, verifyAssignment } from '../../protocol/sign-up.js';
import { assignmentStatement, witnessStatement } from '../../protocol/statements.js';
import { verifyWitness } from '../../protocol/witness.js';
import { cheapCrypto } from '../../testing/world/cheap-crypto.js';
import { Cast, signersOf, value } from './cast.js';

const [SIGNED, OTHER] = value('signed', 'other');

describe('A statement', () => {
  let kinds = 0;

  it('of a kind that is new differs from all before', () => {
    const [first, second] = [kinds++, kinds++].map((kind) => statement(`kind ${kind}`, SIGNED));
    assert.notDeepEqual(first, second);
  });

  it('spells out its kind, its cluster and each field', () => {
    assert.equal(
      statement('k', Buffer.from('id'), 1, Buffer.from('xy'), 2).toString('latin1'),
      'chopchop/1/k\0id\x01\0\0\0\0\0\x02\0\0\0xy\x02\0\0\0\0\0',
    );
  });
});

describe('A committee', () => {
  it('has quorums that share a correct server, and that the correct servers can form', () => {
    for (let n = 1; n <= 13; n++) {
      const { faults, quorum, plurality, indexes } = new Cast(signersOf(n)).committee;
      assert.ok(3 * faults < n && n <= 3 * faults + 3);
      assert.ok(2 * quorum - n > faults && quorum <= n - faults);
      assert.deepEqual([plurality, indexes.length], [faults + 1, n]);
    }
  });

  it('takes a certificate only of enough servers, for the statement they signed', () => {
    const cast = new Cast();
    const good = cast.certify(SIGNED);
    const holds = (certificate, signed = SIGNED) => cast.committee.verify(certificate, signed, 3);
    assert.ok(holds(good) && holds(good));
    assert.ok(!holds(good, OTHER) && !holds(good, OTHER));
    assert.ok(!cast.committee.verify(good, SIGNED, 4));
    assert.ok(!holds({ ...good, signature: cast.certify(SIGNED, [0, 1]).signature }));
    for (const signers of [[0b1011], [0b10111], [0b111, 0]])
      assert.ok(!holds({ ...good, signers: Buffer.from(signers) }));
  });

  it('takes no certificate of keys that sum to infinity', () => {
    const cast = new Cast();
    const committee = new Committee(SIGNED, cast.signers, { ...cheapCrypto, sumKeys: () => undefined });
    assert.equal(committee.verify(cast.certify(SIGNED), SIGNED, 3), false);
  });

  it('takes cosignatures only of exactly so many distinct servers', () => {
    const cast = new Cast();
    const holds = (list, signed = SIGNED) => cast.committee.verifyCosignatures(list, signed, 2);
    const [first, second] = cast.cosign(SIGNED);
    assert.ok(holds([first, second]));
    assert.ok(!holds([first, second], OTHER));
    for (const bad of [[first], [first, first], [first, second, second]]) assert.ok(!holds(bad));
    for (const server of [-1, 2, 4]) assert.ok(!holds([first, { ...second, server }]));
  });

  it('checks a good certificate once, and remembers only so many', () => {
    const cast = new Cast();
    let checks = 0;
    const committee = new Committee(SIGNED, cast.signers, { ...cheapCrypto, verify: () => ++checks > 0 });
    const cosignatures = cast.cosign(SIGNED, [0]);
    const check = (number) => committee.verifyCosignatures(cosignatures, Buffer.from(`${number}`), 1);
    [0, 1, 0].forEach(check);
    assert.equal(checks, 2);
    for (let number = 2; number <= 1024; number++) check(number);
    check(0);
    assert.equal(checks, 1026);
  });
});

describe('A collector of shards', () => {
  function collector(servers = 4) {
    const cast = new Cast(signersOf(servers));
    const culprits = [];
    const shards = new ShardCollector(cast.committee, SIGNED, 3, (server) => culprits.push(server));
    const add = (server, signed = SIGNED) => shards.add(server, cast.signers[server].multiSign(signed));
    return { cast, shards, add, culprits };
  }

  it('counts each server once', () => {
    const { cast, shards, add } = collector();
    assert.deepEqual([add(0), add(0, OTHER), add(1)], [undefined, undefined, undefined]);
    assert.deepEqual([shards.has(1), shards.has(2)], [true, false]);
    assert.deepEqual(add(2), cast.certify(SIGNED));
    assert.throws(() => collector().shards.add(4, Buffer.alloc(192)));
  });

  it('leaves out false shards and bytes that are no point, and gives their senders no second try', () => {
    const { cast, shards, add, culprits } = collector(7);
    const early = [add(0, OTHER), add(1), add(2), add(0), shards.add(3, Buffer.alloc(192, 255))];
    assert.deepEqual(early.filter(Boolean), []);
    for (const certificate of [add(4), add(5, OTHER)])
      assert.deepEqual(certificate, cast.certify(SIGNED, [1, 2, 4]));
    assert.deepEqual(culprits, [0, 3, 5]);
  });
});

describe('A witness', () => {
  it('needs f+1 servers, and binds every field', () => {
    const cast = new Cast();
    const batch = { kind: 'messages', digest: hash(SIGNED), root: hash(SIGNED), expiry: 5 };
    const by = (servers) => cast.cosign(witnessStatement(cast.committee.clusterId, batch), servers);
    const holds = (change) => verifyWitness(cast.committee, { ...batch, shards: by([1, 3]), ...change });
    assert.ok(holds({}));
    const changes = { kind: 'signUps', digest: hash(OTHER), root: hash(OTHER), expiry: 6, shards: by([1]) };
    for (const [field, changed] of Object.entries(changes)) assert.ok(!holds({ [field]: changed }), field);
  });
});

describe('Signing up', () => {
  const clients = signersOf(2, 'client');

  it('needs a signature by each key of each client', () => {
    const [alice, bob] = clients.map((client) => makeSignUp(SIGNED, client));
    const holds = (...signUps) => areValidSignUps(cheapCrypto, SIGNED, signUps);
    assert.ok(holds(alice, bob));
    assert.ok(!holds());
    for (const field of Object.keys(bob)) assert.ok(!holds(alice, { ...bob, [field]: alice[field] }), field);
  });

  it('yields an assignment that binds the id to both keys, by f+1 servers', () => {
    const cast = new Cast();
    const tree = assignmentTree(Uint32Array.of(7, 8), clients);
    const by = (servers) => cast.certify(assignmentStatement(cast.committee.clusterId, tree.root), servers);
    const assignment = {
      ...clients[1],
      id: 8,
      count: 2,
      index: 1,
      path: tree.path(1),
      certificate: by([0, 2]),
    };
    const holds = (change) => verifyAssignment(cast.committee, { ...assignment, ...change });
    assert.ok(holds({}));
    const { signingKey, multiKey } = clients[0];
    const changes = { id: 7, signingKey, multiKey, index: 2, certificate: by([0]) };
    for (const [field, changed] of Object.entries(changes)) assert.ok(!holds({ [field]: changed }), field);
  });
});
