/** Taps on all that a node's actors send, in the terms of the wire. */
import type { Replies } from '../../actors/broker/messages.js';
import type { BrokerActors } from '../../actors/broker/wiring.js';
import type { ToBroker } from '../../actors/client/messages.js';
import type { ClientActors } from '../../actors/client/wiring.js';
import { send, type Send } from '../../actors/messages.js';
import { type Behaviour, type Message, type Self, wrap } from '../../actors/runtime/actor.js';
import type { Overrides } from '../../actors/runtime/overrides.js';
import type { ServerActors } from '../../actors/server/wiring.js';
import { hex } from '../../protocol/bytes.js';
import type { Codec } from '../../protocol/codec.js';
import {
  peerFormat,
  type PeerMessage,
  type Reply,
  replyFormat,
  type Request,
  requestFormat,
} from '../../protocol/wire.js';
import { Random } from '../world/random.js';

/** A way out of a node. Its receivers are peers, sessions or brokers. */
export interface Line<M> {
  readonly format: Codec<M>;
  readonly random: Random;
  readonly now: () => number;
  /** Never fires once the node has ended. */
  readonly after: (delayMs: number, callback: () => void) => void;
  readonly send: (to: readonly number[], message: M) => void;
}

/** Gives what honest code calls in place of the line's `send`. */
export type Meddler<M> = (line: Line<M>) => Line<M>['send'];
export type Listener = (message: Message) => void;
type Tap = <In extends Message, Out extends Message>(honest: Behaviour<In, Out>) => Behaviour<In, Out>;

/** How the outputs of one type carry messages. */
interface Envelope<M, Out extends Message> {
  readonly type: Out['type'];
  readonly format: Codec<M>;
  readonly open: (output: Out, take: Line<M>['send']) => void;
  readonly close: (to: readonly number[], message: M) => Out[];
}

const TO_PEERS: Envelope<PeerMessage, Send> = {
  type: 'send',
  format: peerFormat,
  open: ({ to, message }, take) => take(to, message),
  close: (to, message) => [send(to, message)],
};
const TO_CLIENTS: Envelope<Reply, Replies> = {
  type: 'replies',
  format: replyFormat as Codec<Reply>,
  open: ({ replies }, take) => replies.forEach(({ session, reply }) => take([session], reply)),
  close: (to, reply) => [{ type: 'replies', replies: to.map((session) => ({ session, reply })) }],
};
const TO_BROKERS: Envelope<Request, ToBroker> = {
  type: 'send',
  format: requestFormat as Codec<Request>,
  open: ({ broker, request }, take) => take([broker], request),
  close: (to, request) => to.map((broker) => ({ type: 'send', broker, request })),
};

export function randomOf(randomBytes: (length: number) => Buffer): Random {
  return new Random(hex(randomBytes(16)));
}

function tap<M, Carrier extends Message>(
  envelope: Envelope<M, Carrier>,
  meddle: Meddler<M>,
  listen?: Listener,
): Tap {
  return (honest) => ({
    ...honest,
    start(self) {
      const { emit } = self as unknown as Self<Carrier>;
      const take = meddle({
        format: envelope.format,
        random: randomOf((length) => self.randomBytes(length)),
        now: () => self.now(),
        after: (delayMs, callback) => self.after(delayMs, callback),
        send: (to, message) => to.length > 0 && envelope.close(to, message).forEach((output) => emit(output)),
      });
      return wrap(honest, {
        incoming: listen && ((message, pass) => (listen(message), pass(message))),
        outgoing: (output, pass) =>
          output.type === envelope.type ? envelope.open(output as Message as Carrier, take) : pass(output),
      }).start(self);
    },
  });
}

/** For one actor that sends to servers and brokers. `listen` sees what the actor is told. */
export function tapPeers(meddle: Meddler<PeerMessage>, listen?: Listener): Tap {
  return tap(TO_PEERS, meddle, listen);
}

/** All but the ordering backend's messages. Each actor has a line of its own. */
export function tapServer(meddle: Meddler<PeerMessage>, listen?: Listener): Overrides<ServerActors> {
  const tapped = tapPeers(meddle, listen);
  return {
    batchStore: tapped,
    witness: tapped,
    retriever: tapped,
    directory: tapped,
    completion: tapped,
    stateTransfer: tapped,
    witnessCollector: tapped,
    reporter: tapped,
    answerer: tapped,
    auditor: tapped,
  };
}

export function tapBroker(
  toServers: Meddler<PeerMessage>,
  toClients: Meddler<Reply>,
): Overrides<BrokerActors> {
  const [inward, outward] = [tapPeers(toServers), tap(TO_CLIENTS, toClients)];
  return {
    witnessCollector: inward,
    completion: inward,
    directory: outward,
    doorman: outward,
    intake: outward,
    reducer: outward,
    notifier: outward,
  };
}

export function tapClient(meddle: Meddler<Request>, listen?: Listener): Overrides<ClientActors> {
  const tapped = tap(TO_BROKERS, meddle, listen);
  return { directory: tapped, broadcaster: tapped };
}

/** Holds messages back by a fixed time: those of some types, or all. */
export function lateBy<M extends Message>(delayMs: number, ...types: M['type'][]): Meddler<M> {
  return (line) => (to, message) =>
    types.length === 0 || types.includes(message.type)
      ? line.after(delayMs, () => line.send(to, message))
      : line.send(to, message);
}
