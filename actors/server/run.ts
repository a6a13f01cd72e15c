import { filter, map, merge, NEVER, type Observable, Subject } from 'rxjs';
import type { Committee } from '../../protocol/committee.js';
import type { Signer } from '../../protocol/crypto.js';
import type { Store } from '../../storage/store.js';
import type { Links } from '../../transport/ports.js';
import { type FromAnyPeer, ofType, receiveFromPeers, send, type Send, sendToPeers } from '../messages.js';
import type { OrderingBackend } from '../ordering/port.js';
import { type Composition, runWiring, type Wired } from '../runtime/run-wiring.js';
import type { Runtime } from '../runtime/runtime.js';
import { SharedWorkers } from '../verifier/shared-workers.js';
import type { Verifier } from '../verifier/verifier.js';
import { serverContext, type ServerContext } from './context.js';
import type { Delivered, OrderRequest } from './messages.js';
import type { Recovered } from './state/recovery.js';
import { takeLossOfVotes } from './state/votes.js';
import { startBackend } from './support/epoch-ordering.js';
import { payloadRules } from './support/payload-rules.js';
import { type ServerActors, type ServerPorts, serverWiring } from './wiring.js';

export interface ServerSetting extends Composition<ServerContext, ServerActors> {
  readonly committee: Committee;
  readonly me: number;
  /** Whether its key was among the cluster's first. */
  readonly isFounder: boolean;
  readonly signer: Signer;
  readonly seed: Buffer;
  readonly links: Links;
  readonly store: Store;
  readonly verifier: Verifier;
  readonly backend: OrderingBackend;
  /** What `recover` gave. */
  readonly state: Recovered;
  readonly retentionBytes: number;
}

export interface WiredServer extends Wired {
  readonly context: ServerContext;
  /** Also for batches that are replayed after a restart; those come without their messages. */
  readonly delivered$: Observable<Delivered>;
}

/** Actors see a request for several batches as one request for each. */
function singleOrders(messages$: Observable<FromAnyPeer>): Observable<FromAnyPeer> {
  const single = new Subject<FromAnyPeer>();
  messages$.subscribe((message) => {
    if (message.type !== 'orders') return single.next(message);
    const { from, orders } = message;
    orders.forEach((order, i) => {
      const request: OrderRequest = { type: 'order', from, ...order, isFollowed: i < orders.length - 1 };
      single.next(request);
    });
  });
  return single;
}

/** Starts a server's backend, and runs its wiring. Throws if what is stored is damaged. */
export function runServer(runtime: Runtime, setting: ServerSetting): WiredServer {
  const { committee, me, signer, links, store, retentionBytes, state } = setting;
  const { checkpoint } = state;

  const ownMessages = new Subject<FromAnyPeer>();
  const peers$ = merge(receiveFromPeers(runtime, links).pipe(singleOrders), ownMessages);
  function transmit({ to, message }: Send): void {
    sendToPeers(
      links,
      send(
        to.filter((peer) => peer !== me),
        message,
      ),
      runtime.accounts,
    );
    if (to.includes(me)) ownMessages.next({ ...message, from: me });
  }

  const ordering = startBackend(setting.backend, runtime, {
    committee,
    me,
    signer,
    store,
    mayHaveLostVotes: takeLossOfVotes(store, committee.epoch.number, setting.isFounder),
    received$: ofType(peers$, 'ordering').pipe(filter(({ from }) => committee.isServer(from))),
    connected$: links.connected$.pipe(filter((peer) => committee.isServer(peer))),
    send: (to, bytes) => transmit(send(to, { type: 'ordering', bytes })),
    ...payloadRules(committee, state.ledger),
  });
  // A crash may have come between taking over a checkpoint and the backend's jump to it.
  if (checkpoint && checkpoint.index > committee.epoch.index)
    ordering.jump(checkpoint.index, checkpoint.ordering);

  const [{ accounts }, workers] = [
    runtime,
    new SharedWorkers(setting.verifier, runtime, committee.crypto, setting.seed),
  ];
  const context = serverContext(
    { committee, me, signer, store, retentionBytes, accounts, workers },
    state,
    ordering,
  );
  const delivered = new Subject<Delivered>();
  runtime.onEnd(() => delivered.complete());
  const ports: ServerPorts = {
    peers: { gives$: peers$, takes: { send: transmit } },
    ordering: { gives$: ordering.decided$.pipe(map(() => ({ type: 'decided' }))), takes: {} },
    owner: { gives$: NEVER, takes: { delivered: (message) => delivered.next(message) } },
  };
  return {
    ...runWiring(runtime, serverWiring, { context, ports }, setting),
    context,
    delivered$: delivered.asObservable(),
  };
}
