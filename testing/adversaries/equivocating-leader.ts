import type { OrderingBackend } from '../../actors/ordering/port.js';
import { digestOf, type Payloads } from '../../actors/ordering/support/payloads.js';
import { voteStatement } from '../../ordering-bftsmart/support/proofs.js';
import { wireOf } from '../ordering/dialects.js';
import { equivocatingAuthor } from './dag-authors.js';

const REMEMBERED_PAYLOADS = 16;

/**
 * A leader that tells some servers another value than the rest. On BFT-SMaRt it also writes and accepts
 * that value towards them. The other value is valid: another payload that it has seen, twice over.
 */
export function equivocatingLeader(
  backend: OrderingBackend,
  isDeceived: (server: number, view: number) => boolean = (server) => server % 2 === 1,
): OrderingBackend {
  if (backend.name === 'bullshark') return equivocatingAuthor(backend, isDeceived);
  const wire = wireOf(backend.name);
  return {
    name: backend.name,
    start(runtime, ports) {
      let seen: Payloads = [];
      let lie: { readonly truth: Buffer; readonly payloads: Payloads } | undefined;

      function otherThan(payloads: Payloads): Payloads {
        const truth = digestOf(payloads);
        if (lie?.truth.equals(truth)) return lie.payloads;
        const rival = seen.findLast((payload) => !payloads.some((proposed) => proposed.equals(payload)));
        const other = rival
          ? [rival, rival]
          : payloads.length > 1
            ? payloads.slice(1)
            : [...payloads, ...payloads];
        return (lie = { truth, payloads: other }).payloads;
      }

      function send(to: readonly number[], bytes: Buffer): void {
        const message = wire.decode(bytes);
        if (message?.type !== 'propose' && message?.type !== 'proposal') {
          const isVote = message?.type === 'write' || message?.type === 'accept';
          if (!isVote || !lie?.truth.equals(message.digest)) return ports.send(to, bytes);
        }
        const deceived = to.filter((server) => isDeceived(server, message.view));
        ports.send(
          to.filter((server) => !deceived.includes(server)),
          bytes,
        );
        if (!('payloads' in message)) return;
        const payloads = otherThan(message.payloads);
        ports.send(deceived, wire.encode({ ...message, payloads }));
        if (message.type !== 'propose') return;
        const vote = { view: message.view, index: message.index, digest: digestOf(payloads) };
        for (const type of ['write', 'accept'] as const) {
          const signature = ports.signer.sign(voteStatement(ports.committee, type, vote));
          ports.send(deceived, wire.encode({ type, ...vote, signature }));
        }
      }

      function isValid(payload: Buffer): boolean {
        const holds = ports.isValid(payload);
        if (holds) seen = [...seen.slice(-REMEMBERED_PAYLOADS), payload];
        return holds;
      }

      return backend.start(runtime, { ...ports, send, isValid });
    },
  };
}
