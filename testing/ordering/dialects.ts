import * as bftsmart from '../../ordering-bftsmart/messages.js';
import * as hotstuff from '../../ordering-hotstuff/messages.js';
import { hex } from '../../protocol/bytes.js';
import type { Codec } from '../../protocol/codec.js';
import { ChopChopError } from '../../protocol/errors.js';

export type OrderingMessage = bftsmart.WireMessage | hotstuff.WireMessage;

const WIRES: Partial<Record<string, Codec<OrderingMessage>>> = {
  bftsmart: bftsmart.wire,
  hotstuff: hotstuff.wire,
};

/** Undefined for a backend that does not ship with chopchop. */
export function readMessage(backend: string, bytes: Buffer): OrderingMessage | undefined {
  return WIRES[backend]?.decode(bytes);
}

export function wireOf(backend: string): Codec<OrderingMessage> {
  const wire = WIRES[backend];
  if (wire) return wire;
  throw new ChopChopError(
    'BAD_INPUT',
    `The messages of ${backend} are unknown here. Use bftsmart or hotstuff.`,
  );
}

/** The round that a message votes in, and what for. A correct server has one choice a round. */
export function voteIn(message: OrderingMessage | undefined): { round: string; choice: string } | undefined {
  switch (message?.type) {
    case 'write':
    case 'accept':
      return { round: `view ${message.view}, slot ${message.index}`, choice: hex(message.digest) };
    case 'vote':
      return { round: `view ${message.view}, slot ${message.height}`, choice: hex(message.hash) };
    default:
      return undefined;
  }
}
