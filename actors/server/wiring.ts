import { filter, map, merge, type Observable, Subject } from 'rxjs';
import type { Committee } from '../../protocol/committee.js';
import type { Signer } from '../../protocol/crypto.js';
import type { PeerMessage } from '../../protocol/wire.js';
import { verifyWitness, witnessFormat } from '../../protocol/witness.js';
import type { Store } from '../../storage/store.js';
import type { Links, Peer } from '../../transport/ports.js';
import { submissionContext } from '../broker/context.js';
import { witnessCollector } from '../broker/witness-collector.js';
import { ofType, receiveFromPeers, send, type Send, sendToPeers } from '../messages.js';
import type { OrderingBackend } from '../ordering/port.js';
import { connect, outputsOf } from '../runtime/actor.js';
import { applyOverrides, type Overrides } from '../runtime/overrides.js';
import type { Runtime } from '../runtime/runtime.js';
import { SharedWorkers } from '../verifier/shared-workers.js';
import type { Verifier } from '../verifier/verifier.js';
import { answerer } from './answerer.js';
import { auditor } from './auditor.js';
import { batchStore } from './batch-store.js';
import { checkpointer } from './checkpointer.js';
import type { ServerContext } from './context.js';
import { deliverer } from './deliverer.js';
import { garbageCollector } from './garbage-collector.js';
import type { Delivered } from './messages.js';
import { reporter } from './reporter.js';
import { retriever } from './retriever.js';
import { stateTransfer } from './state-transfer.js';
import { recover } from './state/recovery.js';
import { Standing } from './state/standing.js';
import { submitter } from './submitter.js';
import type { Application } from './support/application.js';
import { certifier } from './support/certifier.js';
import { witness } from './witness.js';

const behaviours = {
  batchStore,
  witness,
  submitter,
  retriever,
  deliverer,
  directory: (context: ServerContext) => certifier(context, 'signUps'),
  completion: (context: ServerContext) => certifier(context, 'messages'),
  checkpointer,
  stateTransfer,
  garbageCollector,
  witnessCollector: ({ committee, accounts }: ServerContext) =>
    witnessCollector(submissionContext(committee, accounts)),
  reporter,
  answerer,
  auditor,
};
export type ServerActors = { [Name in keyof typeof behaviours]: ReturnType<(typeof behaviours)[Name]> };

export interface ServerPorts {
  readonly committee: Committee;
  readonly me: number;
  readonly signer: Signer;
  readonly links: Links;
  readonly store: Store;
  readonly verifier: Verifier;
  readonly backend: OrderingBackend;
  readonly application: Application;
  readonly checkpointBytes: number;
  readonly retentionBytes: number;
  readonly actors?: Overrides<ServerActors>;
}

export interface WiredServer {
  readonly context: ServerContext;
  /** Also for batches that are replayed after a restart; those come without their messages. */
  readonly delivered$: Observable<Delivered>;
}

/** Throws if what is stored is damaged. */
export function wireServer(runtime: Runtime, ports: ServerPorts): WiredServer {
  const { committee, me, signer, links, store } = ports;
  const { checkpoint, mayHaveLostVotes, ...state } = recover(ports, runtime.environment.randomBytes);

  const ownMessages = new Subject<PeerMessage & { from: Peer }>();
  const peers$ = merge(receiveFromPeers(runtime, links), ownMessages);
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

  const ordering = ports.backend.start(runtime, {
    committee,
    me,
    signer,
    store,
    mayHaveLostVotes,
    received$: ofType(peers$, 'ordering').pipe(filter(({ from }) => committee.isServer(from))),
    connected$: links.connected$.pipe(filter((peer) => committee.isServer(peer))),
    send: (to, bytes) => transmit(send(to, { type: 'ordering', bytes })),
    isValid(payload) {
      const witness = witnessFormat.decode(payload);
      return witness !== undefined && verifyWitness(committee, witness);
    },
    subjectOf: (payload) => witnessFormat.decode(payload)?.digest.toString('latin1'),
    isSettled(payload) {
      const witness = witnessFormat.decode(payload);
      return witness !== undefined && !state.ledger.awaits(witness);
    },
  });
  // A crash may have come between taking over a checkpoint and the backend's jump to it.
  if (checkpoint && checkpoint.index > 0) ordering.jump(checkpoint.index, checkpoint.ordering);

  const context: ServerContext = {
    ...ports,
    ...state,
    ordering,
    standing: new Standing(state.ledger, ordering),
    accounts: runtime.accounts,
    workers: new SharedWorkers(ports.verifier, runtime),
  };
  const actors = applyOverrides<ServerActors, ServerContext>(behaviours, context, ports.actors);
  const batchStore = runtime.spawn(actors.batchStore);
  const witness = runtime.spawn(actors.witness);
  const submitter = runtime.spawn(actors.submitter);
  const retriever = runtime.spawn(actors.retriever);
  const deliverer = runtime.spawn(actors.deliverer);
  const directory = runtime.spawn(actors.directory);
  const completion = runtime.spawn(actors.completion);
  const checkpointer = runtime.spawn(actors.checkpointer);
  const stateTransfer = runtime.spawn(actors.stateTransfer);
  const garbageCollector = runtime.spawn(actors.garbageCollector);
  const witnessCollector = runtime.spawn(actors.witnessCollector);
  const reporter = runtime.spawn(actors.reporter);
  const answerer = runtime.spawn(actors.answerer);
  const auditor = runtime.spawn(actors.auditor);

  connect(ofType(peers$, 'batch', 'askWitness', 'askBatch'), batchStore);
  connect(batchStore.emits('examine'), witness);
  connect(ofType(peers$, 'order'), submitter);
  connect(submitter.emits('awaited'), directory, completion);
  connect(ordering.decided$.pipe(map(() => ({ type: 'decided' as const }))), retriever);
  connect(merge(batchStore.emits('stored'), ofType(peers$, 'retrieved')), retriever);
  connect(retriever.emits('ordered'), deliverer);
  connect(deliverer.emits('applied'), retriever);
  connect(deliverer.emits('delivered'), directory, completion, garbageCollector);

  connect(deliverer.emits('captured'), checkpointer);
  connect(checkpointer.emits('checkpointed'), deliverer, stateTransfer);
  connect(ofType(peers$, 'progress', 'askChunk', 'chunk'), stateTransfer);
  connect(stateTransfer.emits('transferred'), deliverer);
  connect(deliverer.emits('restored'), retriever, garbageCollector);
  connect(stateTransfer.emits('stable'), garbageCollector);

  connect(garbageCollector.emits('orphaned'), witnessCollector);
  connect(ofType(peers$, 'witnessShard', 'declined'), witnessCollector);
  connect(witnessCollector.emits('witnessed'), submitter);

  connect(ofType(peers$, 'askStatus', 'askLog', 'askState'), reporter);
  connect(ofType(peers$, 'askAnswer', 'askLogDigests', 'askOutcomes'), answerer);
  connect(ofType(peers$, 'stateMarks'), auditor);
  const senders = [
    batchStore,
    witness,
    retriever,
    directory,
    completion,
    stateTransfer,
    witnessCollector,
    reporter,
    answerer,
    auditor,
  ];
  runtime.drain(outputsOf<Send>('send', ...senders), transmit);
  return { context, delivered$: deliverer.emits('delivered') };
}
