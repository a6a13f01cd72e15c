import { send } from '../../actors/messages.js';
import { decodeBatch, unsealBatch } from '../../protocol/batch.js';
import { rootOf } from '../../protocol/leaves.js';
import { witnessStatement } from '../../protocol/statements.js';
import { NO_ROOT } from '../../protocol/witness.js';
import type { ServerAdversary } from '../adversary.js';
import { tamper } from './tamper.js';

const misreport = tamper((message) =>
  message.type === 'completionShard'
    ? { ...message, height: message.height + 1, position: 2 ** 40 }
    : message,
);

/** Witnesses anything unchecked, hands no batch over, and lies about what was delivered. */
export const falseWitness: ServerAdversary = ({ committee, signer }) => ({
  actors: {
    witness: ({ name }) => ({
      name,
      start: (self) => ({
        examine({ from, digest, bytes }) {
          const sealed = unsealBatch(bytes)!;
          const batch = sealed.kind === 'messages' && decodeBatch(sealed.body);
          const root = batch ? rootOf(batch.entries) : NO_ROOT;
          const shard = signer.sign(witnessStatement(committee.epoch.id, { ...sealed, digest, root }));
          self.emit(send(from, { type: 'witnessShard', digest, shard }));
        },
      }),
    }),
    batchStore: tamper((message) => (message.type === 'retrieved' ? undefined : message)),
    completion: misreport,
    directory: misreport,
  },
});
