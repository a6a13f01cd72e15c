import type { OrderingNeeds } from '../actors/ordering/context.js';
import type { Advanced, Connected, Entered, Heard, Requested, Send } from '../actors/ordering/messages.js';
import { payloadsOf } from '../actors/ordering/state/request-pool.js';
import type { Behaviour, OfType, Timer } from '../actors/runtime/actor.js';
import type { Certified, Grown, Linked, Vote, WireMessage } from './messages.js';
import { type DagView, hashed, type Hashed } from './state/dag.js';
import type { Sequencer } from './state/sequencer.js';
import type { Rules } from './state/voting-rules.js';
import { anchorOf, DEPTH_ROUNDS, historyOf, placesOf } from './support/commit-rule.js';
import { anchorPatienceMs, fullRound, linksFor } from './support/rounds.js';
import { voteStatement } from './support/statements.js';

type Given = OrderingNeeds<
  'committee' | 'me' | 'others' | 'signer' | 'store' | 'views' | 'accounts' | 'timing' | 'selectRequests'
>;
type In = Heard<WireMessage, 'vertex-vote'> | Requested | Grown | Advanced | Entered | Connected;
type Out = Send<WireMessage> | Certified | Linked;

/** With nothing to order, a server joins its peers' rounds only this far past the log, so empty vertices cannot keep it busy. */
const COURTESY_ROUNDS = 5;
/** A faulty author can carry a request in one vertex after another, and have each dropped. A correct one's is in a slot sooner. */
const ROUNDS_OF_TRUST = 2 * DEPTH_ROUNDS;

/** This server's own vertex, while it gathers votes. */
interface Ballot {
  readonly vote: Vote;
  readonly message: OfType<WireMessage, 'vertex'>;
  readonly sinceMs: number;
  /** This server's own joins them once the vertex is durable. */
  readonly signatures: Map<number, Buffer>;
}

