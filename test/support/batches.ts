import { encodeBatch, packStragglers, sealBatch } from '../../protocol/batch.js';
import { asBuffer } from '../../protocol/bytes.js';
import { packEntry, toColumns } from '../../protocol/entry.js';
import { leavesOf } from '../../protocol/leaves.js';
import { MerkleTree } from '../../protocol/merkle.js';
import { reductionStatement, submissionStatement } from '../../protocol/statements.js';

/** Each row is [id, text, how it is signed: 'multi', 'straggler', 'forged' or 'unsigned']. */
export function signedBatch(crypto, clusterId, signers, rows, sequence = 0) {
  const list = rows.map(([, text]) => packEntry(true, [Buffer.from(text)]));
  const entries = toColumns(
    Uint32Array.from(rows, ([id]) => id),
    list,
  );
  const { root } = new MerkleTree(asBuffer(leavesOf(entries)));
  const shares = rows
    .filter((row) => row[2] === 'multi')
    .map(([id]) => signers[id].multiSign(reductionStatement(clusterId, root, sequence)));
  const stragglers = rows.flatMap(([id, , how], index) => {
    if (how !== 'straggler' && how !== 'forged') return [];
    return {
      index,
      sequence,
      signature: signers[id].sign(
        submissionStatement(clusterId, id, sequence + +(how === 'forged'), list[index]),
      ),
    };
  });
  const body = encodeBatch({
    entries,
    sequence,
    multiSignature: crypto.aggregate(shares) ?? null,
    stragglers: packStragglers(stragglers),
  });
  return { body, bytes: sealBatch({ kind: 'messages', expiry: 10, body }, Buffer.alloc(16)) };
}
