import sodium from 'sodium-native';
import { TAG_AT } from './datagrams.js';

const KEY_BYTES = 32;
const DOMAIN = Buffer.from('chopchop/1/session');

export interface KeyPair {
  readonly publicKey: Buffer;
  readonly secretKey: Buffer;
}

export interface SessionKeys {
  readonly binding: Buffer;
  readonly sendKey: Buffer;
  readonly receiveKey: Buffer;
}

export function keyPairFrom(seed: Buffer): KeyPair {
  const pair = { publicKey: Buffer.alloc(KEY_BYTES), secretKey: Buffer.alloc(KEY_BYTES) };
  sodium.crypto_kx_seed_keypair(pair.publicKey, pair.secretKey, seed);
  return pair;
}

/**
 * Undefined if the peer's key has a small order. The exchange hashes both public keys in, so a relay that
 * swaps either gets two different bindings, and one that swaps neither cannot seal a datagram.
 * The serial, which a broker never repeats, sets apart the sessions that a replayed hello could open.
 */
export function deriveKeys(
  side: 'client' | 'broker',
  own: KeyPair,
  peerKey: Buffer,
  clusterId: Buffer,
  serial: number,
): SessionKeys | undefined {
  const [shared, unused] = [Buffer.alloc(KEY_BYTES), Buffer.alloc(KEY_BYTES)];
  try {
    if (side === 'client') {
      sodium.crypto_kx_client_session_keys(shared, unused, own.publicKey, own.secretKey, peerKey);
    } else {
      sodium.crypto_kx_server_session_keys(unused, shared, own.publicKey, own.secretKey, peerKey);
    }
  } catch {
    return undefined;
  }
  // Not from Node's pool, where a session would pin a whole slab.
  const material = Buffer.alloc(2 * KEY_BYTES);
  sodium.crypto_generichash(material, Buffer.concat([DOMAIN, clusterId, Buffer.from(`${serial}`)]), shared);
  const [binding, upKey, downKey] = [
    material.subarray(0, 32),
    material.subarray(32, 48),
    material.subarray(48),
  ];
  return side === 'client'
    ? { binding, sendKey: upKey, receiveKey: downKey }
    : { binding, sendKey: downKey, receiveKey: upKey };
}

const tag = Buffer.alloc(sodium.crypto_shorthash_BYTES);

function writeTag(datagram: Buffer, low: number, high: number): void {
  datagram.writeInt32LE(low, TAG_AT);
  datagram.writeInt32LE(high, TAG_AT + 4);
}

/** SipHash-2-4 of the datagram with its tag zeroed, which costs less than a view that leaves the tag out. */
function computeTag(datagram: Buffer, key: Buffer): void {
  writeTag(datagram, 0, 0);
  sodium.crypto_shorthash(tag, datagram, key);
}

export function seal(datagram: Buffer, key: Buffer): Buffer {
  computeTag(datagram, key);
  writeTag(datagram, tag.readInt32LE(0), tag.readInt32LE(4));
  return datagram;
}

export function isSealed(datagram: Buffer, key: Buffer): boolean {
  const low = datagram.readInt32LE(TAG_AT);
  const high = datagram.readInt32LE(TAG_AT + 4);
  computeTag(datagram, key);
  writeTag(datagram, low, high);
  return ((low ^ tag.readInt32LE(0)) | (high ^ tag.readInt32LE(4))) === 0;
}
