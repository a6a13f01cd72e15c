import { z } from 'zod';
import { asError, ChopChopError } from '../../../protocol/errors.js';
import { LIMITS } from '../../../protocol/limits.js';
import type { LedgerView } from '../state/ledger.js';

const parametersShape = z.record(z.string(), z.string());

export function queryApplication(ledger: LedgerView, parameters: Readonly<Record<string, string>>): unknown {
  const { application, clients } = ledger;
  if (!application.query)
    throw new ChopChopError('BAD_INPUT', "This cluster's application has no state to read.");
  return application.query(parameters, clients);
}

/** A reader's query and its answer are JSON. A refusal is an answer too. */
export function answerQuery(
  ledger: LedgerView,
  query: Buffer,
): { height: number; failed: boolean; answer: Buffer } {
  const { height } = ledger;
  try {
    const state = queryApplication(ledger, parametersShape.parse(JSON.parse(query.toString())));
    const answer = Buffer.from(JSON.stringify(state ?? null));
    if (answer.length > LIMITS.batchBytes) throw new Error('The answer is too large; ask for less.');
    return { height, failed: false, answer };
  } catch (error) {
    const answer = Buffer.from(JSON.stringify(asError(error).message.slice(0, LIMITS.queryBytes)));
    return { height, failed: true, answer };
  }
}
