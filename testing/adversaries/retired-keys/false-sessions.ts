/** Takes the forgeries to clients, as a broker, and to brokers, as a client. */
import type { HandoverPage } from '../../../protocol/chain.js';
import { isWellFormed, packEntry } from '../../../protocol/entry.js';
import { type Address, epochNumberOf } from '../../../protocol/membership.js';
import { introductionStatement, submissionStatement } from '../../../protocol/statements.js';
import { type Reply, replyFormat, type Request, requestFormat } from '../../../protocol/wire.js';
import type { Leak } from '../../adversary.js';
import { FORGED, type Forger, HUGE_HEIGHT } from './forger.js';

/** Every simulation's first client has it. */
const STOLEN_ID = 0;

function forgedReplies(forger: Forger, request: Request, turn: number): Reply[] {
  if ('signUp' in request)
    return [{ type: 'assigned', assignment: forger.assignment(STOLEN_ID, request.signUp) }];
  if (!('entry' in request) || !request.introduction || !isWellFormed(request.entry)) return [];
  const { id } = request.introduction.assignment;
  const heights = [request.sequence + 1, (request.legitimacy?.height ?? 0) + 1000, HUGE_HEIGHT];
  return [
    forger.completion(id, request, heights[turn % heights.length]),
    forger.inclusion(id, request.entry),
  ];
}

/** Answers each request with what each epoch's servers would have signed, and with handovers of its own. */
export async function falseBroker(
  leak: Leak,
  address: Address,
  forgers: readonly Forger[],
  forks: readonly HandoverPage[],
): Promise<void> {
  const gateway = await leak.transportOf(address.host).gateway(address, leak);
  let turn = 0;
  gateway.received$.subscribe((packets) => {
    for (const { session, bytes } of packets) {
      const request = requestFormat.decode(bytes);
      if (!request) continue;
      const replies =
        request.type === 'askHandovers'
          ? []
          : forgers.flatMap((forger) => forgedReplies(forger, request, turn));
      turn++;
      for (const reply of [...replies, ...forks.map((fork) => ({ type: 'handovers' as const, ...fork }))])
        gateway.send(session, replyFormat.encode(reply));
    }
  });
}

/** Broadcasts under another client's id, with a number that would use up those of all in its batch. */
export function falseClient(leak: Leak, broker: Address, forger: Forger): void {
  const [signer, { clusterId }] = [leak.crypto.signer(leak.seeds[0]), forger.committee];
  const [entry, sequence] = [packEntry(true, [FORGED]), HUGE_HEIGHT];
  const link = leak.transportOf('usurper').dial(broker, leak);
  link.events$.subscribe((event) => {
    if (event.type !== 'opened') return;
    const request = {
      type: 'submit',
      entry,
      sequence,
      signature: signer.sign(submissionStatement(clusterId, STOLEN_ID, sequence, entry)),
      introduction: {
        assignment: forger.assignment(STOLEN_ID, signer),
        signature: signer.sign(introductionStatement(clusterId, STOLEN_ID, event.binding)),
      },
      legitimacy: forger.legitimacy(HUGE_HEIGHT),
      wantsOutcome: true,
    } as const;
    for (const epoch of new Set([forger.epoch.number, epochNumberOf(leak.membership)]))
      link.send(requestFormat.encode({ ...request, epoch }));
  });
}
