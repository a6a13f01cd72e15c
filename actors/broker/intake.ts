import { isWellFormed, sameEntry } from '../../protocol/entry.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Session } from '../../transport/ports.js';
import type { Behaviour } from '../runtime/actor.js';
import {
  type Admitted,
  CHUNK_CAPACITY,
  type Identified,
  type Replies,
  type Settled,
  type Submission,
  tellToWait,
} from './messages.js';

/** Step 2: admits one submission a client at a time. Its session proves the sender, so its signature can wait. */
export function intake(): Behaviour<Identified | Settled, Admitted | Replies> {
  return {
    name: 'intake',
    capacityPerSender: CHUNK_CAPACITY,
    start(self) {
      const unsettled = new Map<number, Submission>();
      let unsettledBytes = 0;

      function release({ caller, entry }: Submission): void {
        if (unsettled.delete(caller.id)) unsettledBytes -= entry.payload.length;
      }

      return {
        identified({ submissions }) {
          const admitted: Submission[] = [];
          const turnedAway: Session[] = [];
          for (const submission of submissions) {
            const { caller, entry } = submission;
            const earlier = unsettled.get(caller.id);
            if (!isWellFormed(entry)) {
              self.metrics.refuse('malformed-entry');
            } else if (earlier && sameEntry(earlier.entry, entry)) {
              earlier.caller = caller;
            } else if (
              earlier ||
              unsettled.size >= LIMITS.entriesPerBroker ||
              unsettledBytes + entry.payload.length > LIMITS.entryBytesPerBroker
            ) {
              turnedAway.push(caller.session);
            } else {
              unsettled.set(caller.id, submission);
              unsettledBytes += entry.payload.length;
              admitted.push(submission);
            }
          }
          tellToWait(self, turnedAway);
          if (admitted.length > 0) self.emit({ type: 'admitted', submissions: admitted, more: false });
        },
        settled: ({ submissions }) => submissions.forEach(release),
      };
    },
  };
}
