import type { OrderingNeeds } from '../actors/ordering/context.js';
import type { Advanced, Connected, Heard, Send } from '../actors/ordering/messages.js';
import type { Behaviour, OfType } from '../actors/runtime/actor.js';
import { totalBytes } from '../protocol/bytes.js';
import { LIMITS } from '../protocol/limits.js';
import {
  type Certified,
  DESCRIBED_PLACES,
  type Grown,
  type Lacking,
  type Linked,
  PAGE_VERTICES,
  type Place,
  type WireMessage,
} from './messages.js';
import { type CertifiedVertex, type DagView, hashed } from './state/dag.js';
import { HAS_BODY, LACKS, NEEDS_NOTHING, Neglect } from './state/neglect.js';
import type { Sequencer } from './state/sequencer.js';
import { placesOf } from './support/commit-rule.js';
import { isCertified } from './support/statements.js';

type Given = OrderingNeeds<'committee' | 'me' | 'others' | 'log' | 'pool' | 'accounts' | 'timing'>;
type In =
  | Heard<WireMessage, 'certificate' | 'fetch-vertices' | 'vertices'>
  | Certified
  | Lacking
  | Linked
  | Advanced
  | Connected;
type Fetch = OfType<WireMessage, 'fetch-vertices'>;
type Entry = OfType<WireMessage, 'vertices'>['vertices'][number];

/** For how many timeouts a peer that had to fetch an author's vertex is sent that author's next ones unasked. */
const TIMEOUTS_OF_RELAYING = 4;
/** A server that is further behind than this has more use for the log. */
const ROUNDS_PER_FETCH = 32;

/**
 * Adds certified vertices to the DAG, parents first. What is missing it fetches from the peer that has shown
 * to hold it, so nothing waits here, and a peer that does not answer holds up only its own vertex.
 */
