import { filter, map, type Observable, share } from 'rxjs';
import type { Codec } from '../protocol/codec.js';
import type { Metrics } from '../protocol/observability.js';
import { peerFormat, type PeerMessage } from '../protocol/wire.js';
import type { Frame, Links, Peer } from '../transport/ports.js';
import type { Accounts } from './runtime/accounts.js';
import type { Message, OfType } from './runtime/actor.js';
import type { Runtime } from './runtime/runtime.js';

/** A message from a server, broker or reader, as an actor receives it. */
export type FromPeer<T extends PeerMessage['type']> = OfType<PeerMessage, T> & { readonly from: Peer };

/** Any such message. */
export type FromAnyPeer = FromPeer<PeerMessage['type']>;

/** A message for servers, brokers or readers. */
export interface Send {
  readonly type: 'send';
  readonly to: readonly Peer[];
  readonly message: PeerMessage;
}

export function send(to: Peer | readonly Peer[], message: PeerMessage): Send {
  return { type: 'send', to: typeof to === 'number' ? [to] : to, message };
}

export function ofType<M extends Message, T extends M['type']>(
  source: Observable<M>,
  ...types: T[]
): Observable<OfType<M, T>> {
  return source.pipe(filter((message): message is OfType<M, T> => types.includes(message.type as T)));
}

/** Decodes each frame once, and drops what does not decode. */
export function decodeFramesAs<M extends Message>(
  format: Codec<M>,
  frames$: Observable<Frame>,
  metrics: Metrics,
): Observable<M & { readonly from: Peer }> {
  return frames$.pipe(
    map(({ from, bytes }) => {
      const message = format.decode(bytes);
      if (!message) metrics.refuse('malformed-frame');
      return message && Object.assign(message, { from });
    }),
    filter((message) => message !== undefined),
    share(),
  );
}

export function decodeFrames(frames$: Observable<Frame>, metrics: Metrics): Observable<FromAnyPeer> {
  return decodeFramesAs(peerFormat, frames$, metrics);
}

/** A node's messages from its peers, each let in at its sender's expense. */
export function receiveFromPeers(runtime: Runtime, links: Links): Observable<FromAnyPeer> {
  return decodeFrames(runtime.admit(links), runtime.environment.metrics);
}

export function sendToPeers(links: Links, { to, message }: Send, accounts?: Accounts): void {
  if (to.length > 0) sendFrame(links, to, peerFormat.encode(message), accounts);
}

export function sendFrame(links: Links, to: readonly Peer[], bytes: Buffer, accounts?: Accounts): void {
  for (const peer of to) {
    accounts?.sent(peer, bytes.length);
    links.send(peer, bytes);
  }
}
