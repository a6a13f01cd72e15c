import { witnessCollector } from '../broker/witness-collector.js';
import { submissionContext } from '../broker/context.js';
import type { FromAnyPeer, Send } from '../messages.js';
import type { ActorsOf } from '../runtime/run-wiring.js';
import { Wiring } from '../runtime/wiring.js';
import type { Port } from '../runtime/wiring-types.js';
import { answerer } from './answerer.js';
import { auditor } from './auditor.js';
import { batchStore } from './batch-store.js';
import { checkpointer } from './checkpointer.js';
import { serverCompletion } from './completion.js';
import type { ServerContext } from './context.js';
import { deliverer } from './deliverer.js';
import { serverDirectory } from './directory.js';
import { garbageCollector } from './garbage-collector.js';
import type { Decided, Delivered } from './messages.js';
import { reporter } from './reporter.js';
import { retriever } from './retriever.js';
import { stateTransfer } from './state-transfer.js';
import { submitter } from './submitter.js';
import { witness } from './witness.js';

/** What each of a server's ports takes and gives. */
export interface ServerPorts {
  /** Other servers, brokers and readers. */
  readonly peers: Port<Send, FromAnyPeer>;
  /** The ordering backend. */
  readonly ordering: Port<never, Decided>;
  /** The program that started the server, for its `deliveries$`. */
  readonly owner: Port<Delivered, never>;
}

/** A server with its ports `peers`, `ordering` and `owner`, and no actor yet. */
export const serverPorts = Wiring.of<ServerContext, ServerPorts>('peers', 'ordering', 'owner');

/** The piece of a server that stores brokers' batches and signs for them: `batch-store` and `witness`. */
export const serverWitnessing = serverPorts
  .add('batch-store', batchStore)
  .add('witness', witness)
  .connect('peers', ['batch', 'askWitness', 'askBatch'], 'batch-store')
  .connect('batch-store', 'examine', 'witness')
  .connect('batch-store', 'send', 'peers')
  .connect('witness', 'send', 'peers');

/** The piece of a server from a witness to its certificate: `submitter`, `retriever`, `deliverer`, `directory` and `completion`. */
export const serverDelivery = serverPorts
  .add('submitter', submitter)
  .add('retriever', retriever)
  .add('deliverer', deliverer)
  .add('directory', serverDirectory)
  .add('completion', serverCompletion)
  .connect('peers', 'order', 'submitter')
  .connect('submitter', 'awaited', 'directory', 'completion')
  .connect('ordering', 'decided', 'retriever')
  .connect('peers', 'retrieved', 'retriever')
  .connect('retriever', 'ordered', 'deliverer')
  .connect('deliverer', ['applied', 'restored'], 'retriever')
  .connect('deliverer', 'delivered', 'directory', 'completion', 'owner')
  .connect('retriever', 'send', 'peers')
  .connect('directory', 'send', 'peers')
  .connect('completion', 'send', 'peers');

/** The piece of a server that bounds its disk: `checkpointer`, `state-transfer`, `garbage-collector` and `witness-collector`. */
export const serverUpkeep = serverPorts
  .add('checkpointer', checkpointer)
  .add('state-transfer', stateTransfer)
  .add('garbage-collector', garbageCollector)
  .add('witness-collector', ({ committee, accounts }) =>
    witnessCollector(submissionContext(committee, accounts)),
  )
  .connect('checkpointer', 'checkpointed', 'state-transfer')
  .connect('peers', ['progress', 'askChunk', 'chunk'], 'state-transfer')
  .connect('state-transfer', 'stable', 'garbage-collector')
  .connect('garbage-collector', 'orphaned', 'witness-collector')
  .connect('peers', ['witnessShard', 'declined'], 'witness-collector')
  .connect('state-transfer', 'send', 'peers')
  .connect('witness-collector', 'send', 'peers')
  // Only a broker seals batches of its own.
  .ignore('witness-collector', 'distilled', 'expired', 'completionShard');

/** The piece of a server that shows its state to readers and peers: `reporter`, `answerer` and `auditor`. */
export const serverReporting = serverPorts
  .add('reporter', reporter)
  .add('answerer', answerer)
  .add('auditor', auditor)
  .connect('peers', ['askStatus', 'askLog', 'askState'], 'reporter')
  .connect('peers', ['askAnswer', 'askLogDigests', 'askOutcomes'], 'answerer')
  .connect('peers', 'stateMarks', 'auditor')
  .connect('reporter', 'send', 'peers')
  .connect('answerer', 'send', 'peers')
  .connect('auditor', 'send', 'peers');

/** The standard server. */
export const serverWiring = serverWitnessing
  .with(serverDelivery)
  .with(serverUpkeep)
  .with(serverReporting)
  .connect('batch-store', 'stored', 'retriever')
  .connect('deliverer', ['delivered', 'restored'], 'garbage-collector')
  .connect('deliverer', 'captured', 'checkpointer')
  .connect('checkpointer', 'checkpointed', 'deliverer')
  .connect('state-transfer', 'transferred', 'deliverer')
  .connect('witness-collector', 'witnessed', 'submitter');

/** The behaviour of each of a standard server's actors, by name. */
export type ServerActors = ActorsOf<typeof serverWiring>;
