import { readWords } from '../../protocol/bytes.js';
import { TokenBucket } from '../../protocol/clock.js';
import { LIMITS } from '../../protocol/limits.js';
import { assignmentTree, type SignUp, signUpsFormat } from '../../protocol/sign-up.js';
import { NO_ROOT } from '../../protocol/witness.js';
import type { Session } from '../../transport/ports.js';
import type { Behaviour, Timer } from '../runtime/actor.js';
import { SIGN_UPS_PER_JOB } from '../verifier/jobs.js';
import type { BrokerNeeds } from './context.js';
import {
  CHUNK_CAPACITY,
  type Completed,
  type Distilled,
  type Parcel,
  type Replies,
  replyInTurns,
  type Requests,
  type SessionsClosed,
  tellToWait,
} from './messages.js';
import { HostQueue } from './state/host-queue.js';

const GROUPS_IN_FLIGHT = 2;
/** What checking a sign-up costs a server, in Ed25519 signatures. */
const SIGNATURES_PER_SIGN_UP = 16;

type In = Requests<'signUp'> | Completed | SessionsClosed;
type Group = (readonly [Session, SignUp])[];

/** Rank at a broker: has sign-ups ordered and certified in groups, and tells each client its id. */
export function brokerDirectory({
  committee,
  verifier,
  bindingOf,
  hostOf,
}: BrokerNeeds<'committee' | 'verifier' | 'bindingOf' | 'hostOf'>): Behaviour<In, Distilled | Replies> {
  return {
    name: 'directory',
    capacityPerSender: CHUNK_CAPACITY,
    start(self) {
      const rate = new TokenBucket(self, LIMITS.signUpsPerBrokerPerSecond);
      const queue = new HostQueue<Group[number]>(LIMITS.pendingSignUpsPerBroker);
      /** Sessions with a sign-up under way, and those that sent a false one. */
      const engaged = new Set<Session>();
      const groups = new Map<Parcel, Group>();
      /** Checked, and waiting for company. */
      const ready: Group = [];
      let running = 0;
      let pause: Timer | undefined;

      const bodyOf = (group: Group): Buffer => signUpsFormat.encode(group.map(([, signUp]) => signUp));

      function sendReady(): void {
        if (ready.length === 0 || groups.size >= GROUPS_IN_FLIGHT) return;
        const group = ready.splice(0, LIMITS.signUpsPerBatch);
        const signatures = group.length * SIGNATURES_PER_SIGN_UP;
        const parcel = { kind: 'signUps' as const, body: bodyOf(group), root: NO_ROOT, signatures };
        groups.set(parcel, group);
        self.emit({ type: 'distilled', parcel });
      }

      function check(candidates: Group): void {
        running++;
        const job = verifier.run('signUps', { clusterId: committee.clusterId, body: bodyOf(candidates) });
        self.when(job, ({ bad }) => {
          running--;
          ready.push(...candidates.filter((_, i) => !bad.includes(i)));
          if (bad.length > 0) self.metrics.refuse('false-sign-up', bad.length);
          // Behind forgeries a group would never fill.
          if (bad.length > 0) sendReady();
          advance();
        });
      }

      /** In small jobs, between which the workers are free for messages. */
      function advance(): void {
        if (ready.length >= LIMITS.signUpsPerBatch || (running === 0 && queue.length === 0)) sendReady();
        while (
          !pause &&
          running < verifier.parallelism &&
          queue.length > 0 &&
          ready.length < LIMITS.signUpsPerBatch
        ) {
          const length = Math.min(SIGN_UPS_PER_JOB, queue.length);
          if (rate.take(length)) check(Array.from({ length }, () => queue.shift()!));
          else {
            pause = self.after((1000 * length) / LIMITS.signUpsPerBrokerPerSecond, () => {
              pause = undefined;
              advance();
            });
          }
        }
      }

      return {
        signUp({ requests }) {
          const turnedAway: Session[] = [];
          for (const { session, request } of requests) {
            if (engaged.has(session) || !bindingOf(session)) continue;
            if (queue.push(hostOf(session), [session, request.signUp])) engaged.add(session);
            else turnedAway.push(session);
          }
          tellToWait(self, turnedAway);
          advance();
        },
        completed({ parcel, outcome, certificate }) {
          const group = groups.get(parcel);
          if (!group) return;
          groups.delete(parcel);
          const ids = readWords(outcome);
          const tree = assignmentTree(
            ids,
            group.map(([, signUp]) => signUp),
          );
          for (const [session] of group) engaged.delete(session);
          self.metrics.count('sign_ups_completed', group.length);
          replyInTurns(self, group.length, (index) => {
            const [session, { signingKey, multiKey }] = group[index];
            const place = { count: tree.count, index, path: tree.path(index) };
            return {
              session,
              reply: {
                type: 'assigned',
                assignment: { id: ids[index], signingKey, multiKey, ...place, certificate },
              },
            };
          });
          advance();
        },
        closed({ sessions }) {
          for (const session of sessions) engaged.delete(session);
        },
      };
    },
  };
}
