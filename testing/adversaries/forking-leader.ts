import type { OrderingBackend } from '../../actors/ordering/port.js';
import type { Payloads } from '../../actors/ordering/support/payloads.js';
import { type Header, type Qc, wire } from '../../ordering-hotstuff/messages.js';
import { hashOf, headerOf, roundOf, voteStatement } from '../../ordering-hotstuff/support/blocks.js';
import { hex } from '../../protocol/bytes.js';
import { ShardCollector } from '../../protocol/committee.js';
import { equivocatingAuthor } from './dag-authors.js';
import { equivocatingLeader } from './equivocating-leader.js';

/** Blocks to a commit. */
const FORK_LENGTH = 3;

/** A new leader that tries to undo what its predecessor may have decided, and offers everyone something else. */
export function forkingLeader(backend: OrderingBackend): OrderingBackend {
  if (backend.name === 'bullshark')
    return equivocatingAuthor(backend, (server, round) => (server + round) % 3 > 0);
  if (backend.name !== 'hotstuff') return equivocatingLeader(backend, (_, view) => view > 0);
  return {
    name: backend.name,
    start(runtime, ports) {
      const { committee, me, signer } = ports;
      const others = committee.indexes.filter((server) => server !== me);
      const qcs = new Map<number, Qc>([[0, null]]);
      const ballots = new Map<string, { header: Header; votes: ShardCollector; left: number }>();
      let forkedView = 0;

      function extend(view: number, justify: Qc, left: number, payloads: Payloads = []): void {
        if (left === 0) return ports.send(others, wire.encode({ type: 'qc', qc: justify }));
        const header = headerOf(view, justify, payloads);
        const signed = voteStatement(committee, header, hashOf(header));
        const votes = new ShardCollector(committee, signed, committee.quorum);
        votes.add(me, signer.multiSign(signed));
        ballots.set(hex(hashOf(header)), { header, votes, left });
        ports.send(others, wire.encode({ type: 'proposal', view, justify, payloads }));
      }

      runtime.drain(ports.received$, ({ from, bytes }) => {
        const message = wire.decode(bytes);
        if (message?.type === 'proposal') qcs.set(roundOf(message.justify).height, message.justify);
        if (message?.type !== 'vote') return;
        const ballot = ballots.get(hex(message.hash));
        const certificate = ballot?.votes.add(from, message.share);
        if (!ballot || !certificate) return;
        ballots.delete(hex(message.hash));
        extend(ballot.header.view, { header: ballot.header, certificate }, ballot.left - 1);
      });

      /** Builds on the certificate below the block that the highest one commits, or that the next would. */
      function fork(view: number, highest: Qc): void {
        forkedView = view;
        ballots.clear();
        for (const depth of [FORK_LENGTH, FORK_LENGTH - 1]) {
          const stale = qcs.get(roundOf(highest).height - depth);
          if (stale !== undefined) extend(view, stale, FORK_LENGTH);
        }
      }

      function send(to: readonly number[], bytes: Buffer): void {
        const message = wire.decode(bytes);
        if (message?.type !== 'proposal' || message.view === 0) return ports.send(to, bytes);
        if (message.view > forkedView) fork(message.view, message.justify);
      }

      return backend.start(runtime, { ...ports, send });
    },
  };
}
