import { Subject } from 'rxjs';
import type { Ordering, OrderingBackend, OrderingPorts } from '../../actors/ordering/port.js';
import type { Frame } from '../../transport/ports.js';
import { type OrderingMessage, wireOf } from '../ordering/dialects.js';
import { type Line, randomOf } from './line.js';

/** A faulty server's place between its honest backend and its peers. */
export interface Seat extends Line<OrderingMessage>, Pick<OrderingPorts, 'committee' | 'me' | 'signer'> {
  readonly others: readonly number[];
  readonly status: Ordering['status'];
  /** Hands the honest backend a message as if a peer had sent it. */
  readonly receive: (from: number, message: OrderingMessage) => void;
}

/** Each hook takes the place of the honest path, which stays open where there is none. */
export interface Conduct {
  readonly send?: Seat['send'];
  readonly receive?: Seat['receive'];
  readonly submit?: (pass: () => void) => void;
}

/** Wraps a built-in backend, with its messages decoded. */
export function seated(backend: OrderingBackend, behave: (seat: Seat) => Conduct): OrderingBackend {
  const format = wireOf(backend.name);
  return {
    name: backend.name,
    start(runtime, ports) {
      const { clock, randomBytes } = runtime.environment;
      const { committee, me, signer } = ports;
      const received$ = new Subject<Frame>();
      let hasEnded = false;
      void runtime.ended.then(() => (hasEnded = true));

      const { send, receive, submit } = behave({
        committee,
        me,
        signer,
        format,
        others: committee.indexes.filter((server) => server !== me),
        random: randomOf(randomBytes),
        now: () => clock.now(),
        after: (delayMs, callback) => void clock.after(delayMs, () => hasEnded || callback()),
        status: () => honest.status(),
        send: (to, message) => to.length > 0 && ports.send(to, format.encode(message)),
        receive: (from, message) => received$.next({ from, bytes: format.encode(message) }),
      });
      const honest = backend.start(runtime, {
        ...ports,
        received$,
        send: (to, bytes) => (send ? send(to, format.decode(bytes)!) : ports.send(to, bytes)),
      });
      runtime.drain(ports.received$, (frame) => {
        const message = receive && format.decode(frame.bytes);
        if (message) receive(frame.from, message);
        else received$.next(frame);
      });
      return submit ? { ...honest, submit: (...request) => submit(() => honest.submit(...request)) } : honest;
    },
  };
}
