import type { Encoding } from '../nodes/encodings.js';
import { decodeExactly, printableEncoding } from '../nodes/receipt-line.js';
import { badInput, type Line, readLines } from '../nodes/text.js';
import { asBuffer } from '../protocol/bytes.js';
import type { DeliveredBatch } from '../protocol/delivered-batch.js';
import { LIMITS } from '../protocol/limits.js';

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

/** Worth a write. */
export const PIECE_BYTES = 64 * 1024;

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
