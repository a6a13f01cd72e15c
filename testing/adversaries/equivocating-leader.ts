import { digestOf, type Payloads } from '../../actors/ordering/payloads.js';
import type { OrderingBackend } from '../../actors/ordering/port.js';
import { voteStatement } from '../../ordering-bftsmart/proofs.js';
import { wireOf } from '../ordering/dialects.js';

/**
 * A leader that tells some servers another value than the rest. On BFT-SMaRt it also writes and accepts
 * that value towards them. The other value is valid: the last proposal's payloads again, or fewer of these.
 */
export function equivocatingLeader(
  backend: OrderingBackend,
  isDeceived: (server: number, view: number) => boolean = (server) => server % 2 === 1,
): OrderingBackend {
  const wire = wireOf(backend.name);
  return {
    name: backend.name,
    start(runtime, ports) {
      let earlier: Payloads = [];
      let lie: { readonly truth: Buffer; readonly payloads: Payloads } | undefined;

      function otherThan(payloads: Payloads): Payloads {
        const truth = digestOf(payloads);
        if (lie?.truth.equals(truth)) return lie.payloads;
        const other =
          payloads.length > 1 ? payloads.slice(1) : earlier.length > 0 ? earlier : [...payloads, ...payloads];
        if (payloads.length > 0) earlier = payloads;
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

      return backend.start(runtime, { ...ports, send });
    },
  };
}
