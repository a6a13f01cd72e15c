import type { Send } from '../messages.js';
import type { Behaviour } from '../runtime/actor.js';
import type { Awaited, Delivered } from './messages.js';
import { certifier, type CertifierNeeds } from './support/certifier.js';

/** Step 16: signs what became of a batch of messages, for whoever asked to have it ordered. */
export function serverCompletion(context: CertifierNeeds): Behaviour<Awaited | Delivered, Send> {
  return certifier(context, 'messages');
}
