import type { FromAnyPeer, Send } from '../messages.js';
import type { Without } from '../runtime/overrides.js';
import type { ActorsOf } from '../runtime/run-wiring.js';
import { Wiring } from '../runtime/wiring.js';
import type { Port } from '../runtime/wiring-types.js';
import { batcher } from './batcher.js';
import { brokerCompletion } from './completion.js';
import type { BrokerContext, SubmissionContext } from './context.js';
import { brokerDirectory } from './directory.js';
import { doorman } from './doorman.js';
import { intake } from './intake.js';
import type { FromClients, Replies, Settled } from './messages.js';
import { notifier } from './notifier.js';
import { reducer } from './reducer.js';
import { witnessCollector } from './witness-collector.js';

/** What each of a broker's ports takes and gives. */
export interface BrokerPorts {
  readonly clients: Port<Replies, FromClients>;
  readonly servers: Port<Send, FromAnyPeer>;
}

/** A broker with its ports `clients` and `servers`, and no actor yet. */
export const brokerPorts = Wiring.of<BrokerContext, BrokerPorts>('clients', 'servers');

/** The piece of a broker that takes clients' sign-ups and submissions in: `directory`, `doorman` and `intake`. */
export const brokerAdmission = brokerPorts
  .add('directory', brokerDirectory)
  .add('doorman', doorman)
  .add('intake', intake)
  .connect('clients', ['submit', 'closed'], 'doorman')
  .connect('doorman', 'identified', 'intake')
  .connect('clients', ['signUp', 'closed'], 'directory')
  .connect('directory', 'replies', 'clients')
  .connect('doorman', 'replies', 'clients')
  .connect('intake', 'replies', 'clients');

/** The piece of a broker that distils a proposal with its clients, and tells them the outcome: `reducer` and `notifier`. */
export const brokerDistillation = brokerPorts
  .add('reducer', reducer)
  .add('notifier', notifier)
  .connect('clients', 'reduce', 'reducer')
  .connect('reducer', 'distilled', 'notifier')
  .connect('reducer', 'replies', 'clients')
  .connect('notifier', 'replies', 'clients');

/** The piece of a broker that has the servers witness, order and certify a batch: `witness-collector` and `completion`. */
export const brokerSubmission = Wiring.of<SubmissionContext, Pick<BrokerPorts, 'servers'>>('servers')
  .add('witness-collector', witnessCollector)
  .add('completion', brokerCompletion)
  .connect('servers', 'witnessShard', 'witness-collector')
  .connect('servers', ['declined', 'completionShard'], 'witness-collector', 'completion')
  .connect('witness-collector', 'witnessed', 'completion')
  .connect('completion', 'expired', 'witness-collector')
  .connect('witness-collector', 'send', 'servers')
  .connect('completion', 'send', 'servers')
  // Only a server adopts the batches of others.
  .ignore('witness-collector', 'orphaned');

/** The standard broker. */
export const brokerWiring = brokerAdmission
  .add('batcher', batcher)
  .with(brokerDistillation)
  .with(brokerSubmission)
  .connect('intake', 'admitted', 'batcher')
  .connect('batcher', 'proposed', 'reducer')
  .connect('directory', 'distilled', 'witness-collector')
  .connect('reducer', 'distilled', 'witness-collector')
  .connect('completion', 'completed', 'notifier', 'directory')
  .connect('notifier', 'settled', 'doorman', 'intake', 'batcher')
  .connect('reducer', 'settled', 'intake', 'batcher');

type Standard = ActorsOf<typeof brokerWiring>;

/** The behaviour of each of a standard broker's actors, by name. */
export interface BrokerActors extends Omit<Standard, 'reducer'> {
  reducer: Without<Standard['reducer'], Settled>;
}

/** What the `actors` option does not see. */
export const additions = { reducer: { emits: ['settled'] } };
