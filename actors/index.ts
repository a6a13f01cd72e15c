// The runtime.
export {
  type Actor,
  type Behaviour,
  connect,
  type Handlers,
  type Interceptor,
  type Mailbox,
  type Self,
  type Timer,
  wrap,
} from './runtime/actor.js';
export type { Overrides } from './runtime/overrides.js';
export { Runtime } from './runtime/runtime.js';
export { type TraceEvent, Tracer } from './runtime/tracer.js';

// Each node's actors, by the names under which its `actors` option hands them over.
export type { Submission } from './broker/messages.js';
export type { BrokerActors } from './broker/wiring.js';
export type { ClientActors } from './client/wiring.js';
export type { ServerActors } from './server/wiring.js';

// For an ordering backend of one's own.
export type { Decision, Ordering, OrderingBackend, OrderingPorts } from './ordering/port.js';