/** Narwhal's rounds: makes this server's vertices, one at a time, and gathers the votes for each into a certificate. */
export function proposer(
  context: Given,
  rules: Rules<'vote'>,
  dag: DagView<'keep'>,
  sequencer: Sequencer,
): Behaviour<In, Out> {
  const { committee, me, others, signer, store, views, accounts, timing, selectRequests } = context;
  return {
    name: 'bullshark-proposer',
    start(self) {
      let ballot: Ballot | undefined;
      /** How long the last vertex took to get its votes: a quorum's round trip, which no faulty server sets. */
      let ballotMs = 0;
      let wait: { readonly round: number; readonly timer: Timer; isOver: boolean } | undefined;
      /** For each payload in the history of the last vertex, the round since which it has been in all of them. */
      let carriedSince = new Map<string, number>();

      const isOverdue = ({ sinceMs }: Ballot): boolean => self.now() - sinceMs >= timing.resendMs;

      function offer(vertex: Hashed): void {
        const { round, links, payloads, digest } = vertex;
        const vote = { view: views.view, author: me, round, digest };
        const signature = signer.sign(voteStatement(committee, vote));
        if (!rules.vote({ ...vote, signature })) return;
        dag.keep(vertex);
        self.emit({ type: 'linked', links });
        const message = { type: 'vertex', view: vote.view, round, links, payloads, signature } as const;
        const opened: Ballot = (ballot = { vote, message, sinceMs: self.now(), signatures: new Map() });
        self.when(store.flush(), () => {
          self.emit({ type: 'send', to: others, message });
          count(opened, me, signature);
        });
      }

      function count({ vote, signatures, sinceMs }: Ballot, voter: number, signature: Buffer): void {
        if (signatures.size === committee.quorum || signatures.set(voter, signature).size < committee.quorum)
          return;
        ballotMs = self.now() - sinceMs;
        const certificate = {
          ...vote,
          signatures: Array.from(signatures, ([server, signature]) => ({ server, signature })),
        };
        self.emit({ type: 'send', to: others, message: { type: 'certificate', ...certificate } });
        self.emit({ type: 'certified', certificate });
      }

      function hear({ from, view, digest, signature }: Heard<WireMessage, 'vertex-vote'>): void {
        if (!ballot || ballot.signatures.size === committee.quorum) return;
        const { vote } = ballot;
        if (view !== vote.view || !digest.equals(vote.digest)) return;
        const isGenuine = (): boolean =>
          committee.isSignedBy(from, voteStatement(committee, vote), signature);
        if (accounts.passes(from, 'ordering-bad-vote', isGenuine)) count(ballot, from, signature);
      }

      /** The last vertex goes on after a restart, a lost disk or a change of view, since its round can have no other. */
      function resume(): void {
        const place = { author: me, round: rules.lastRoundOf(me) };
        const vertex = sequencer.isMissing(place) && dag.bodyAt(place);
        if (!vertex || ballot?.vote.view !== views.view) ballot = undefined;
        if (vertex && !ballot && sequencer.isGrounded(vertex)) offer(vertex);
      }

      function isWanted(round: number): boolean {
        const [{ slot }, pastLog] = [sequencer.outlook, round - sequencer.cursor.anchor.round];
        // The DAG must not outrun the slots.
        if (slot && pastLog > DEPTH_ROUNDS) return false;
        const isJoined = dag.topRound >= round || others.some((peer) => rules.lastRoundOf(peer) >= round);
        if (isJoined && pastLog <= COURTESY_ROUNDS) return true;
        return sequencer.hasUnordered() || selectRequests(new Set(slot?.keys())).length > 0;
      }

      function hasWaitedFor(round: number): boolean {
        if (wait?.round === round) return wait.isOver;
        wait?.timer.cancel();
        const patienceMs = anchorPatienceMs(context, dag, sequencer.outlook.cursor, round, ballotMs);
        const timer = self.after(patienceMs, () => {
          wait!.isOver = true;
          step();
        });
        wait = { round, timer, isOver: false };
        return false;
      }

      /** The payloads that a vertex leaves to its history: those of this server, and for a while those of its peers. */
      function carriedBy(links: readonly number[], round: number): string[] {
        const history = historyOf(dag, sequencer.cursor, placesOf(links));
        carriedSince = new Map(
          history.flatMap(({ keys }) => keys.map((key) => [key, carriedSince.get(key) ?? round])),
        );
        const isTrusted = (key: string): boolean => round - carriedSince.get(key)! < ROUNDS_OF_TRUST;
        return history.flatMap(({ author, keys }) => (author === me ? keys : keys.filter(isTrusted)));
      }

      /** With the requests that its history lacks. So those of a vertex that was dropped are proposed again. */
      function propose(round: number): void {
        const links = linksFor(committee, dag, round);
        const carried = carriedBy(links, round);
        const requests = selectRequests(new Set([...carried, ...(sequencer.outlook.slot?.keys() ?? [])]));
        offer(hashed({ author: me, round, links, payloads: payloadsOf(requests) }));
      }

      function step(): void {
        if (views.recovering) return;
        resume();
        if (ballot && !isOverdue(ballot)) return;
        const full = fullRound(committee, dag, sequencer.cursor);
        const last = rules.lastRoundOf(me);
        if (full === undefined || full < last) return;
        const { cursor } = sequencer.outlook;
        const anchor = full % 2 === 0 && full > cursor.anchor.round && anchorOf(committee, cursor, full);
        const isAwaited = anchor && !dag.at(anchor);
        const round = isAwaited && anchor.author === me && last < full ? full : full + 1;
        if (isWanted(round) && (!isAwaited || round === full || hasWaitedFor(full))) propose(round);
      }

      function resend(peers: readonly number[]): void {
        if (!ballot?.signatures.has(me)) return;
        const { signatures, message } = ballot;
        self.emit({ type: 'send', to: peers.filter((peer) => !signatures.has(peer)), message });
      }

      step();
      self.every(timing.resendMs, () => {
        step();
        if (ballot && isOverdue(ballot)) resend(others);
      });
      return {
        'vertex-vote': hear,
        requested: step,
        grown: step,
        advanced: step,
        entered: step,
        connected: ({ from }) => resend([from]),
      };
    },
  };
}
