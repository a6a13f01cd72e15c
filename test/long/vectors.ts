/** Checks the signature code against public vectors: `npm run check:vectors -- FOLDER`. See docs/testing.md. */
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { aggregateVerify, PublicKey, Signature } from '@chainsafe/blst';
import * as forBrowsers from '../../browser/stand-ins/crypto.js';
import * as native from '../../protocol/crypto.js';

const [folder] = process.argv.slice(2);
assert.ok(folder, 'Name the folder that holds bls/ and rfc8032-ed25519.json.');
const read = (...path) => JSON.parse(readFileSync(join(folder, ...path), 'utf8'));
const bytes = (hex) => Buffer.from(hex.replace(/^0x/, ''), 'hex');
const spelt = (signature) => (signature ? `0x${signature.toString('hex')}` : null);
const orElse = (fallback, attempt) => {
  try {
    return attempt();
  } catch {
    return fallback;
  }
};
/** As sign-up admits keys: validated, then kept uncompressed. */
const admitted = (hex) => Buffer.from(PublicKey.fromBytes(bytes(hex), true).toBytes(false));
const sumOf = (realCrypto, keys) =>
  realCrypto.sumKeys([Buffer.concat(keys.map(admitted))], Uint32Array.from(keys.keys()));

const checksOf = ({ realCrypto, signerFromSecrets }) => ({
  sign: ({ privkey, message }) =>
    orElse(null, () =>
      spelt(
        realCrypto.aggregate([signerFromSecrets(Buffer.alloc(32), bytes(privkey)).multiSign(bytes(message))]),
      ),
    ),
  aggregate: (shares) => spelt(realCrypto.aggregate(shares.map(bytes))),
  verify({ pubkey, message, signature }) {
    const holds = realCrypto.multiVerify(bytes(pubkey), bytes(message), bytes(signature));
    assert.equal(
      realCrypto.verifyPossessions([
        { multiKey: bytes(pubkey), statement: bytes(message), proof: bytes(signature) },
      ]),
      holds,
    );
    return holds;
  },
  fast_aggregate_verify: ({ pubkeys, message, signature }) =>
    orElse(false, () => realCrypto.multiVerify(sumOf(realCrypto, pubkeys), bytes(message), bytes(signature))),
  batch_verify: ({ pubkeys, messages, signatures }) =>
    realCrypto.verifyPossessions(
      pubkeys.map((key, i) => ({
        multiKey: bytes(key),
        statement: bytes(messages[i]),
        proof: bytes(signatures[i]),
      })),
    ),
});

// The protocol has no such step on its own; these three check the calls of blst that its steps rest on.
const OF_BLST = {
  aggregate_verify: ({ pubkeys, messages, signature }) =>
    orElse(false, () =>
      aggregateVerify(
        messages.map(bytes),
        pubkeys.map((key) => PublicKey.fromBytes(admitted(key))),
        Signature.fromBytes(bytes(signature), true),
      ),
    ),
  deserialization_G1: ({ pubkey }) => orElse(false, () => admitted(pubkey).length === 96),
  deserialization_G2: ({ signature }) =>
    orElse(false, () => Signature.fromBytes(bytes(signature), true, false) !== undefined),
};

/** In a browser, points are read only as parts of a sum. */
const OF_NOBLE = {
  deserialization_G1: ({ pubkey }) =>
    orElse(false, () => forBrowsers.realCrypto.sumKeys([bytes(pubkey)], Uint32Array.of(0)) !== undefined),
  deserialization_G2: ({ signature }) => forBrowsers.realCrypto.aggregate([bytes(signature)]) !== undefined,
};

for (const [where, library, own] of [
  ['Node', native, OF_BLST],
  ['browsers', forBrowsers, OF_NOBLE],
]) {
  const [checks, { realCrypto, signerFromSecrets }] = [{ ...checksOf(library), ...own }, library];
  let count = 0;
  for (const kind of readdirSync(join(folder, 'bls'))) {
    // No client checks one signature over several messages.
    if (library === forBrowsers && kind === 'aggregate_verify') continue;
    for (const file of readdirSync(join(folder, 'bls', kind))) {
      const { input, output } = read('bls', kind, file);
      const isInfinityKey = kind === 'deserialization_G1' && file.includes('succeeds_infinity');
      assert.equal(checks[kind](input), isInfinityKey ? false : output, file);
      count++;
    }
  }
  for (const { name, priv, pub, msg, sig } of read('rfc8032-ed25519.json')) {
    const signer = signerFromSecrets(bytes(priv), Buffer.alloc(32, 1));
    assert.deepEqual([signer.signingKey, signer.sign(bytes(msg))], [bytes(pub), bytes(sig)], name);
    assert.deepEqual(
      [msg, `${msg}00`].map((signed) => realCrypto.verify(bytes(pub), bytes(signed), bytes(sig))),
      [true, false],
      name,
    );
    count++;
  }
  console.log(`${count} vectors agree with the code for ${where}`);
}
