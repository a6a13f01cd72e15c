import type { Reply } from '../../protocol/wire.js';
import type { Without } from '../runtime/overrides.js';
import type { ActorsOf } from '../runtime/run-wiring.js';
import { Wiring } from '../runtime/wiring.js';
import type { Port } from '../runtime/wiring-types.js';
import { type Broadcast, broadcaster, type Receipted, type Withdraw, type Withdrawn } from './broadcaster.js';
import type { ClientContext } from './context.js';
import { courier, type Dial, type Opened } from './courier.js';
import { clientDirectory, type SignedUp } from './directory.js';
import type { FromBroker, ToBroker } from './messages.js';

/** What each of a client's ports takes and gives. */
export interface ClientPorts {
  readonly brokers: Port<Dial | ToBroker, Opened | FromBroker<Reply['type']>>;
  /** The program that connected the client. */
  readonly owner: Port<SignedUp | Receipted | Withdrawn, Broadcast | Withdraw>;
}

/** A client with its ports `brokers` and `owner`, and no actor yet. */
export const clientPorts = Wiring.of<ClientContext, ClientPorts>('brokers', 'owner');

/** The standard client. */
export const clientWiring = clientPorts
  .add('courier', courier)
  .add('broadcaster', broadcaster)
  .add('directory', clientDirectory)
  .connect('owner', ['broadcast', 'withdraw'], 'broadcaster')
  .connect('directory', 'errand', 'courier')
  .connect('broadcaster', 'errand', 'courier')
  .connect('brokers', ['opened', 'wait'], 'courier')
  .connect('courier', 'attempt', 'directory', 'broadcaster')
  .connect('brokers', 'assigned', 'directory')
  .connect('brokers', ['include', 'complete'], 'broadcaster')
  .connect('directory', 'signedUp', 'broadcaster', 'owner')
  .connect('broadcaster', ['receipted', 'withdrawn'], 'owner')
  .connect('courier', 'dial', 'brokers')
  .connect('directory', 'send', 'brokers')
  .connect('broadcaster', 'send', 'brokers');

type Standard = ActorsOf<typeof clientWiring>;

/** The behaviour of each of a standard client's actors, by name. */
export interface ClientActors extends Omit<Standard, 'broadcaster'> {
  broadcaster: Without<Standard['broadcaster'], Withdraw | Withdrawn>;
}

/** What the `actors` option does not see. */
export const additions = { broadcaster: { takes: ['withdraw'], emits: ['withdrawn'] } };
