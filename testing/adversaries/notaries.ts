/** Each signs a node's own message anew after a change. What carries no signature of its own passes as it is. */
import type { SignedUp } from '../../actors/client/directory.js';
import type { FromBroker } from '../../actors/client/messages.js';
import { stopStatement } from '../../actors/ordering/state/views.js';
import type { Message } from '../../actors/runtime/actor.js';
import * as bftsmart from '../../ordering-bftsmart/support/proofs.js';
import * as bullshark from '../../ordering-bullshark/support/statements.js';
import * as hotstuff from '../../ordering-hotstuff/support/blocks.js';
import { decodeBatch, unsealBatch } from '../../protocol/batch.js';
import { hash } from '../../protocol/bytes.js';
import { outcomeStatement } from '../../protocol/completion.js';
import { rootOf } from '../../protocol/leaves.js';
import {
  reductionStatement,
  signUpStatement,
  submissionStatement,
  witnessStatement,
} from '../../protocol/statements.js';
import type { PeerMessage, Request } from '../../protocol/wire.js';
import { NO_ROOT } from '../../protocol/witness.js';
import type { Means } from '../adversary.js';
import type { OrderingMessage } from '../ordering/dialects.js';
import type { Listener } from './line.js';
import type { Seat } from './seat.js';

const REMEMBERED_BATCHES = 32;

/** Learns what a signature covers beyond its message from what the node's actors are told. */
interface Notary<M> {
  readonly listen: Listener;
  readonly sign: (message: M) => M;
}

export function signOrdering({ committee, signer, me }: Seat, message: OrderingMessage): OrderingMessage {
  switch (message.type) {
    case 'stop':
      return { ...message, share: signer.multiSign(stopStatement(committee, message.view)) };
    case 'vote':
      return {
        ...message,
        share: signer.multiSign(hotstuff.voteStatement(committee, message, message.hash)),
      };
    case 'write':
    case 'accept':
      return { ...message, signature: signer.sign(bftsmart.voteStatement(committee, message.type, message)) };
    case 'stopdata': {
      const lock = message.locked?.lock ?? bftsmart.NO_ROUND;
      return { ...message, signature: signer.sign(bftsmart.claimStatement(committee, message.view, lock)) };
    }
    case 'sync': {
      const claims = message.claims.map((claim) =>
        claim.server === me
          ? { ...claim, signature: signer.sign(bftsmart.claimStatement(committee, message.view, claim)) }
          : claim,
      );
      return { ...message, claims };
    }
    case 'vertex': {
      const vertex = { ...message, author: me };
      const vote = { ...vertex, digest: bullshark.hashOf(vertex) };
      return { ...message, signature: signer.sign(bullshark.voteStatement(committee, vote)) };
    }
    case 'vertex-vote':
      return { ...message, signature: signer.sign(bullshark.voteStatement(committee, message)) };
    case 'attestation':
      return {
        ...message,
        signature: signer.sign(bullshark.slotStatement(committee, message.index, message.digest)),
      };
    default:
      return message;
  }
}

export function serverNotary({ committee: { epoch }, signer }: Means): Notary<PeerMessage> {
  let batches: Buffer[] = [];
  return {
    listen(heard: Message) {
      const message = heard as PeerMessage;
      if (message.type === 'batch') batches = [...batches.slice(-REMEMBERED_BATCHES), message.bytes];
    },
    sign(message) {
      if (message.type !== 'witnessShard' && message.type !== 'completionShard') return message;
      const { digest } = message;
      const bytes = batches.findLast((batch) => hash(batch).equals(digest)) ?? batches.at(-1);
      const sealed = bytes && unsealBatch(bytes);
      if (!sealed) return message;
      const batch = sealed.kind === 'messages' && decodeBatch(sealed.body);
      const root = batch ? rootOf(batch.entries) : NO_ROOT;
      if (message.type === 'witnessShard')
        return { ...message, shard: signer.sign(witnessStatement(epoch.id, { ...sealed, digest, root })) };
      const signed = outcomeStatement(epoch.id, { ...sealed, root, body: () => sealed.body }, message);
      return signed ? { ...message, shard: signer.multiSign(signed) } : message;
    },
  };
}

export function clientNotary({ committee: { clusterId }, signer }: Means): Notary<Request> {
  let id = 0;
  let inclusion: FromBroker<'include'> | undefined;
  return {
    listen(heard: Message) {
      const message = heard as SignedUp | FromBroker<'include'>;
      if (message.type === 'signedUp') id = message.id;
      if (message.type === 'include') inclusion = message;
    },
    sign(request) {
      switch (request.type) {
        case 'signUp': {
          const signed = signUpStatement(clusterId, request.signUp);
          const proofs = { signature: signer.sign(signed), possession: signer.multiSign(signed) };
          return { ...request, signUp: { ...request.signUp, ...proofs } };
        }
        case 'submit':
          return {
            ...request,
            signature: signer.sign(submissionStatement(clusterId, id, request.sequence, request.entry)),
          };
        case 'reduce':
          return inclusion
            ? {
                ...request,
                share: signer.multiSign(reductionStatement(clusterId, inclusion.root, inclusion.sequence)),
              }
            : request;
        default:
          return request;
      }
    },
  };
}
