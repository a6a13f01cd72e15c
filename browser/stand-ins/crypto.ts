/** The signature schemes in plain JavaScript. They give and take exactly what blst and libsodium do. */
import { bls12_381 } from '@noble/curves/bls12-381.js';
import { ed25519 } from '@noble/curves/ed25519.js';
import { bytesToNumberBE, bytesToNumberLE, numberToBytesBE } from '@noble/curves/utils.js';
import { hkdf } from '@noble/hashes/hkdf.js';
import { sha256, sha512 } from '@noble/hashes/sha2.js';
import { asBuffer } from '../../protocol/bytes.js';
import type * as native from '../../protocol/crypto.js';
import { KEY_PAGE_ROWS } from '../../protocol/key-sum.js';
import {
  type Crypto,
  MULTI_KEY_BYTES,
  multiKeyMaterial,
  SIGNATURE_BYTES,
  signingSecret,
  unlessMalformed,
} from '../../protocol/schemes.js';

export * from '../../protocol/schemes.js';

/** blst's tag for hashing to the curve, which is not noble's default. */
const TAG = 'BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_';
const { longSignatures: bls, G1, G2, fields } = bls12_381;

/** KeyGen of the BLS standard. It would try again on zero, which nobody can find a seed for. */
export const multiSecret: typeof native.multiSecret = (seed) => {
  const salt = sha256(Buffer.from('BLS-SIG-KEYGEN-SALT-'));
  const wide = hkdf(sha256, Uint8Array.of(...multiKeyMaterial(seed), 0), salt, Uint8Array.of(0, 48), 48);
  return asBuffer(numberToBytesBE(bytesToNumberBE(wide) % fields.Fr.ORDER, 32));
};

export const signerFromSecrets: typeof native.signerFromSecrets = (ed25519Secret, blsSecret) => ({
  signingKey: asBuffer(ed25519.getPublicKey(ed25519Secret)),
  multiKey: asBuffer(bls.getPublicKey(blsSecret).toBytes(false)),
  sign: (statement) => asBuffer(ed25519.sign(statement, ed25519Secret)),
  multiSign: (statement) => asBuffer(bls.sign(bls.hash(statement, TAG), blsSecret).toBytes(false)),
});

/**
 * libsodium's rule, which is stricter than noble's. Under a laxer one, a faulty server could give a page a receipt
 * that nobody else accepts.
 */
function verify(signingKey: Buffer, statement: Buffer, signature: Buffer): boolean {
  if (signature.length !== SIGNATURE_BYTES) return false;
  const { Point } = ed25519;
  const [nonceBytes, scalar] = [signature.subarray(0, 32), bytesToNumberLE(signature.subarray(32))];
  const [key, nonce] = [signingKey, nonceBytes].map((bytes) => Point.fromBytes(bytes, false));
  if (scalar >= Point.Fn.ORDER || key.isSmallOrder() || nonce.isSmallOrder()) return false;
  const challenge =
    bytesToNumberLE(sha512(Buffer.concat([nonceBytes, signingKey, statement]))) % Point.Fn.ORDER;
  return Point.BASE.multiplyUnsafe(scalar).equals(nonce.add(key.multiplyUnsafe(challenge)));
}

/** Reading a point checks its subgroup. */
const multiVerify: Crypto['multiVerify'] = (multiKey, statement, signature) =>
  unlessMalformed(() => {
    const [key, point] = [G1.Point.fromBytes(multiKey), G2.Point.fromBytes(signature)];
    return !key.is0() && !point.is0() && bls.verify(point, bls.hash(statement, TAG), key);
  }) ?? false;

export const realCrypto: Crypto = {
  signer: (seed) => signerFromSecrets(signingSecret(seed), multiSecret(seed)),
  verify: (...parts) => unlessMalformed(() => verify(...parts)) ?? false,
  multiVerify,
  aggregate: (shares) =>
    unlessMalformed(() =>
      asBuffer(
        shares
          .map((share) => G2.Point.fromBytes(share))
          .reduce((sum, share) => sum.add(share))
          .toBytes(true),
      ),
    ),
  sumKeys(pages, rows) {
    let sum = G1.Point.ZERO;
    for (const row of rows) {
      const start = (row % KEY_PAGE_ROWS) * MULTI_KEY_BYTES;
      sum = sum.add(
        G1.Point.fromBytes(pages[Math.floor(row / KEY_PAGE_ROWS)].subarray(start, start + MULTI_KEY_BYTES)),
      );
    }
    return sum.is0() ? undefined : asBuffer(sum.toBytes(false));
  },
  verifyPossessions: (possessions) =>
    possessions.every(({ multiKey, statement, proof }) => multiVerify(multiKey, statement, proof)),
};
