import assert from 'node:assert/strict';
import { Directory } from '../../actors/server/state/directory.js';
import { checkBatch } from '../../actors/server/support/batch-check.js';
import { jobs } from '../../actors/verifier/jobs.js';
import { pooledVerifier } from '../../actors/verifier/pooled-verifier.js';
import { hash } from '../../protocol/bytes.js';
import { Committee } from '../../protocol/committee.js';
import { realCrypto, signerFromSecrets } from '../../protocol/crypto.js';
import { areValidSignUps, makeSignUp, signUpsFormat } from '../../protocol/sign-up.js';
import { signUpStatement } from '../../protocol/statements.js';
import { signedBatch } from '../support/batches.js';

const GROUP_ORDER = 0x73eda753299d7d483339d80809a1d80553bda402fffe5bfeffffffff00000001n;
const [clusterId, otherCluster] = [hash(Buffer.of(1)), hash(Buffer.of(2))];
const withSecret = (secret) =>
  signerFromSecrets(
    hash(Buffer.from(`${secret}`)),
    Buffer.from(secret.toString(16).padStart(64, '0'), 'hex'),
  );
// The last two cancel out.
const signers = [11n, 12n, 13n, 14n, 15n, GROUP_ORDER - 15n].map(withSecret);

describe('Checking a batch on a worker thread', () => {
  const directory = new Directory(Buffer.alloc(16));
  let verifier;
  before(() => {
    verifier = pooledVerifier(1);
    for (const signer of signers) directory.rank(signer);
  });
  after(() => verifier.close());
  async function verdictOn(rows, signedFor = clusterId, by = signers) {
    const { bytes, body } = signedBatch(realCrypto, signedFor, by, rows);
    return (await checkBatch({ clusterId, directory, verifier, width: 2 }, bytes, body)).verdict;
  }
  const rowsOf = (...hows) => hows.map((how, id) => [id, `message ${id}`, how]);

  it('accepts multi-signers, stragglers, and both together', async () => {
    for (const hows of [
      ['multi', 'multi'],
      ['straggler', 'straggler'],
      ['straggler', 'multi', 'straggler', 'multi'],
    ]) {
      assert.equal(await verdictOn(rowsOf(...hows)), 'sound');
    }
  });

  it('refuses an entry with no signature of either kind, wherever it stands', async () => {
    for (const hows of [
      ['multi', 'unsigned', 'straggler'],
      ['unsigned', 'straggler', 'multi'],
      ['straggler', 'multi', 'unsigned'],
      ['unsigned', 'straggler'],
      ['multi', 'forged'],
    ]) {
      assert.equal(await verdictOn(rowsOf(...hows)), 'invalid');
    }
  });

  it('refuses a client listed twice, and waits with one that it does not know', async () => {
    assert.equal(
      await verdictOn([
        [1, 'a', 'multi'],
        [1, 'b', 'multi'],
      ]),
      'invalid',
    );
    assert.equal(await verdictOn([[6, 'a', 'multi']], clusterId, { 6: signers[0] }), 'unknown-client');
  });

  it('2: refuses signatures made for another cluster', async () => {
    for (const how of ['multi', 'straggler'])
      assert.equal(await verdictOn(rowsOf(how), otherCluster), 'invalid');
  });

  it('9: refuses keys that sum to infinity', async () => {
    assert.equal(
      await verdictOn([
        [4, 'a', 'multi'],
        [5, 'b', 'multi'],
      ]),
      'invalid',
    );
  });
});

describe('Reduction', () => {
  const statement = Buffer.from('root');
  function reduce(members, spoil = (share) => share) {
    const shares = Buffer.concat(members.map((signer, i) => spoil(signer.multiSign(statement), i)));
    return jobs.reduction(realCrypto, {
      statement,
      shares,
      multiKeys: Buffer.concat(members.map(({ multiKey }) => multiKey)),
    });
  }

  it('finds exactly the wrong and the malformed shares', () => {
    const spoilt = { 1: signers[1].multiSign(Buffer.from('other')), 4: Buffer.alloc(192, 7) };
    const { bad, multiSignature } = reduce(signers.slice(0, 5), (share, i) => spoilt[i] ?? share);
    assert.deepEqual(bad.sort(), [1, 4]);
    assert.ok(realCrypto.multiVerify(withSecret(11n + 13n + 14n).multiKey, statement, multiSignature));
  });

  it('9: makes one a straggler of two whose keys cancel out, unless others are with them', () => {
    const { bad, multiSignature } = reduce(signers.slice(4));
    assert.deepEqual(bad, [0]);
    assert.ok(realCrypto.multiVerify(signers[5].multiKey, statement, multiSignature));
    assert.deepEqual(reduce(signers).bad, []);
  });
});

describe('Sign-up', () => {
  const [victim, attacker] = signers;
  const signedByAttacker = (multiKey, possession) => {
    const keys = { signingKey: attacker.signingKey, multiKey };
    const signed = signUpStatement(clusterId, keys);
    return {
      ...keys,
      signature: attacker.sign(signed),
      possession: possession ?? attacker.multiSign(signed),
    };
  };

  it('1: refuses a rogue key, a borrowed proof of possession, and infinity', () => {
    const infinity = (length) => Buffer.concat([Buffer.of(0x40)], length);
    const honest = makeSignUp(clusterId, victim);
    const signUps = [
      honest,
      signedByAttacker(withSecret(12n - 11n).multiKey),
      signedByAttacker(victim.multiKey, honest.possession),
      signedByAttacker(infinity(96), infinity(192)),
      signedByAttacker(attacker.multiKey),
    ];
    assert.deepEqual(
      jobs.signUps(realCrypto, { clusterId, body: signUpsFormat.encode(signUps) }).bad.sort(),
      [1, 2, 3],
    );
  });

  it('2: refuses one made for another cluster', () => {
    assert.ok(!areValidSignUps(realCrypto, clusterId, [makeSignUp(otherCluster, victim)]));
  });
});

describe('Thresholds', () => {
  it('13: has quorums that share a correct server for every n', () => {
    const of = (n) => new Committee(clusterId, new Array(n).fill(signers[0]), realCrypto);
    assert.deepEqual(
      [4, 5, 6, 7, 10].map((n) => [of(n).plurality, of(n).quorum]),
      [
        [2, 3],
        [2, 4],
        [2, 4],
        [3, 5],
        [4, 7],
      ],
    );
  });
});
