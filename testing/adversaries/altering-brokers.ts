import type { Submission } from '../../actors/broker/messages.js';
import { wrap } from '../../actors/runtime/actor.js';
import type { BrokerAdversary } from '../adversary.js';
import { flipLastBit } from './tamper.js';

function altering(alter: (first: Submission) => Submission[]): BrokerAdversary {
  return () => ({
    batcher: (honest) =>
      wrap(honest, {
        outgoing: ({ type, submissions: [first, ...rest] }, pass) =>
          pass({ type, submissions: [...alter(first), ...rest] }),
      }),
  });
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
