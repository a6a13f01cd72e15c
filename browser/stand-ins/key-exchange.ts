import { x25519 } from '@noble/curves/ed25519.js';
import { asBuffer } from '../../protocol/bytes.js';
import { unlessMalformed } from '../../protocol/schemes.js';
import type * as native from '../../transport/websocket/key-exchange.js';

export const exchangeKeyOf: typeof native.exchangeKeyOf = (secret) => asBuffer(x25519.getPublicKey(secret));

export const sharedSecret: typeof native.sharedSecret = (secret, peerKey) =>
  unlessMalformed(() => asBuffer(x25519.getSharedSecret(secret, peerKey)));
