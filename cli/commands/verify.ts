import { readClusterFile } from '../../nodes/cluster-file.js';
import { receiptLineShape, receiptOfLine } from '../../nodes/receipt-line.js';
import { parseJson, readChunks, readLines } from '../../nodes/text.js';
import { LIMITS } from '../../protocol/limits.js';
import { FALSE_RECEIPT, receiptJudge } from '../../protocol/receipt.js';
import { PACKED_RESULT_BYTES } from '../../protocol/results.js';
import { print, standardInput } from '../output.js';

/** The longest receipt. JSON spells a control character in six bytes. */
export const MAX_LINE_BYTES = 8 * (LIMITS.burstBytes + PACKED_RESULT_BYTES);

export async function verify(file: string | undefined, flags: { cluster: string }): Promise<void> {
  const judge = receiptJudge(await readClusterFile(flags.cluster));
  const [source, chunks] =
    file === undefined || file === '-'
      ? ['Standard input', standardInput('receipts')]
      : [file, readChunks(file)];
  let [receipts, messages] = [0, 0];
  for await (const { number, text } of readLines(chunks, source, MAX_LINE_BYTES)) {
    if (text.trim() === '') continue;
    const where = `${source}, line ${number}`;
    const receipt = receiptOfLine(parseJson(text, receiptLineShape, where));
    const fault = receipt ? judge(receipt) : FALSE_RECEIPT;
    if (!receipt || fault) throw new Error(`${where}: ${fault}`);
    receipts++;
    messages += receipt.messages.length;
  }
  if (receipts === 0) throw new Error(`${source} holds no receipt. Give the output of \`chopchop send\`.`);
  await print(
    `Genuine: ${receipts} receipt${receipts === 1 ? '' : 's'} for ${messages} message${messages === 1 ? '' : 's'}.`,
  );
}
