import { readWords } from '../../protocol/bytes.js';
import { TokenBucket } from '../../protocol/clock.js';
import { LIMITS } from '../../protocol/limits.js';
import { assignmentTree, type SignUp, signUpsFormat } from '../../protocol/sign-up.js';
import { NO_ROOT } from '../../protocol/witness.js';
import type { Session } from '../../transport/ports.js';
import type { BrokerContext } from '../broker/context.js';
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
} from '../broker/messages.js';
import type { Behaviour } from '../runtime/actor.js';

/** One is checked here while the other is with the servers. */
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
}: BrokerContext): Behaviour<In, Distilled | Replies> {
  return {
    name: 'directory',
    capacityPerSender: CHUNK_CAPACITY,
    start(self) {
      const rate = new TokenBucket(self, LIMITS.signUpsPerBrokerPerSecond);
      const queue: Group = [];
      /** Sessions with a sign-up under way, and those that sent a false one. */
      const engaged = new Set<Session>();
      const groups = new Map<Parcel, Group>();
      let isChecking = false;

      const bodyOf = (group: Group): Buffer => signUpsFormat.encode(group.map(([, signUp]) => signUp));

      function checkNextGroup(): void {
        if (isChecking || queue.length === 0 || groups.size >= GROUPS_IN_FLIGHT) return;
        const candidates = queue.splice(0, LIMITS.signUpsPerBatch);
        isChecking = true;
        self.when(
          verifier.run('signUps', { clusterId: committee.clusterId, body: bodyOf(candidates) }),
          ({ bad }) => {
            isChecking = false;
            const group = candidates.filter((_, i) => !bad.includes(i));
            if (bad.length > 0) self.metrics.refuse('false-sign-up', bad.length);
            if (group.length > 0) {
              const signatures = group.length * SIGNATURES_PER_SIGN_UP;
              const parcel = { kind: 'signUps' as const, body: bodyOf(group), root: NO_ROOT, signatures };
              groups.set(parcel, group);
              self.emit({ type: 'distilled', parcel });
            }
            checkNextGroup();
          },
        );
      }

      return {
        signUp({ requests }) {
          const turnedAway: Session[] = [];
          for (const { session, request } of requests) {
            if (engaged.has(session) || !bindingOf(session)) continue;
            if (queue.length >= LIMITS.pendingSignUpsPerBroker || !rate.take()) {
              turnedAway.push(session);
            } else {
              engaged.add(session);
              queue.push([session, request.signUp]);
            }
          }
          tellToWait(self, turnedAway);
          checkNextGroup();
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
          checkNextGroup();
        },
        closed({ sessions }) {
          for (const session of sessions) engaged.delete(session);
        },
      };
    },
  };
}
