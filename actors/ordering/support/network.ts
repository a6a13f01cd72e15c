import { filter, map, merge, type Observable, Subject } from 'rxjs';
import type { Codec } from '../../../protocol/codec.js';
import type { Message } from '../../runtime/actor.js';
import type { Runtime } from '../../runtime/runtime.js';
import type { Connected, Heard, Send, SharedMessage } from '../messages.js';
import type { OrderingPorts } from '../port.js';

/** The links to the other servers, in a backend's own messages. It is no actor, and so costs no hop. */
export interface Network<M extends Message> {
  readonly connected$: Observable<Connected>;
  readonly receives: <T extends M['type']>(...types: T[]) => Observable<Heard<M, T>>;
  readonly carry: (outgoing$: Observable<Send<M>>) => void;
  /** The same links, as the shared actors see them. */
  readonly shared: Network<SharedMessage>;
}

/** The variants of `wire` include those of `sharedWire`. */
export function openNetwork<M extends Message>(
  runtime: Runtime,
  ports: OrderingPorts,
  wire: Codec<M>,
): Network<M> {
  const isPeer = (peer: number): boolean => ports.committee.isServer(peer) && peer !== ports.me;
  const received = new Map<string, Subject<M>>();
  const connected = new Subject<number>();
  function streamOf(type: string): Observable<M> {
    if (!received.has(type)) received.set(type, new Subject());
    return received.get(type)!;
  }
  runtime.drain(ports.connected$, (peer) => connected.next(peer));
  runtime.drain(ports.received$, ({ from, bytes }) => {
    if (!runtime.accounts.hears(from)) return;
    const message = isPeer(from) ? wire.decode(bytes) : undefined;
    if (message) received.get(message.type)?.next(Object.assign(message, { from }));
    else runtime.environment.metrics.refuse('ordering-malformed');
  });
  return {
    get shared() {
      return this as unknown as Network<SharedMessage>;
    },
    connected$: connected.pipe(
      filter(isPeer),
      map((from) => ({ type: 'connected', from })),
    ),
    receives: <T extends M['type']>(...types: T[]) =>
      merge(...types.map(streamOf)) as Observable<Heard<M, T>>,
    carry: (outgoing$) =>
      runtime.drain(outgoing$, ({ to, message }) => {
        if (to.length > 0) ports.send(to, wire.encode(message));
      }),
  };
}
