import type { OrderingNeeds } from '../actors/ordering/context.js';
import type { Advanced, Connected, Entered, Heard, Requested, Send } from '../actors/ordering/messages.js';
import { payloadsOf } from '../actors/ordering/state/request-pool.js';
import type { Payloads } from '../actors/ordering/support/payloads.js';
import type { Behaviour, OfType } from '../actors/runtime/actor.js';
import { ShardCollector } from '../protocol/committee.js';
import type { Certified, Fetched, Header, Qc, WireMessage } from './messages.js';
import type { Tree } from './state/block-tree.js';
import type { Rules } from './state/safety-rules.js';
import {
  committedCount,
  hashOf,
  headerOf,
  isHigher,
  roundOf,
  sealOf,
  sealStep,
  voteStatement,
} from './support/blocks.js';
import type { Answered, Proposed } from './voter.js';

type Given = OrderingNeeds<
  'committee' | 'me' | 'others' | 'views' | 'selectRequests' | 'accounts' | 'timing'
>;
type In =
  Heard<WireMessage, 'vote' | 'new-view'> | Answered | Requested | Advanced | Entered | Fetched | Connected;
type Out = Send<WireMessage> | Proposed | Certified;

/** Views that each certify a block or two commit nothing. With this many blocks waiting, a leader adds no more. */
const SEAL_FROM_BLOCKS = 8;

interface Ballot {
  readonly message: OfType<WireMessage, 'proposal' | 'seal'>;
  readonly header: Header;
  readonly hash: Buffer;
  readonly votes: ShardCollector;
  isOverdue: boolean;
}

/**
 * The leader: extends the highest certificate, one block at a time, while a request waits or a payload is
 * uncommitted. A proposal is unsigned and binds nobody, so it leaves before any flush.
 */
export function proposer(context: Given, rules: Rules<'observe'>, tree: Tree): Behaviour<In, Out> {
  const { committee, me, others, views, selectRequests, accounts, timing } = context;
  return {
    name: 'hotstuff-proposer',
    start(self) {
      const greetedViews = committee.indexes.map(() => 0);
      let ballot: Ballot | undefined;

      /** A quorum's highest certificate is as high as every lock. A leader that has voted had one already. */
      function isLeading(): boolean {
        const { view } = views;
        if (views.leader !== me || views.recovering) return false;
        return (
          rules.voted.view === view ||
          greetedViews.filter((greeted) => greeted >= view).length >= committee.quorum
        );
      }

      /** The block that this server proposed just before a restart: others may have voted for it too. */
      function unfinished(): Payloads | undefined {
        const { voted, highQc } = rules;
        return voted.view === views.view && isHigher(voted, roundOf(highQc))
          ? tree.get(voted)?.payloads
          : undefined;
      }

      function choose(view: number, justify: Qc): Pick<Ballot, 'message' | 'header'> | undefined {
        const { links } = tree.branchTo(justify);
        if (!links) return undefined;
        const headers = links.map((link) => link.header);
        const step = sealStep(justify?.header);
        const uncommitted = links.slice(committedCount(step > 0 ? [...headers, justify!.header] : headers));
        if (uncommitted.length >= SEAL_FROM_BLOCKS || (step > 0 && roundOf(justify).view === view)) {
          const header = sealOf(view, justify);
          return header && { message: { type: 'seal', view, justify }, header };
        }
        const resumed = unfinished();
        const payloads =
          resumed ?? payloadsOf(selectRequests(new Set(links.flatMap((link) => link.payloadKeys))));
        const isNeeded =
          resumed || payloads.length > 0 || uncommitted.some((link) => link.payloadKeys.length > 0);
        if (!isNeeded) return undefined;
        return {
          message: { type: 'proposal', view, justify, payloads },
          header: headerOf(view, justify, payloads),
        };
      }

      function propose(): void {
        if (ballot?.header.view !== views.view) ballot = undefined;
        const chosen = !ballot && isLeading() && choose(views.view, rules.highQc);
        if (!chosen) return;
        const { message, header } = chosen;
        self.emit({ type: 'send', to: others, message });
        self.emit({ type: 'proposed', proposal: { ...message, from: me } });
        const hash = hashOf(header);
        const votes = new ShardCollector(
          committee,
          voteStatement(committee, header, hash),
          committee.quorum,
          (server) => accounts.blame(server, 'ordering-bad-vote'),
        );
        ballot = { message, header, hash, votes, isOverdue: false };
      }

      function count({ from, hash, share }: Heard<WireMessage, 'vote'>): void {
        const certificate = ballot?.hash.equals(hash) && ballot.votes.add(from, share);
        if (!certificate) return;
        const qc = { header: ballot!.header, certificate };
        ballot = undefined;
        rules.observe(qc);
        propose();
        if (!ballot) self.emit({ type: 'send', to: others, message: { type: 'qc', qc } });
        self.emit({ type: 'certified', from: me });
      }

      function welcome({ from, view, qc }: Heard<WireMessage, 'new-view'>): void {
        if (views.leaderOf(view) !== me) return self.metrics.refuse('ordering-not-leader');
        if (view < views.view || !accounts.passes(from, 'ordering-bad-certificate', () => rules.observe(qc)))
          return;
        greetedViews[from] = view;
        self.emit({ type: 'certified', from: me });
        propose();
      }

      function resend(peers: readonly number[]): void {
        if (!ballot) return;
        const { votes, message } = ballot;
        self.emit({ type: 'send', to: peers.filter((peer) => !votes.has(peer)), message });
      }

      propose();
      self.every(timing.resendMs, () => {
        if (ballot?.isOverdue) resend(others);
        if (ballot) ballot.isOverdue = true;
      });
      return {
        vote: count,
        'new-view': welcome,
        answered: ({ message }) =>
          message.type === 'vote' ? count({ ...message, from: me }) : welcome({ ...message, from: me }),
        requested: propose,
        advanced: propose,
        entered: propose,
        fetched: propose,
        connected: ({ from }) => resend([from]),
      };
    },
  };
}
