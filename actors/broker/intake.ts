import { isWellFormed, sameEntry } from '../../protocol/entry.js';
import { LIMITS } from '../../protocol/limits.js';
import { submissionStatement } from '../../protocol/statements.js';
import type { Session } from '../../transport/ports.js';
import type { Behaviour } from '../runtime/actor.js';
import { packSignatures } from '../verifier/jobs.js';
import type { BrokerContext } from './context.js';
import {
  type Admitted,
  CHUNK_CAPACITY,
  type Identified,
  type Replies,
  type Settled,
  type Submission,
  tellToWait,
} from './messages.js';

/** Large enough to hide the cost of crossing threads, small enough not to delay a reduction for long. */
const SIGNATURES_PER_JOB = 1024;

/** Step 2: admits one submission a client at a time, with the signature check that a server would make. */
export function intake({
  committee,
  verifier,
}: BrokerContext): Behaviour<Identified | Settled, Admitted | Replies> {
  return {
    name: 'intake',
    capacityPerSender: CHUNK_CAPACITY,
    start(self) {
      const unsettled = new Map<number, Submission>();
      let unsettledBytes = 0;
      const jobs: Submission[][] = [];
      let running = 0;

      function release({ caller, entry }: Submission): void {
        if (unsettled.delete(caller.id)) unsettledBytes -= entry.payload.length;
      }

      function verifyMore(): void {
        while (running < verifier.parallelism && jobs.length > 0) {
          const job = jobs.shift()!;
          const signed = job.map(({ caller, sequence, entry, signature }) => ({
            signingKey: caller.signingKey,
            signature,
            statement: submissionStatement(committee.clusterId, caller.id, sequence, entry),
          }));
          running++;
          self.when(verifier.run('signatures', packSignatures(signed)), ({ bad }) => {
            running--;
            verifyMore();
            for (const i of bad) {
              job[i].caller.barred = true;
              release(job[i]);
              self.metrics.refuse('false-signature');
            }
            const submissions = bad.length > 0 ? job.filter((_, i) => !bad.includes(i)) : job;
            self.emit({ type: 'admitted', submissions, more: running > 0 });
          });
        }
      }

      return {
        identified({ submissions }) {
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
              if ((jobs.at(-1)?.length ?? Infinity) >= SIGNATURES_PER_JOB) jobs.push([]);
              jobs.at(-1)!.push(submission);
            }
          }
          tellToWait(self, turnedAway);
          verifyMore();
        },
        settled: ({ submissions }) => submissions.forEach(release),
      };
    },
  };
}
