import type { Request } from '../../protocol/wire.js';
import type { ClientAdversary } from '../adversary.js';
import { SOMETHING_ELSE } from './bad-shares.js';
import { flood } from './flood.js';
import { lateBy, tapClient } from './line.js';
import { flipLastBit } from './tamper.js';

/** Just under the default timeout of a reduction. */
export const LAST_MOMENT_MS = 900;
const FORGERIES_PER_SECOND = 20;

/** Multi-signs, that much late. */
export function lateClient(delayMs: number): ClientAdversary {
  return () => tapClient(lateBy<Request>(delayMs, 'reduce'));
}

/** Sends each share a little later than the last, to stretch a wait that follows round trips. */
export const creepingClient: ClientAdversary = () =>
  tapClient(({ send, after }) => {
    let delayMs = 1;
    return (to, request) => {
      if (request.type !== 'reduce') return send(to, request);
      delayMs = Math.min(LAST_MOMENT_MS, delayMs * 1.2);
      after(delayMs, () => send(to, request));
    };
  });

/** Withholds every other share, to be waited for again as soon as it is forgiven. */
export const fitfulClient: ClientAdversary = () =>
  tapClient(({ send }) => {
    let shares = 0;
    return (to, request) => (request.type === 'reduce' && shares++ % 2 === 1) || send(to, request);
  });

/** Sends a forgery in place of each request that has one, and keeps repeating the last. */
function forging(forge: (request: Request, share: Buffer) => Request | undefined): ClientAdversary {
  return (means) =>
    tapClient((line) => {
      let repeat: (() => void) | undefined;
      return (to, request) => {
        const forgery = forge(request, means.signer.multiSign(SOMETHING_ELSE));
        if (!forgery) return line.send(to, request);
        if (!repeat) flood(line, means, FORGERIES_PER_SECOND, () => repeat!());
        repeat = () => line.send(to, forgery);
        repeat();
      };
    });
}

/** Signs up with a good signature and a false proof of possession, which takes a pairing to refute. */
export const signUpForgingClient = forging((request, possession) =>
  request.type === 'signUp' ? { ...request, signUp: { ...request.signUp, possession } } : undefined,
);

/** Introduces itself under its neighbour's id, with the certificate of its own. */
export const impostorClient = forging((request) => {
  if (request.type !== 'submit' || !request.introduction) return undefined;
  const { assignment, signature } = request.introduction;
  return { ...request, introduction: { assignment: { ...assignment, id: assignment.id ^ 1 }, signature } };
});

/** Submits under a false signature and never multi-signs, so that a proposal with it in must be made again. */
export const spoilingClient: ClientAdversary = () =>
  tapClient(({ send }) => (to, request) => {
    if (request.type === 'submit') send(to, { ...request, signature: flipLastBit(request.signature) });
    else if (request.type !== 'reduce') send(to, request);
  });

/** Comes back with its next message as late as a broker would wait for it, and now and then too late. */
export const dawdlingClient: ClientAdversary = () =>
  tapClient(({ send, after }) => {
    let submissions = 0;
    return (to, request) => {
      if (request.type !== 'submit') return send(to, request);
      after(++submissions % 4 === 0 ? 30 : 2 * (submissions % 4), () => send(to, request));
    };
  });
