import type { Reply, Request } from '../../protocol/wire.js';
import type { OfType } from '../runtime/actor.js';

/** A broker's reply, as an actor receives it. */
export type FromBroker<T extends Reply['type']> = OfType<Reply, T> & { readonly from: number };

/** A request for a broker. */
export interface ToBroker {
  readonly type: 'send';
  readonly broker: number;
  readonly request: Request;
  /** The only session that it is good for. On a later one, the broker would take it for a forgery. */
  readonly binding?: Buffer;
}

/** How the request at hand is doing: it needs a broker, a broker is at work on it, or that is over. */
export type Errand =
  | { readonly type: 'errand'; readonly state: 'begun' }
  | { readonly type: 'errand'; readonly state: 'advanced' | 'done'; readonly broker: number };

/** Now is the time to send the request at hand to this broker. */
export interface Attempt {
  readonly type: 'attempt';
  readonly broker: number;
  readonly binding: Buffer;
  /** Whether this session served the last request, so that the broker knows the client. */
  readonly isFamiliar: boolean;
}
