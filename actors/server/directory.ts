import type { Send } from '../messages.js';
import type { Behaviour } from '../runtime/actor.js';
import type { Awaited, Delivered } from './messages.js';
import { certifier, type CertifierNeeds } from './support/certifier.js';

/** Rank at a server: signs the ids that a batch of sign-ups got, for whoever asked to have it ordered. */
export function serverDirectory(context: CertifierNeeds): Behaviour<Awaited | Delivered, Send> {
  return certifier(context, 'signUps');
}
