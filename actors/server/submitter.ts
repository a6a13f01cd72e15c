import { verifyWitness, type Witness, witnessFormat } from '../../protocol/witness.js';
import { type FromPeer, quotaHolder } from '../messages.js';
import type { Behaviour } from '../runtime/actor.js';
import { Allowance } from './allowance.js';
import type { ServerContext } from './context.js';
import type { Awaited } from './messages.js';

type In = FromPeer<'order'> | { readonly type: 'witnessed'; readonly witness: Witness };

/** Between steps 12 and 13: hands genuine witnesses to the ordering backend. */
export function submitter({ committee, me, ordering, ledger }: ServerContext): Behaviour<In, Awaited> {
  return {
    name: 'submitter',
    start(self) {
      const allowance = new Allowance(self);
      return {
        order({ from, witness }) {
          if (!allowance.admits(from)) return self.metrics.refuse('order-rate');
          if (ledger.awaits(witness)) {
            if (!verifyWitness(committee, witness)) {
              allowance.fine(from);
              return self.metrics.refuse('false-witness');
            }
            ordering.submit(witnessFormat.encode(witness), quotaHolder(from));
          }
          self.emit({ type: 'awaited', from, witness });
        },
        witnessed: ({ witness }) => ordering.submit(witnessFormat.encode(witness), me),
      };
    },
  };
}
