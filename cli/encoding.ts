import { isUtf8 } from 'node:buffer';
import { z } from 'zod';
import { badInput, type Line, readLines } from '../nodes/text.js';
import { asBuffer } from '../protocol/bytes.js';
import type { DeliveredBatch } from '../protocol/delivered-batch.js';
import { LIMITS } from '../protocol/limits.js';
import type { Receipt } from '../protocol/receipt.js';
import { type Encoding, ENCODINGS } from './arguments.js';

/** Undefined unless the text is the bytes' own spelling, so that no two texts mean the same receipt. */
function decodeExactly(text: string, encoding: Encoding): Buffer | undefined {
  const bytes = Buffer.from(text, encoding);
  return bytes.toString(encoding) === text ? bytes : undefined;
}

/** What a user typed. Hex may be in either case, and base64 unpadded. */
export function parseMessage(text: string, encoding: Encoding, where: string): Buffer {
  const trimmed = text.trim();
  const spelling = {
    utf8: text,
    hex: trimmed.toLowerCase(),
    base64: trimmed.padEnd(4 * Math.ceil(trimmed.length / 4), '='),
  };
  const bytes = decodeExactly(spelling[encoding], encoding);
  if (!bytes) throw badInput(`${where}: not valid ${encoding}. Mend it, or choose another --encoding.`);
  if (bytes.length > LIMITS.messageBytes) {
    throw badInput(
      `${where}: ${bytes.length} bytes, and a message is at most ${LIMITS.messageBytes}. Split it.`,
    );
  }
  return bytes;
}

export async function* readMessages(
  chunks: AsyncIterable<Buffer>,
  source: string,
  encoding: Encoding,
): AsyncGenerator<Buffer> {
  const maxLineBytes = encoding === 'utf8' ? LIMITS.messageBytes : 3 * LIMITS.messageBytes;
  const isBlank = ({ text }: Line): boolean => encoding !== 'utf8' && text.trim() === '';
  for await (const line of readLines(chunks, source, maxLineBytes)) {
    if (!isBlank(line)) yield parseMessage(line.text, encoding, `${source}, line ${line.number}`);
  }
}

function printableEncoding(wanted: Encoding, messages: readonly Uint8Array[]): Encoding {
  return wanted === 'utf8' && !messages.every((message) => isUtf8(message)) ? 'base64' : wanted;
}

export function receiptLine({ client, height, messages, proof }: Receipt, wanted: Encoding): string {
  const encoding = printableEncoding(wanted, messages);
  const texts = messages.map((message) => asBuffer(message).toString(encoding));
  return JSON.stringify({
    client,
    height,
    encoding,
    messages: texts,
    proof: asBuffer(proof).toString('base64'),
  });
}

export const receiptLineShape = z.strictObject({
  client: z.number(),
  height: z.number(),
  encoding: z.enum(ENCODINGS),
  messages: z.array(z.string()),
  proof: z.string(),
});

export function receiptOfLine(line: z.infer<typeof receiptLineShape>): Receipt | undefined {
  const messages = line.messages.map((text) => decodeExactly(text, line.encoding));
  const proof = decodeExactly(line.proof, 'base64');
  return proof && messages.every((message) => message !== undefined)
    ? { ...line, messages, proof }
    : undefined;
}

const PIECE_BYTES = 64 * 1024;

/** One JSON line a message, joined into pieces of a size worth a write. */
export function* logLines(batch: DeliveredBatch, wanted: Encoding): Generator<string> {
  let piece = '';
  for (const { client, message } of batch) {
    const encoding = printableEncoding(wanted, [message]);
    const line = JSON.stringify({
      height: batch.height,
      client,
      encoding,
      message: asBuffer(message).toString(encoding),
    });
    piece += piece ? `\n${line}` : line;
    if (piece.length < PIECE_BYTES) continue;
    yield piece;
    piece = '';
  }
  if (piece) yield piece;
}
