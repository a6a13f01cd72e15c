import { makeSignUp, type SignUp, verifyAssignment } from '../../protocol/sign-up.js';
import type { Behaviour } from '../runtime/actor.js';
import type { ClientNeeds } from './context.js';
import type { Attempt, Errand, FromBroker, ToBroker } from './messages.js';
import { CheckBudget } from './state/check-budget.js';

/** The client has its id, on disk. */
export interface SignedUp {
  readonly type: 'signedUp';
  readonly id: number;
}

/** Rank at a client: asks until f+1 servers certify an id for its keys. */
export function clientDirectory(
  context: ClientNeeds<'committee' | 'signer' | 'turn' | 'progress', 'assignment'>,
): Behaviour<Attempt | FromBroker<'assigned'>, SignedUp | Errand | ToBroker> {
  const { committee, signer, turn, progress } = context;
  const { assignment: record } = context.own;
  return {
    name: 'directory',
    start(self) {
      const budget = new CheckBudget();
      let signUp: SignUp | undefined;
      const { assignment } = progress.state;
      if (assignment) self.emit({ type: 'signedUp', id: assignment.id });
      else self.when(turn.take(), () => self.emit({ type: 'errand', state: 'begun' }));
      return {
        attempt({ broker }) {
          if (progress.state.assignment) return;
          budget.renew(broker);
          signUp ??= makeSignUp(committee.clusterId, signer);
          self.emit({ type: 'send', broker, request: { type: 'signUp', signUp } });
        },
        assigned({ from, assignment }) {
          if (progress.state.assignment) return;
          const isMine =
            assignment.signingKey.equals(signer.signingKey) && assignment.multiKey.equals(signer.multiKey);
          if (!isMine || !budget.take(from) || !verifyAssignment(committee, assignment))
            return self.metrics.refuse('false-assignment');
          turn.end();
          self.emit({ type: 'errand', state: 'done', broker: from });
          self.when(record.assign(assignment), () => self.emit({ type: 'signedUp', id: assignment.id }));
        },
      };
    },
  };
}
