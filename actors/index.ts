import '../protocol/platform.js';

// The runtime.
export {
  type Actor,
  type Behaviour,
  connect,
  type Handlers,
  type Interceptor,
  type Mailbox,
  type Message,
  type Self,
  type Timer,
  wrap,
} from './runtime/actor.js';
export type { Overrides } from './runtime/overrides.js';
export { Runtime } from './runtime/runtime.js';
export { type TraceEvent, Tracer } from './runtime/tracer.js';
export type { CompleteWiring, Wiring } from './runtime/wiring.js';
export { wiringDiagram } from './runtime/wiring-diagram.js';
export type { FromPeer, Send } from './messages.js';

// A broker.
export { batcher } from './broker/batcher.js';
export { brokerCompletion } from './broker/completion.js';
export type { BrokerContext, BrokerTuning, SubmissionContext } from './broker/context.js';
export { brokerDirectory } from './broker/directory.js';
export { doorman } from './broker/doorman.js';
export { intake } from './broker/intake.js';
export type {
  Admitted,
  Caller,
  Completed,
  Distilled,
  DistilledProposal,
  Expired,
  Identified,
  Orphaned,
  Parcel,
  Proposed,
  Replies,
  Requests,
  SessionsClosed,
  Settled,
  Submission,
  Witnessed,
} from './broker/messages.js';
export { notifier } from './broker/notifier.js';
export { reducer } from './broker/reducer.js';
export {
  type BrokerActors,
  brokerAdmission,
  brokerDistillation,
  type BrokerPorts,
  brokerPorts,
  brokerSubmission,
  brokerWiring,
} from './broker/wiring.js';
export { witnessCollector } from './broker/witness-collector.js';

// A server.
export { answerer } from './server/answerer.js';
export { auditor } from './server/auditor.js';
export { batchStore } from './server/batch-store.js';
export { checkpointer } from './server/checkpointer.js';
export { serverCompletion } from './server/completion.js';
export type { ServerContext } from './server/context.js';
export { deliverer } from './server/deliverer.js';
export { serverDirectory } from './server/directory.js';
export { garbageCollector } from './server/garbage-collector.js';
export type {
  Applied,
  Awaited as OutcomeAwaited,
  Captured,
  Checkpointed,
  Decided,
  Delivered,
  Examine,
  Ordered,
  Restored,
  Stable,
  Stored,
  Transferred,
} from './server/messages.js';
export { reporter } from './server/reporter.js';
export { retriever } from './server/retriever.js';
export { stateTransfer } from './server/state-transfer.js';
export { submitter } from './server/submitter.js';
export {
  type ServerActors,
  serverDelivery,
  type ServerPorts,
  serverPorts,
  serverReporting,
  serverUpkeep,
  serverWiring,
  serverWitnessing,
} from './server/wiring.js';
export { witness } from './server/witness.js';

// A client.
export {
  type Broadcast,
  broadcaster,
  type Receipted,
  type Withdraw,
  type Withdrawn,
} from './client/broadcaster.js';
export type { ClientContext } from './client/context.js';
export { courier, type Dial, type Opened } from './client/courier.js';
export { clientDirectory, type SignedUp } from './client/directory.js';
export type { Attempt, Errand, FromBroker, ToBroker } from './client/messages.js';
export { type ClientActors, type ClientPorts, clientPorts, clientWiring } from './client/wiring.js';

// For an ordering backend of one's own.
export type { Decision, Ordering, OrderingBackend, OrderingPorts } from './ordering/port.js';
