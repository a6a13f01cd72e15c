import { readClusterFile } from '../../nodes/cluster-file.js';
import { receiptLineShape, receiptOfLine } from '../../nodes/receipt-line.js';
import { parseJson, readChunks, readLines } from '../../nodes/text.js';
import { LIMITS } from '../../protocol/limits.js';
import { committeeOf } from '../../protocol/membership.js';
import { checkReceipt } from '../../protocol/receipt.js';
import { PACKED_RESULT_BYTES } from '../../protocol/results.js';
import { print, standardInput } from '../output.js';

/** JSON spells a control character in six bytes. */
const MAX_LINE_BYTES = 8 * (LIMITS.burstBytes + PACKED_RESULT_BYTES);

export async function verify(file: string | undefined, flags: { cluster: string }): Promise<void> {
  const committee = committeeOf(await readClusterFile(flags.cluster));
  const [source, chunks] =
    file === undefined || file === '-'
      ? ['Standard input', standardInput('receipts')]
      : [file, readChunks(file)];
  let [receipts, messages] = [0, 0];
  for await (const { number, text } of readLines(chunks, source, MAX_LINE_BYTES)) {
    if (text.trim() === '') continue;
    const where = `${source}, line ${number}`;
    const receipt = receiptOfLine(parseJson(text, receiptLineShape, where));
    if (!receipt || !checkReceipt(committee, receipt)) {
      throw new Error(`${where}: this receipt is false: it was altered, or comes from another cluster.`);
    }
    receipts++;
    messages += receipt.messages.length;
  }
  if (receipts === 0) throw new Error(`${source} holds no receipt. Give the output of \`chopchop send\`.`);
  await print(
    `Genuine: ${receipts} receipt${receipts === 1 ? '' : 's'} for ${messages} message${messages === 1 ? '' : 's'}.`,
  );
}
