/** X25519. */
import sodium from 'sodium-native';

const KEY_BYTES = 32;

export function exchangeKeyOf(secret: Buffer): Buffer {
  const key = Buffer.alloc(KEY_BYTES);
  sodium.crypto_scalarmult_base(key, secret);
  return key;
}

/** Undefined if the peer's key has a small order. */
export function sharedSecret(secret: Buffer, peerKey: Buffer): Buffer | undefined {
  const shared = Buffer.alloc(KEY_BYTES);
  try {
    sodium.crypto_scalarmult(shared, secret, peerKey);
    return shared;
  } catch {
    return undefined;
  }
}
