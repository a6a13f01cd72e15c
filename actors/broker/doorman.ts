import { type Completion, verifyCompletion } from '../../protocol/completion.js';
import { LIMITS } from '../../protocol/limits.js';
import { verifyAssignment } from '../../protocol/sign-up.js';
import { introductionStatement } from '../../protocol/statements.js';
import type { Session } from '../../transport/ports.js';
import { GUESTS } from '../messages.js';
import type { Behaviour } from '../runtime/actor.js';
import type { BrokerContext } from './context.js';
import {
  type Caller,
  CHUNK_CAPACITY,
  type Identified,
  type Replies,
  type Requests,
  type SessionsClosed,
  type Settled,
  type Submission,
  tellToWait,
} from './messages.js';

type Submit = Requests<'submit'>['requests'][number]['request'];
type In = Requests<'submit'> | SessionsClosed | Settled;

const CHECKS_PER_TURN = 8;

/**
 * Learns which client is behind each session, and that its sequence number is legitimate. Both are cached,
 * so a certificate is checked only for a new session or a number beyond the highest known height.
 */
export function doorman({ committee, bindingOf }: BrokerContext): Behaviour<In, Identified | Replies> {
  return {
    name: 'doorman',
    capacityPerSender: CHUNK_CAPACITY,
    start(self) {
      const callers = new Map<Session, Caller | { barred: true }>();
      /** One a session, in the order of arrival. */
      const unchecked = new Map<Session, Submit>();
      let uncheckedBytes = 0;
      let highest: Completion | null = null;

      const isKnownLegitimate = (sequence: number): boolean => sequence <= (highest?.height ?? 0);
      const submissionOf = (caller: Caller, { sequence, entry, signature }: Submit): Submission => ({
        caller,
        sequence,
        entry,
        signature,
        legitimacy: highest,
      });

      function introduce(session: Session, { introduction }: Submit, binding: Buffer): Caller | undefined {
        if (!introduction) return undefined;
        const { id, signingKey, multiKey } = introduction.assignment;
        const signed = introductionStatement(committee.clusterId, id, binding);
        if (!committee.crypto.verify(signingKey, signed, introduction.signature)) return undefined;
        if (!verifyAssignment(committee, introduction.assignment)) return undefined;
        // A copy, since the decoded keys share a buffer with other clients' requests.
        const keys = Buffer.alloc(signingKey.length + multiKey.length);
        multiKey.copy(keys, signingKey.copy(keys));
        const [ownSigningKey, ownMultiKey] = [
          keys.subarray(0, signingKey.length),
          keys.subarray(signingKey.length),
        ];
        return { id, session, signingKey: ownSigningKey, multiKey: ownMultiKey, barred: false };
      }

      function legitimise({ sequence, legitimacy }: Submit): boolean {
        if (isKnownLegitimate(sequence)) return true;
        if (!legitimacy || legitimacy.height < sequence || !verifyCompletion(committee, legitimacy))
          return false;
        highest = legitimacy;
        return true;
      }

      function checkSome(): void {
        const submissions: Submission[] = [];
        let checks = 0;
        for (const [session, request] of unchecked) {
          if (checks++ === CHECKS_PER_TURN) break;
          unchecked.delete(session);
          uncheckedBytes -= request.entry.payload.length;
          const binding = bindingOf(session);
          if (!binding) continue;
          const caller = callers.get(session) ?? introduce(session, request, binding);
          if (caller && 'id' in caller && legitimise(request)) {
            callers.set(session, caller);
            submissions.push(submissionOf(caller, request));
          } else {
            callers.set(session, { barred: true });
            self.metrics.refuse(caller ? 'illegitimate-sequence' : 'false-introduction');
            // A forgery may have cost a pairing, which is enough for one turn.
            break;
          }
        }
        if (submissions.length > 0) self.emit({ type: 'identified', from: GUESTS, submissions });
        if (unchecked.size > 0) self.defer(checkSome);
      }

      return {
        submit({ from, requests }) {
          const wasIdle = unchecked.size === 0;
          const submissions: Submission[] = [];
          const turnedAway: Session[] = [];
          for (const { session, request } of requests) {
            const caller = callers.get(session);
            if (caller?.barred || unchecked.has(session)) continue;
            if (caller && isKnownLegitimate(request.sequence)) {
              submissions.push(submissionOf(caller, request));
            } else if (
              !(caller ? request.legitimacy : request.introduction) ||
              unchecked.size >= LIMITS.pendingCredentialsPerBroker ||
              uncheckedBytes >= LIMITS.entryBytesPerBroker / 4
            ) {
              // A client that tries again sends all its credentials.
              turnedAway.push(session);
            } else {
              unchecked.set(session, request);
              uncheckedBytes += request.entry.payload.length;
            }
          }
          if (submissions.length > 0) self.emit({ type: 'identified', from, submissions });
          tellToWait(self, turnedAway);
          if (wasIdle && unchecked.size > 0) self.defer(checkSome);
        },
        closed({ sessions }) {
          for (const session of sessions) callers.delete(session);
        },
        settled({ completion }) {
          if (!isKnownLegitimate(completion.height)) highest = completion;
        },
      };
    },
  };
}
