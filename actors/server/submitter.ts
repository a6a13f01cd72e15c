import { verifyWitness, type Witness, witnessFormat } from '../../protocol/witness.js';
import { type FromPeer } from '../messages.js';
import { quotaHolder } from '../runtime/accounts.js';
import type { Behaviour } from '../runtime/actor.js';
import type { ServerNeeds } from './context.js';
import type { Awaited } from './messages.js';

type In = FromPeer<'order'> | { readonly type: 'witnessed'; readonly witness: Witness };

/** Between steps 12 and 13: hands genuine witnesses to the ordering backend. */
export function submitter({
  committee,
  me,
  ordering,
  ledger,
  accounts,
}: ServerNeeds<'committee' | 'me' | 'ordering' | 'ledger' | 'accounts'>): Behaviour<In, Awaited> {
  return {
    name: 'submitter',
    start(self) {
      return {
        order(request) {
          const { from, witness } = request;
          if (!accounts.passes(from, 'false-witness', () => verifyWitness(committee, witness))) return;
          if (ledger.awaits(witness)) ordering.submit(witnessFormat.encode(witness), quotaHolder(from));
          self.emit({ ...request, type: 'awaited' });
        },
        witnessed: ({ witness }) => ordering.submit(witnessFormat.encode(witness), me),
      };
    },
  };
}
