/**
 * A session over a WebSocket: a hello, its answer, and then sealed messages. TLS would not do in place of the seals,
 * since a page can bind nothing to it, and the broker at its other end may be a relay.
 */
import { createHmac } from 'node:crypto';
import { HASH_BYTES } from '../../protocol/bytes.js';
import { fixed, oneOf, uint, union } from '../../protocol/codec.js';
import { statement } from '../../protocol/committee.js';
import { LIMITS } from '../../protocol/limits.js';
import { exchangeKeyOf, sharedSecret } from './key-exchange.js';

export const EXCHANGE_KEY_BYTES = 32;
const TAG_BYTES = 16;
export const MOST_SEALED_BYTES = LIMITS.clientMessageBytes + TAG_BYTES;

export const handshakeFormat = union({
  hello: { version: uint(), clusterId: fixed(HASH_BYTES), clientKey: fixed(EXCHANGE_KEY_BYTES) },
  /** A broker never repeats a serial, so a replayed hello opens another session. */
  welcome: { serial: uint(), brokerKey: fixed(EXCHANGE_KEY_BYTES) },
  refusal: { version: uint(), cause: oneOf('version', 'cluster') },
});

export interface ExchangePair {
  readonly secret: Buffer;
  readonly key: Buffer;
}

export function exchangePair(secret: Buffer): ExchangePair {
  return { secret, key: exchangeKeyOf(secret) };
}

function mac(key: Buffer, ...parts: Buffer[]): Buffer {
  const hmac = createHmac('sha256', key);
  for (const part of parts) hmac.update(part);
  return hmac.digest();
}

/** One way of a session. A tag covers its message's place, so none can be repeated, dropped or moved. */
class Direction {
  private count = 0;

  constructor(private readonly key: Buffer) {}

  nextTag(bytes: Buffer): Buffer {
    const place = Buffer.alloc(6);
    place.writeUIntLE(this.count++, 0, place.length);
    return mac(this.key, place, bytes).subarray(0, TAG_BYTES);
  }
}

/** One end of a session. An empty message is a probe, which the broker answers with another. */
export class SealedSession {
  readonly binding: Buffer;
  private readonly sent: Direction;
  private readonly received: Direction;

  private constructor(side: 'client' | 'broker', secret: Buffer) {
    const [binding, up, down] = ['binding', 'up', 'down'].map((use) => mac(secret, Buffer.from(use)));
    this.binding = binding;
    this.sent = new Direction(side === 'client' ? up : down);
    this.received = new Direction(side === 'client' ? down : up);
  }

  /**
   * Undefined if the peer's key has a small order. Both keys go into the binding, so a relay that swaps either
   * gets two different bindings, and one that swaps neither cannot seal a message.
   */
  static derive(
    side: 'client' | 'broker',
    own: ExchangePair,
    peerKey: Buffer,
    clusterId: Buffer,
    serial: number,
  ): SealedSession | undefined {
    const shared = sharedSecret(own.secret, peerKey);
    const keys = side === 'client' ? [own.key, peerKey] : [peerKey, own.key];
    return shared && new SealedSession(side, mac(shared, statement('websocket', clusterId, ...keys, serial)));
  }

  seal(bytes: Buffer): Buffer {
    return Buffer.concat([this.sent.nextTag(bytes), bytes]);
  }

  /** Undefined unless it is the peer's next message. The session is then of no more use. */
  open(sealed: Buffer): Buffer | undefined {
    if (sealed.length < TAG_BYTES || sealed.length > MOST_SEALED_BYTES) return undefined;
    const bytes = sealed.subarray(TAG_BYTES);
    // A session gets one guess, so the time that this takes tells nothing of use.
    return this.received.nextTag(bytes).equals(sealed.subarray(0, TAG_BYTES)) ? bytes : undefined;
  }
}
