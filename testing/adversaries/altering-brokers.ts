import type { Submission } from '../../actors/broker/messages.js';
import { wrap } from '../../actors/runtime/actor.js';
import { submissionStatement } from '../../protocol/statements.js';
import type { BrokerAdversary } from '../adversary.js';
import { flipLastBit } from './tamper.js';

function altering(alter: (first: Submission) => Submission[]): BrokerAdversary {
  return ({ committee, signer }) => {
    /** Under the broker's key, so that its own reducer finds nothing wrong. */
    function signed(submission: Submission): Submission {
      const { caller, sequence, entry } = submission;
      const signature = signer.sign(submissionStatement(committee.clusterId, caller.id, sequence, entry));
      return { ...submission, signature, caller: { ...caller, signingKey: signer.signingKey } };
    }
    return {
      batcher: (honest) =>
        wrap(honest, {
          outgoing: ({ type, submissions: [first, ...rest] }, pass) =>
            pass({
              type,
              submissions: [...alter(first).map((one) => (one === first ? one : signed(one))), ...rest],
            }),
        }),
    };
  };
}

function forged(submission: Submission): Submission {
  return { ...submission, entry: { ...submission.entry, payload: flipLastBit(submission.entry.payload) } };
}

/** Puts words in a client's mouth. */
export const forgingBroker = altering((first) => [forged(first)]);

/** Shows a client its own entry, and hides a second one under its id in the same batch. */
export const doubleListingBroker = altering((first) => [first, forged(first)]);

/** Tries to use up a client's sequence numbers, with a certificate that claims the height for it. */
export const inflatingBroker = altering((first) => [
  {
    ...first,
    sequence: 2 ** 48 - 2,
    legitimacy: first.legitimacy && { ...first.legitimacy, height: 2 ** 48 - 2 },
  },
]);
