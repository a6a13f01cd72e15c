import { type ChangeMessage, changeWire } from '../../protocol/change-wire.js';
import type { Links, Peer } from '../../transport/ports.js';
import { decodeFramesAs, sendFrame } from '../messages.js';
import type { Actor, Behaviour, Message, OfType } from '../runtime/actor.js';
import type { Runtime } from '../runtime/runtime.js';

/** A message from a node of any epoch. */
export type Across<T extends ChangeMessage['type']> = OfType<ChangeMessage, T> & { readonly from: Peer };

export interface SendAcross {
  readonly type: 'send';
  readonly to: readonly Peer[];
  readonly message: ChangeMessage;
}

export function sendAcross(to: Peer | readonly Peer[], message: ChangeMessage): SendAcross {
  return { type: 'send', to: typeof to === 'number' ? [to] : to, message };
}

/** A link came up, and what was sent on an earlier one may be lost. */
export interface Linked {
  readonly type: 'linked';
  readonly peer: Peer;
}

type Heard = Across<ChangeMessage['type']> | Linked;

/** Spawns an actor that gets the messages of these types, and whose own go out on the same links. */
export type Spawn = <In extends Heard>(behaviour: Behaviour<In, SendAcross>, ...types: In['type'][]) => void;

/** For the `across` view of some links. */
export function spawnerFor(runtime: Runtime, links: Links): Spawn {
  const heard$ = decodeFramesAs(changeWire, runtime.admit(links), runtime.environment.metrics);
  return (behaviour, ...types) => {
    const actor = runtime.spawn(behaviour) as unknown as Actor<Message, SendAcross>;
    const give = (message: Heard): void => void (types.includes(message.type) && actor.tell(message));
    runtime.drain(heard$, give);
    runtime.drain(links.connected$, (peer) => peer >= 0 && give({ type: 'linked', peer }));
    runtime.drain(actor.emits('send'), ({ to, message }) =>
      sendFrame(links, to, changeWire.encode(message), runtime.accounts),
    );
  };
}
