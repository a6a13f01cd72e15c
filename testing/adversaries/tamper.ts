import type { Send } from '../../actors/messages.js';
import { type Behaviour, type Message, wrap } from '../../actors/runtime/actor.js';
import type { PeerMessage } from '../../protocol/wire.js';

/** Rewrites, or with undefined withholds, what an actor sends to servers and brokers. */
export function tamper(
  rewrite: (message: PeerMessage) => PeerMessage | undefined,
): <In extends Message, Out extends Message>(honest: Behaviour<In, Out>) => Behaviour<In, Out> {
  return (honest) =>
    wrap(honest, {
      outgoing(output, pass) {
        if (output.type !== 'send') return pass(output);
        const message = rewrite((output as Message as Send).message);
        if (message) pass({ ...output, message });
      },
    });
}

export function flipLastBit(bytes: Buffer): Buffer {
  return bytes.length === 0
    ? Buffer.of(1)
    : Buffer.concat([bytes.subarray(0, -1), Buffer.of(bytes.at(-1)! ^ 1)]);
}
