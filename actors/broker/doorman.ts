import { type Completion, verifyCompletion } from '../../protocol/completion.js';
import { LIMITS } from '../../protocol/limits.js';
import { verifyAssignment } from '../../protocol/sign-up.js';
import { introductionStatement } from '../../protocol/statements.js';
import type { Session } from '../../transport/ports.js';
import { GUESTS } from '../runtime/accounts.js';
import type { Behaviour } from '../runtime/actor.js';
import type { BrokerNeeds } from './context.js';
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
import { HostQueue } from './state/host-queue.js';

type Submit = Requests<'submit'>['requests'][number]['request'];
type In = Requests<'submit'> | SessionsClosed | Settled;

const CHECKS_PER_TURN = 8;
/** Entries up to this size are bounded by their number alone, so large ones cannot crowd them out. */
const SMALL_ENTRY_BYTES = 256;
/** A forgery may have cost a pairing. This pause keeps forgers to a quarter of the thread. */
const PAUSE_AFTER_FORGERY_MS = 3;

/**
 * Learns which client is behind each session, and that its sequence number is legitimate. Both are cached,
 * so a certificate is checked only for a new session or a number beyond the highest known height.
 */
export function doorman({
  committee,
  bindingOf,
  hostOf,
}: BrokerNeeds<'committee' | 'bindingOf' | 'hostOf'>): Behaviour<In, Identified | Replies> {
  return {
    name: 'doorman',
    capacityPerSender: CHUNK_CAPACITY,
    start(self) {
      const callers = new Map<Session, Caller | { barred: true }>();
      /** One a session. */
      const unchecked = new Map<Session, Submit>();
      const turns = new HostQueue<Session>(LIMITS.pendingCredentialsPerBroker);
      let isChecking = false;
      let uncheckedBytes = 0;
      let highest: Completion | null = null;

      /** A handover proves its own height. */
      const isKnownLegitimate = (sequence: number): boolean =>
        sequence <= (highest?.height ?? committee.epoch.height);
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
        let wasForged = false;
        for (let checks = 0; checks < CHECKS_PER_TURN && turns.length > 0 && !wasForged; checks++) {
          const session = turns.shift()!;
          const request = unchecked.get(session)!;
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
            wasForged = true;
          }
        }
        if (submissions.length > 0) self.emit({ type: 'identified', from: GUESTS, submissions });
        isChecking = wasForged || turns.length > 0;
        if (wasForged) self.after(PAUSE_AFTER_FORGERY_MS, checkSome);
        else if (isChecking) self.defer(checkSome);
      }

      return {
        submit({ from, requests }) {
          const submissions: Submission[] = [];
          const turnedAway: Session[] = [];
          for (const { session, request } of requests) {
            const caller = callers.get(session);
            if (caller?.barred || unchecked.has(session)) continue;
            if (caller && isKnownLegitimate(request.sequence)) {
              submissions.push(submissionOf(caller, request));
            } else if (
              !(caller ? request.legitimacy : request.introduction) ||
              (uncheckedBytes >= LIMITS.entryBytesPerBroker / 4 &&
                request.entry.payload.length > SMALL_ENTRY_BYTES) ||
              !turns.push(hostOf(session), session)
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
          if (isChecking || turns.length === 0) return;
          isChecking = true;
          self.defer(checkSome);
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
