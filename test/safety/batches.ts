import { logOnly } from '../../actors/server/application.js';
import { Ledger } from '../../actors/server/ledger.js';
import { decodeBatch, sealBatch } from '../../protocol/batch.js';
import { bitmapBytes, EMPTY, hash, setBit } from '../../protocol/bytes.js';
import { RefusalTree } from '../../protocol/completion.js';
import { leafOf, rootOf } from '../../protocol/leaves.js';
import { MerkleTree } from '../../protocol/merkle.js';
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

/** The proofs for an entry at `index` among `count`, of which those in `refused` were refused. */
export function delivery(cast, { id, entry, height, index = 0, count = 2, refused = [], by = [0, 1] }) {
  const leaves = Buffer.alloc(32 * count);
  leafOf(id, entry).copy(leaves, 32 * index);
  const tree = new MerkleTree(leaves);
  const bitmap = refused.length > 0 ? Buffer.alloc(bitmapBytes(count)) : EMPTY;
  for (const place of refused) setBit(bitmap, place);
  const refusals = new RefusalTree(bitmap);
  const completed = { height, root: tree.root, refusals: refusals.commitment };
  const certificate = cast.certify(completionStatement(cast.committee.clusterId, completed), by);
  return {
    completion: { ...completed, certificate },
    proof: { count, index, path: tree.path(index), refusalPath: refusals.path(index), certificate },
  };
}
