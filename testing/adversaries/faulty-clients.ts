import { wrap } from '../../actors/runtime/actor.js';
import { submissionStatement } from '../../protocol/statements.js';
import type { Request } from '../../protocol/wire.js';
import type { ClientAdversary, Means } from '../adversary.js';

function rewriting(rewrite: (request: Request, means: Means & { id: number }) => Request[]): ClientAdversary {
  return (means) => {
    let id = 0;
    return {
      broadcaster: (honest) =>
        wrap(honest, {
          incoming(message, pass) {
            if (message.type === 'signedUp') id = message.id;
            pass(message);
          },
          outgoing(output, pass) {
            if (output.type !== 'send') return pass(output);
            for (const request of rewrite(output.request, { ...means, id })) pass({ ...output, request });
          },
        }),
    };
  };
}

/** Submits, and never multi-signs. */
export const silentClient = rewriting((request) => (request.type === 'reduce' ? [] : [request]));

/** Multi-signs something else, and sends that as its neighbours' shares too. */
export const lyingClient = rewriting((request, { signer }) => {
  if (request.type !== 'reduce') return [request];
  const share = signer.multiSign(Buffer.from('something else'));
  return [0, 1, 2, request.index].map((index) => ({ ...request, index, share }));
});

/** Submits under a number far beyond any certificate, to drag the rest of its batch there. */
export const inflatingClient = rewriting((request, { committee, signer, id }) => {
  if (request.type !== 'submit') return [request];
  const sequence = 2 ** 48 - 2;
  const signature = signer.sign(submissionStatement(committee.clusterId, id, sequence, request.entry));
  const legitimacy = request.legitimacy && { ...request.legitimacy, height: sequence };
  return [{ ...request, sequence, signature, legitimacy }];
});
