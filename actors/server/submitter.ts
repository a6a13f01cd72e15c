import { LIMITS } from '../../protocol/limits.js';
import { verifyWitness, type Witness, witnessFormat } from '../../protocol/witness.js';
import { quotaHolder } from '../runtime/accounts.js';
import type { Behaviour } from '../runtime/actor.js';
import type { ServerNeeds } from './context.js';
import type { Awaited, OrderRequest } from './messages.js';

type In = OrderRequest | { readonly type: 'witnessed'; readonly witness: Witness };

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
      /** Those of one frame reach the backend in one turn, so that they can share a decision. */
      const together: OrderRequest[] = [];
      return {
        order(request) {
          if (accounts.passes(request.from, 'false-witness', () => verifyWitness(committee, request.witness)))
            together.push(request);
          if (request.isFollowed && together.length < LIMITS.batchesInFlightPerBroker) return;
          for (const genuine of together.splice(0)) {
            const { from, witness } = genuine;
            if (ledger.awaits(witness)) ordering.submit(witnessFormat.encode(witness), quotaHolder(from));
            self.emit({ ...genuine, type: 'awaited' });
          }
        },
        witnessed: ({ witness }) => ordering.submit(witnessFormat.encode(witness), me),
      };
    },
  };
}
