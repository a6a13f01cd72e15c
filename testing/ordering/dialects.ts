import type { SharedMessage } from '../../actors/ordering/messages.js';
import { stopStatement } from '../../actors/ordering/state/views.js';
import * as bftsmart from '../../ordering-bftsmart/messages.js';
import * as bullshark from '../../ordering-bullshark/messages.js';
import * as hotstuff from '../../ordering-hotstuff/messages.js';
import { hex } from '../../protocol/bytes.js';
import type { Codec } from '../../protocol/codec.js';
import type { Committee } from '../../protocol/committee.js';
import type { Signer } from '../../protocol/crypto.js';
import { ChopChopError } from '../../protocol/errors.js';

export type OrderingMessage = bftsmart.WireMessage | hotstuff.WireMessage | bullshark.WireMessage;

const WIRES: Partial<Record<string, Codec<OrderingMessage>>> = {
  bftsmart: bftsmart.wire,
  hotstuff: hotstuff.wire,
  bullshark: bullshark.wire,
};

/** Undefined for a backend that does not ship with chopchop. */
export function readMessage(backend: string, bytes: Buffer): OrderingMessage | undefined {
  return WIRES[backend]?.decode(bytes);
}

export function hasKnownMessages(backend: string): boolean {
  return Object.hasOwn(WIRES, backend);
}

export function wireOf(backend: string): Codec<OrderingMessage> {
  const wire = WIRES[backend];
  if (wire) return wire;
  throw new ChopChopError(
    'BAD_INPUT',
    `The messages of ${backend} are unknown here. Use one of ${Object.keys(WIRES).join(', ')}.`,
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
    case 'vertex-vote':
      return {
        round: `view ${message.view}, round ${message.round} of server ${message.author}`,
        choice: hex(message.digest),
      };
    default:
      return undefined;
  }
}

export function isProposal(message: OrderingMessage): boolean {
  return ['propose', 'proposal', 'seal', 'vertex'].includes(message.type);
}

export interface Round {
  readonly view: number;
  readonly slot: number;
}

/** The round that a message belongs to. One that names only a view has slot 0, and some name neither. */
export function roundIn(message: OrderingMessage | undefined): Round | undefined {
  if (!message) return undefined;
  if ('justify' in message) return { view: message.view, slot: (message.justify?.header.height ?? 0) + 1 };
  if ('round' in message) return { view: message.view, slot: message.round };
  if ('view' in message) {
    const slot = 'index' in message ? message.index : 'height' in message ? message.height : 0;
    return { view: message.view, slot };
  }
  const header = 'qc' in message ? message.qc?.header : 'header' in message ? message.header : undefined;
  return header && { view: header.view, slot: header.height + 1 };
}

/** A STOP that counts at the servers that are in that view already. */
export function stopOf(committee: Committee, signer: Signer, view: number): SharedMessage {
  return { type: 'stop', view, certificate: null, share: signer.multiSign(stopStatement(committee, view)) };
}
