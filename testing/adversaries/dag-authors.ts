/** What a faulty server can do with its own vertices and votes on Bullshark. */
import type { OrderingBackend } from '../../actors/ordering/port.js';
import type { OfType } from '../../actors/runtime/actor.js';
import type { Vote, WireMessage } from '../../ordering-bullshark/messages.js';
import { hashOf, voteStatement } from '../../ordering-bullshark/support/statements.js';
import type { OrderingMessage } from '../ordering/dialects.js';
import { signOrdering } from './notaries.js';
import { type Seat, seated } from './seat.js';

type Offered = OfType<WireMessage, 'vertex'>;

interface Ballot {
  readonly vote: Vote;
  readonly votes: Map<number, Buffer>;
}

/** Long enough for a peer that crashed as it voted to be back. */
const SECOND_TRY_MS = 60;
/** Of the time that it may take: one of a quorum's round trips. */
const SHARE_OF_PATIENCE = 0.8;

const isAnchor = ({ status, me }: Seat, round: number): boolean => round % 2 === 0 && status().leader === me;

/** Gives the certificate once, with the vote that completes it. */
function count(
  { committee }: Seat,
  ballot: Ballot | undefined,
  from: number,
  { view, digest, signature }: OfType<WireMessage, 'vertex-vote'>,
): OfType<WireMessage, 'certificate'> | undefined {
  if (ballot?.vote.view !== view || !ballot.vote.digest.equals(digest) || ballot.votes.has(from))
    return undefined;
  if (ballot.votes.set(from, signature).size !== committee.quorum) return undefined;
  const signatures = Array.from(ballot.votes, ([server, signature]) => ({ server, signature }));
  return { type: 'certificate', ...ballot.vote, signatures };
}

/** A vertex for the same place: with other payloads, and with a parent less if it has one to spare. */
function rivalOf({ committee, random }: Seat, vertex: Offered, known: readonly Buffer[]): Offered {
  const { round, links, payloads } = vertex;
  const parents = committee.indexes.filter((author) => links[author] === round - 1);
  return {
    ...vertex,
    links: parents.length > committee.quorum ? links.with(random.pick(parents), 0) : links,
    payloads: payloads.length > 0 ? [] : [...known],
  };
}

/**
 * Makes two vertices a round, shows each to some peers first and to the others a little later, and gathers votes for
 * both. It attests whatever slot a peer does.
 */
export function equivocatingAuthor(
  honest: OrderingBackend,
  isDeceived: (server: number, round: number) => boolean,
): OrderingBackend {
  return seated(honest, (seat) => {
    const { committee, me, signer, others } = seat;
    let known: readonly Buffer[] = [];
    let lie: (Ballot & { message: OrderingMessage }) | undefined;

    function lieAbout(vertex: Offered): OrderingMessage {
      const { view, round } = vertex;
      if (lie?.vote.view === view && lie.vote.round === round) return lie.message;
      const rival = rivalOf(seat, vertex, known);
      const vote = { view, author: me, round, digest: hashOf({ ...rival, author: me }) };
      const signature = signer.sign(voteStatement(committee, vote));
      lie = { vote, message: { ...rival, signature }, votes: new Map([[me, signature]]) };
      return lie.message;
    }

    function hear(from: number, vote: OfType<WireMessage, 'vertex-vote'>): void {
      const certificate = count(seat, lie, from, vote);
      if (!certificate) return;
      seat.send(
        others.filter((peer) => isDeceived(peer, certificate.round)),
        certificate,
      );
    }

    return {
      send(to, message) {
        if (message.type !== 'vertex') return seat.send(to, message);
        const rival = lieAbout(message);
        for (const peer of to) {
          const [first, second] = isDeceived(peer, message.round) ? [rival, message] : [message, rival];
          seat.send([peer], first);
          seat.after(seat.random.between(1, SECOND_TRY_MS), () => seat.send([peer], second));
        }
      },
      receive(from, message) {
        if (message.type === 'vertex' && message.payloads.length > 0) known = message.payloads;
        if (message.type === 'vertex-vote') hear(from, message);
        if (message.type === 'attestation') seat.send([from], signOrdering(seat, message));
        seat.receive(from, message);
      },
    };
  });
}

/** Holds the certificate of each of its anchors back: for a fixed time, or for just less than its peers wait. */
export function slowAnchor(honest: OrderingBackend, holdMs?: number): OrderingBackend {
  return seated(honest, (seat) => {
    let offeredMs = 0;
    return {
      send(to, message) {
        if (message.type === 'vertex') offeredMs = seat.now();
        // Or its peers would fetch the anchor from it.
        if (message.type === 'vertices') return;
        if (message.type !== 'certificate' || !isAnchor(seat, message.round)) return seat.send(to, message);
        const delayMs = holdMs ?? Math.floor(SHARE_OF_PATIENCE * (seat.now() - offeredMs));
        seat.after(delayMs, () => seat.send(to, message));
      },
    };
  });
}

/**
 * Shows its vertices to no more peers than a certificate takes, and its certificates, votes and attestations to one
 * of them. The rest must fetch whatever that one links to, and it serves nothing.
 */
export function withholdingAuthor(honest: OrderingBackend): OrderingBackend {
  return seated(honest, (seat) => {
    const voters = seat.others.slice(1 - seat.committee.quorum);
    const audiences: Partial<Record<OrderingMessage['type'], readonly number[]>> = {
      vertex: voters,
      certificate: voters.slice(-1),
      'vertex-vote': voters.slice(-1),
      attestation: voters.slice(-1),
      vertices: [],
      page: [],
    };
    return {
      send: (to, message) =>
        seat.send(
          to.filter((peer) => audiences[message.type]?.includes(peer) ?? true),
          message,
        ),
    };
  });
}

/**
 * Has its vertices certified so many rounds late, all with the same payloads. At the right distance its peers still link
 * to each, and then drop it. Its links are right only while all its peers make every round.
 */
export function laggingAuthor(
  honest: OrderingBackend,
  lagRounds: number,
  payloads: Buffer[],
): OrderingBackend {
  return seated(honest, (seat) => {
    const { committee, me, signer, others } = seat;
    const ballots = new Map<number, Ballot>();
    let lastRound = 0;

    function offer(round: number): void {
      lastRound = round;
      const links = committee.indexes.map((author) => (author === me ? 0 : round - 1));
      const vote = { view: 0, author: me, round, digest: hashOf({ author: me, round, links, payloads }) };
      const signature = signer.sign(voteStatement(committee, vote));
      ballots.set(round, { vote, votes: new Map([[me, signature]]) });
      ballots.delete(round - lagRounds);
      seat.send(others, { type: 'vertex', view: 0, round, links, payloads, signature });
    }

    return {
      send() {},
      receive(from, message) {
        if (message.type === 'certificate' && message.round - lagRounds > lastRound)
          offer(message.round - lagRounds);
        if (message.type !== 'vertex-vote') return;
        const certificate = count(seat, ballots.get(message.round), from, message);
        if (certificate) seat.send(others, certificate);
      },
    };
  });
}
