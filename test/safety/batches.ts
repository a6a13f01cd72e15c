import { Ledger } from '../../actors/server/state/ledger.js';
import { logOnly } from '../../actors/server/support/application.js';
import { cellsOf } from '../../actors/server/support/batch-outcomes.js';
import { decodeBatch, sealBatch } from '../../protocol/batch.js';
import { hash } from '../../protocol/bytes.js';
import { leafOf, rootOf } from '../../protocol/leaves.js';
import { MerkleTree } from '../../protocol/merkle.js';
import { outcomesFormat, OutcomeTree, refusalsOf } from '../../protocol/outcomes.js';
import { PaddedTree } from '../../protocol/padded-tree.js';
import { makeSignUp, signUpsFormat } from '../../protocol/sign-up.js';
import { completionStatement } from '../../protocol/statements.js';
import { NO_ROOT } from '../../protocol/witness.js';
import { cheapCrypto } from '../../testing/world/cheap-crypto.js';
import { signedBatch } from '../support/batches.js';
import { Cast, signersOf } from './cast.js';

export const { clusterId } = new Cast().committee;
export const CLIENTS = signersOf(130, 'client');

export function sealed(kind, body, expiry = 10, root = NO_ROOT) {
  const bytes = sealBatch({ kind, expiry, body }, Buffer.alloc(16));
  return { kind, digest: hash(bytes), root, expiry, body, bytes };
}

/** A batch that can also stand for its own witness. The rows are those of `signedBatch`. */
export function messages(rows, { expiry = 10, sequence = 0 } = {}) {
  const { body } = signedBatch(cheapCrypto, clusterId, CLIENTS, rows, sequence);
  return sealed('messages', body, expiry, rootOf(decodeBatch(body).entries));
}

export function signUps(clients, alter = (signUp) => signUp) {
  const list = clients.map((client) => makeSignUp(clusterId, client)).map(alter);
  return sealed('signUps', signUpsFormat.encode(list));
}

export function ledgerOf(clients, application = logOnly()) {
  const ledger = new Ledger(application, 2 ** 20, Buffer.alloc(16));
  for (const client of CLIENTS.slice(0, clients)) ledger.directory.rank(client);
  if (clients > 0) ledger.deduplication.reserve(clients);
  return ledger;
}

/**
 * The proofs, of both versions, for an entry at `index` among `count`. Those in `refused` were refused, and the
 * rest have one fate. `results` are packed, and the entry's own unless `resultsAt` names another.
 */
export function delivery(cast, options) {
  const {
    id,
    entry,
    height,
    index = 0,
    count = 2,
    refused = [],
    by = [0, 1],
    fate = 'delivered',
    results,
  } = options;
  const leaves = Buffer.alloc(32 * count);
  leafOf(id, entry).copy(leaves, 32 * index);
  const tree = new MerkleTree(leaves);
  const runs = Array.from({ length: count }, (_, i) => ({
    end: i + 1,
    fate: refused.includes(i) ? 'refused' : fate,
    sequence: 4,
  }));
  const outcomes = { runs, ...cellsOf(Object.assign([], { [options.resultsAt ?? index]: results }), count) };
  const [outcomeTree, refusals] = [new OutcomeTree(outcomes), new PaddedTree(refusalsOf(outcomes))];
  const [completion, v1] = [outcomeTree.commitment, refusals.root].map((commitment) => {
    const completed = { height, root: tree.root, refusals: commitment };
    return {
      ...completed,
      certificate: cast.certify(completionStatement(cast.committee.epoch.id, completed), by),
    };
  });
  const place = { count, index, path: tree.path(index) };
  return {
    completion,
    outcome: outcomesFormat.encode(outcomes),
    proof: { ...place, ...outcomeTree.path(index), certificate: completion.certificate },
    v1Completion: v1,
    v1Proof: { ...place, refusalPath: refusals.path(index >>> 3), certificate: v1.certificate },
  };
}
