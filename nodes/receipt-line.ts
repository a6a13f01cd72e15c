/** A receipt as one line of JSON: what `send` prints and `verify` reads. */
import { isUtf8 } from 'node:buffer';
import * as z from 'zod';
import { asBuffer } from '../protocol/bytes.js';
import type { Receipt } from '../protocol/receipt.js';
import { type Encoding, ENCODINGS } from './encodings.js';
import { badInput, parseJson } from './text.js';

/** Undefined unless the text is the bytes' own spelling, so that no two texts mean the same receipt. */
export function decodeExactly(text: string, encoding: Encoding): Buffer | undefined {
  const bytes = Buffer.from(text, encoding);
  return bytes.toString(encoding) === text ? bytes : undefined;
}

export function printableEncoding(wanted: Encoding, messages: readonly Uint8Array[]): Encoding {
  return wanted === 'utf8' && !messages.every((message) => isUtf8(message)) ? 'base64' : wanted;
}

export function receiptJson(receipt: Receipt, wanted: Encoding): object {
  const { client, height, messages, proof, delivery, results, repeat } = receipt;
  const encoding = printableEncoding(wanted, [...messages, ...(results ?? [])]);
  const spell = (bytes: Uint8Array): string => asBuffer(bytes).toString(encoding);
  return {
    client,
    height,
    delivery,
    repeat,
    encoding,
    messages: messages.map(spell),
    results: results?.map(spell),
    proof: asBuffer(proof).toString('base64'),
  };
}

/** One line of JSON. Messages and results are in `encoding`, or in base64 if they are not the UTF-8 asked for. */
export function formatReceipt(receipt: Receipt, encoding: Encoding = 'utf8'): string {
  // As a callback of `map` it is given an index.
  return JSON.stringify(receiptJson(receipt, typeof encoding === 'number' ? 'utf8' : encoding));
}

export const receiptLineShape = z.strictObject({
  client: z.number(),
  height: z.number(),
  delivery: z.string().optional(),
  repeat: z.literal(true).optional(),
  encoding: z.enum(ENCODINGS),
  messages: z.array(z.string()),
  results: z.array(z.string()).optional(),
  proof: z.string(),
  /** A remark of `send`, and no part of the receipt. */
  recovered: z.literal(true).optional(),
  /** A gateway's pick of one message, and that message's result. They must agree with the rest. */
  index: z.number().optional(),
  result: z.string().optional(),
});

function isPickTrue({ index, result, messages, results }: z.infer<typeof receiptLineShape>): boolean {
  if (index === undefined) return result === undefined;
  return messages[index] !== undefined && (result === undefined || result === (results?.[index] ?? ''));
}

export function receiptOfLine(line: z.infer<typeof receiptLineShape>): Receipt | undefined {
  const { client, height, delivery, repeat, encoding } = line;
  const [messages, results] = [line.messages, line.results].map((texts) =>
    texts?.map((text) => decodeExactly(text, encoding)),
  );
  const proof = decodeExactly(line.proof, 'base64');
  if (!proof || !isPickTrue(line) || [...messages!, ...(results ?? [])].includes(undefined)) return undefined;
  const optional = {
    ...(delivery !== undefined && { delivery }),
    ...(results && { results }),
    ...(repeat && { repeat }),
  };
  return { client, height, messages, proof, ...optional } as Receipt;
}

/** Reads what `formatReceipt` wrote. That checks only the form: `verifyReceipt` says whether it is true. */
export function parseReceipt(line: string): Receipt {
  const receipt = receiptOfLine(parseJson(line, receiptLineShape, 'The receipt'));
  if (!receipt)
    throw badInput(
      'The receipt holds text that is not in its encoding, or contradicts itself. It was altered.',
    );
  return receipt;
}