export function synchronizer(
  { committee, me, others, log, pool, accounts, timing }: Given,
  dag: DagView<'add' | 'remove'>,
  sequencer: Sequencer,
): Behaviour<In, Send<WireMessage> | Grown> {
  const placeAt = (firstRound: number, i: number): Place => ({
    author: i % committee.size,
    round: firstRound + Math.floor(i / committee.size),
  });
  const heldAt = ({ firstRound, held }: Fetch, { author, round }: Place): number =>
    round < firstRound ? NEEDS_NOTHING : (held[(round - firstRound) * committee.size + author] ?? LACKS);

  return {
    name: 'bullshark-synchronizer',
    capacityPerSender: 64,
    start(self) {
      const neglect = new Neglect(self, committee, TIMEOUTS_OF_RELAYING * timing.timeoutMs);
      /** The end of the log at the last look, if something was due then. */
      let stalledIndex: number | undefined;

      function fetch(to: readonly number[], wantedRound = Infinity, isMutual = false): void {
        const { floors, anchor } = sequencer.cursor;
        const topRound = Math.max(dag.topRound, anchor.round) + 1;
        const firstRound = Math.max(
          Math.min(anchor.round, Math.min(...floors) + 1),
          topRound + 1 - Math.floor(DESCRIBED_PLACES / committee.size),
        );
        const held = Buffer.alloc((topRound + 1 - firstRound) * committee.size);
        for (const i of held.keys()) {
          const place = placeAt(firstRound, i);
          held[i] = !sequencer.isMissing(place) ? NEEDS_NOTHING : dag.bodyAt(place) ? HAS_BODY : LACKS;
        }
        const lastRound = Math.min(wantedRound, topRound + ROUNDS_PER_FETCH);
        self.emit({
          type: 'send',
          to,
          message: { type: 'fetch-vertices', firstRound, lastRound, held, isMutual },
        });
      }

      /** Whether it changed the DAG. */
      function take(from: number, { certificate, body }: Entry): boolean {
        if (!sequencer.isMissing(certificate)) return false;
        const vertex = body ? hashed({ ...certificate, ...body }) : dag.bodyAt(certificate);
        if (!vertex) return false;
        const isMatch = vertex.digest.equals(certificate.digest);
        if (isMatch && !sequencer.isGrounded(vertex)) return false;
        const isGenuine = (): boolean => (isMatch || !body) && isCertified(committee, certificate);
        if (from !== me && !accounts.passes(from, 'ordering-bad-certificate', isGenuine)) return false;
        // Its author showed this server another vertex than it showed a quorum.
        if (!isMatch) dag.remove(vertex);
        else dag.add(vertex, certificate);
        self.emit({ type: 'grown', from: me });
        return true;
      }

      /** Sends a page of these vertices, without what the peer holds of them. Returns those that it sent. */
      function send(
        peer: number,
        all: CertifiedVertex[],
        heldOf: (vertex: Place) => number,
      ): CertifiedVertex[] {
        const due = all.filter((vertex) => heldOf(vertex) < NEEDS_NOTHING);
        const vertices: Entry[] = [];
        let bytes = 0;
        for (const vertex of due.slice(0, PAGE_VERTICES)) {
          if (bytes >= LIMITS.proposalBytes) break;
          const { certificate, links, payloads } = vertex;
          const body = heldOf(vertex) === LACKS ? { links, payloads } : null;
          vertices.push({ certificate, body });
          if (body) bytes += totalBytes(payloads);
        }
        const hasMore = vertices.length < due.length;
        if (due.length > 0)
          self.emit({ type: 'send', to: [peer], message: { type: 'vertices', vertices, hasMore } });
        return due.slice(0, vertices.length);
      }

      /** After a leap of the log, the DAG lacks the rounds that the next ones build on. */
      function isDue(): boolean {
        const { round } = sequencer.cursor.anchor;
        const hasLeapt = round > 0 && dag.topRound <= round;
        return hasLeapt || pool.size > 0 || !!sequencer.outlook.slot || sequencer.hasUnordered();
      }

      self.every(timing.resendMs, () => {
        const before = stalledIndex;
        stalledIndex = isDue() ? log.last : undefined;
        if (before !== undefined && before === stalledIndex) fetch(others, Infinity, true);
      });
      return {
        certified: ({ certificate }) => void take(me, { certificate, body: null }),
        certificate({ from, view, author, round, digest, signatures }) {
          const certificate = { view, author, round, digest, signatures };
          take(from, { certificate, body: null });
          if (sequencer.isMissing(certificate)) fetch([from], round);
        },
        lacking: ({ from, round }) => fetch([from], round),
        linked({ links }) {
          const vertices = placesOf(links).flatMap(
            (place) => (!sequencer.isSpent(place) && dag.at(place)) || [],
          );
          vertices.sort((a, b) => a.round - b.round);
          for (const peer of others) {
            const expected = neglect.expectedAt(peer);
            send(peer, vertices, ({ author }) => expected[author]);
          }
        },
        'fetch-vertices'(request) {
          const { from, firstRound, lastRound, held, isMutual } = request;
          const wanted = dag.all().filter(({ round }) => round <= lastRound);
          for (const sent of send(from, wanted, (place) => heldAt(request, place)))
            if (sent.author !== me) neglect.note(from, sent.author, heldAt(request, sent));
          const isNews = (has: number, i: number): boolean =>
            has === NEEDS_NOTHING && sequencer.isMissing(placeAt(firstRound, i));
          if (isMutual && held.some(isNews)) fetch([from]);
        },
        vertices({ from, vertices, hasMore }) {
          const taken = vertices.filter((entry) => take(from, entry));
          if (taken.length === 0) return;
          if (hasMore || vertices.some(({ certificate }) => sequencer.isMissing(certificate))) fetch([from]);
        },
        advanced() {
          // A server on a new disk now looks rebuilt, so the next may be wiped. Slots cannot stand in for a lost DAG.
          if (dag.topRound === 0) fetch(others);
        },
        connected: ({ from }) => fetch([from]),
      };
    },
  };
}
