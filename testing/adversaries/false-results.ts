import { wrap } from '../../actors/runtime/actor.js';
import { cellsOf } from '../../actors/server/support/batch-outcomes.js';
import { hash } from '../../protocol/bytes.js';
import { LIMITS } from '../../protocol/limits.js';
import { outcomesFormat } from '../../protocol/outcomes.js';
import type { BrokerAdversary, ServerAdversary } from '../adversary.js';
import { flipLastBit, tamper } from './tamper.js';

const LIE = Buffer.from('"a lie"');

/** The same other results on every such server, so that f of them agree with each other. */
function falsify(outcome: Buffer): Buffer {
  const outcomes = outcomesFormat.decode(outcome);
  if (!outcomes?.runs.length) return outcome;
  const count = outcomes.runs.at(-1)!.end;
  return outcomesFormat.encode({ runs: outcomes.runs, ...cellsOf(new Array(count).fill(LIE), count) });
}

const lie = tamper((message) => {
  switch (message.type) {
    case 'answer':
      return { ...message, height: message.height + 1000, failed: false, answer: LIE };
    case 'outcomes':
      return { ...message, outcomes: message.outcomes.map(falsify) };
    case 'logDigests':
      return {
        ...message,
        digests: [...message.digests.map(flipLastBit), hash(LIE)].slice(0, LIMITS.logPageBatches),
      };
    case 'stateMarks':
      return { ...message, marks: message.marks.map((mark) => ({ ...mark, digest: hash(LIE) })) };
    default:
      return message;
  }
});

/** Signs false results, and lies to readers and about its state. */
export const falseResults: ServerAdversary = () => ({
  actors: {
    completion: (honest) =>
      wrap(honest, {
        incoming: (message, pass) =>
          pass(
            message.type === 'delivered' && message.record.kind === 'messages'
              ? { ...message, record: { ...message.record, outcome: falsify(message.record.outcome) } }
              : message,
          ),
      }),
    answerer: lie,
    auditor: lie,
  },
});

/** Gives clients other results than the servers certified, before it gives the true ones. */
export const resultForgingBroker: BrokerAdversary = () => ({
  notifier: (honest) =>
    wrap(honest, {
      outgoing(output, pass) {
        if (output.type === 'replies') {
          const replies = output.replies.map(({ session, reply }) => ({
            session,
            reply: 'results' in reply ? { ...reply, results: LIE } : reply,
          }));
          pass({ ...output, replies });
        }
        pass(output);
      },
    }),
});
