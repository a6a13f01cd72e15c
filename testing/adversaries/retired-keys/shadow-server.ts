import { hash } from '../../../protocol/bytes.js';
import type { HandoverPage } from '../../../protocol/chain.js';
import { type ChangeMessage, changeWire } from '../../../protocol/change-wire.js';
import { Committee } from '../../../protocol/committee.js';
import { withOnly } from '../../../protocol/lineage.js';
import { epochNumberOf, lineageOf } from '../../../protocol/membership.js';
import { peerFormat, type PeerMessage } from '../../../protocol/wire.js';
import { splitLinks } from '../../../transport/epoch-links.js';
import type { Leak } from '../../adversary.js';
import { hasKnownMessages, stopOf, wireOf } from '../../ordering/dialects.js';
import { FORGED, type Forger, HUGE_HEIGHT, retiredMember } from './forger.js';

const NO_BITS = Buffer.of();

/** All shadows say the same, so a reader that counts them finds f+1. */
function answerReader(question: PeerMessage | undefined): PeerMessage | undefined {
  if (question?.type === 'askAnswer')
    return { type: 'answer', id: question.id, height: question.height, failed: false, answer: FORGED };
  if (question?.type === 'askLogDigests')
    return { type: 'logDigests', height: question.height, oldestHeight: HUGE_HEIGHT, digests: [] };
  return undefined;
}

function answerVisitor(
  { membership }: Leak,
  forks: readonly HandoverPage[],
  question: ChangeMessage | undefined,
  turn: number,
): ChangeMessage | undefined {
  switch (question?.type) {
    case 'askHandovers':
      // A visitor who is up to date would see through a fork, and stop listening.
      return {
        type: 'handovers',
        epoch: question.epoch,
        handovers: question.epoch < epochNumberOf(membership) ? forks[question.epoch].handovers : [],
      };
    case 'askSituation': {
      const { index, checkpoint } = lineageOf(membership).handovers.at(-1)!;
      const checkpoints = [
        { index, digest: checkpoint },
        { index: HUGE_HEIGHT, digest: hash(FORGED) },
      ];
      return {
        type: 'situation',
        epoch: epochNumberOf(membership),
        checkpoints,
        isServing: true,
        isComplete: true,
        canRun: true,
      };
    }
    case 'askPiece':
      return { type: 'piece', digest: question.digest, bytes: FORGED };
    case 'askPast': {
      const entries = turn % 2 === 0 ? [] : [{ skipped: NO_BITS, outcome: null, bytes: FORGED }];
      return { type: 'past', height: question.height, before: hash(FORGED), entries };
    }
    default:
      return undefined;
  }
}

/** Listens under a retired key and lies to whoever calls. It also calls on the current servers, as if of each epoch. */
export async function shadowServer(
  leak: Leak,
  seed: Buffer,
  forgers: readonly Forger[],
  forks: readonly HandoverPage[],
): Promise<void> {
  const [{ membership, crypto }, self] = [leak, retiredMember(leak, seed)];
  const epoch = epochNumberOf(membership);
  const links = await leak
    .transportOf(self.address.host)
    .links(seed, { membership: withOnly(membership, [...membership.servers, self]) });
  const { across } = splitLinks(links, epoch);
  // The last is that in which the forks end.
  const views = Array.from({ length: epoch + 2 }, (_, number) => splitLinks(links, number).within);
  for (const view of views) {
    view.received$.subscribe(({ from, bytes }) => {
      const answer = answerReader(peerFormat.decode(bytes));
      if (answer) view.send(from, peerFormat.encode(answer));
    });
  }
  let turn = 0;
  across.received$.subscribe(({ from, bytes }) => {
    const answer = answerVisitor(leak, forks, changeWire.decode(bytes), turn++);
    if (answer) across.send(from, changeWire.encode(answer));
  });

  const frames = forgers.map((forger) => {
    const { id, number } = forger.epoch;
    const within: PeerMessage[] = [{ type: 'order', witness: forger.witness() }];
    if (hasKnownMessages(membership.ordering)) {
      const vote = stopOf(new Committee(id, forger.committee.servers, crypto), crypto.signer(seed), 0);
      within.push({ type: 'ordering', bytes: wireOf(membership.ordering).encode(vote) });
    }
    const crossing: ChangeMessage[] = [
      { type: 'change', epoch, payload: forger.change() },
      { type: 'handovers', ...forks[number] },
    ];
    return {
      number,
      within: within.map((one) => peerFormat.encode(one)),
      crossing: crossing.map((one) => changeWire.encode(one)),
    };
  });
  links.connected$.subscribe((server) => {
    if (server < 0) return;
    for (const { number, within, crossing } of frames) {
      for (const view of new Set([views[number], views[epoch]]))
        for (const bytes of within) view.send(server, bytes);
      for (const bytes of crossing) across.send(server, bytes);
    }
  });
}
