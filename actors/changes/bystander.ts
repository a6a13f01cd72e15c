import type { Behaviour } from '../runtime/actor.js';
import type { Across, Linked, SendAcross } from './messages.js';
import { pollSituations, type Visit } from './visit.js';

/**
 * For a server that is not one of this epoch's. It watches for the next handover, and says when a quorum of
 * this epoch's servers needs nothing more from those before.
 */
export function bystander(
  visit: Visit,
  onTakenOver: () => void,
): Behaviour<Across<'situation'> | Linked, SendAcross> {
  const { committee } = visit.chain;
  return {
    name: 'bystander',
    start(self) {
      const complete = new Set<number>();
      const ask = pollSituations(self, visit);
      return {
        linked: ({ peer }) => ask([peer]),
        situation({ from, epoch, isComplete }) {
          if (!committee.isServer(from) || epoch !== committee.epoch.number || !isComplete) return;
          if (complete.add(from).size >= committee.quorum) onTakenOver();
        },
      };
    },
  };
}
