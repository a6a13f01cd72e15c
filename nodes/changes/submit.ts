import { askHandovers } from '../../actors/changes/follower.js';
import { systemEnvironment } from '../../actors/runtime/environment.js';
import type { OfType } from '../../actors/runtime/actor.js';
import { Chain } from '../../protocol/chain.js';
import { changeFormat } from '../../protocol/change.js';
import { type ChangeMessage, changeWire } from '../../protocol/change-wire.js';
import { Committee, type Cosignatures } from '../../protocol/committee.js';
import { type Crypto, SEED_BYTES } from '../../protocol/crypto.js';
import { ChopChopError } from '../../protocol/errors.js';
import { withOnly } from '../../protocol/lineage.js';
import { committeeOf, type Membership, serverIndexOf, type ServerMember } from '../../protocol/membership.js';
import { type Logger, noLogger } from '../../protocol/observability.js';
import { formatAddress } from '../../transport/addresses.js';
import { splitLinks } from '../../transport/epoch-links.js';
import { socketTransport } from '../../transport/socket-transport.js';
import type { NodeOptions } from '../node.js';
import { badInput } from '../text.js';
import { STATUS_HINT } from '../vigil.js';
import { gatherApprovals, localProposal } from './approval.js';
import { followOn } from './following-links.js';
import { hasTakenPlace, parseProposal, type Proposal } from './proposal.js';
import type { Outreach } from './scout.js';

const TICK_MS = 100;
const ASK_EVERY_TICKS = 5;
/** How long the servers get to answer: all of them, and a quorum. */
const [GRACE_MS, PATIENCE_MS] = [500, 5000];
const REMIND_EVERY_MS = 10_000;

/** What `submitChange` takes. */
export interface SubmitOptions extends Pick<NodeOptions, 'membership' | 'transport' | 'log'> {
  /** The texts that `proposeChange` and `approveChange` gave. */
  readonly change: string;
  readonly approvals: readonly string[];
  /** Gives up. The error's `outcome` says whether the change was never sent, or may still take place. */
  readonly signal?: AbortSignal;
}

type Situations = (server: ServerMember) => OfType<ChangeMessage, 'situation'> | undefined;

const listed = (servers: readonly ServerMember[]): string =>
  servers.map(({ address }) => formatAddress(address)).join(', ');

/** Once the change is ordered there is no way back, so both sides of it must be able to do their part. */
function obstacleTo({ membership, next }: Proposal, situationOf: Situations): string | undefined {
  const now = committeeOf(membership);
  const { quorum } = new Committee(now.clusterId, next.servers, now.crypto);
  const silent = next.servers.filter((server) => !situationOf(server));
  if (next.servers.length - silent.length < quorum) {
    const isStaying = ({ signingKey }: ServerMember): boolean => serverIndexOf(membership, signingKey) >= 0;
    const isTaken = ({ address }: ServerMember): boolean =>
      membership.servers.some((server) => formatAddress(server.address) === formatAddress(address));
    const remedy = [
      silent.some(isStaying) && 'Start those that stay.',
      !silent.every(isTaken) && 'Start each newcomer with `chopchop server DIR --change FILE`.',
      silent.some((server) => isTaken(server) && !isStaying(server)) &&
        'A new key at an old address can answer only after the change.',
    ]
      .filter(Boolean)
      .join(' ');
    return `It takes a quorum of the next servers, ${quorum} of ${next.servers.length}, and these do not answer: ${listed(silent)}. ${remedy}`;
  }
  const unfit = membership.servers.filter((server) => {
    const situation = situationOf(server);
    return !situation?.isServing || situation.epoch !== now.epoch.number;
  });
  if (now.size - unfit.length >= now.quorum) return undefined;
  return `It takes a quorum of the current servers, ${now.quorum} of ${now.size}, to certify their state, and these are down, diverged, or still fetching the state or the log: ${listed(unfit)}. ${STATUS_HINT}`;
}

/** Resolves with the membership after the change, which may have taken place already. */
export async function submitProposal(
  proposal: Proposal,
  approvals: Cosignatures,
  { transport, clock, randomBytes, crypto }: Outreach & { readonly crypto?: Crypto },
  { log = noLogger, signal }: { readonly log?: Pick<Logger, 'warn'>; readonly signal?: AbortSignal },
): Promise<Membership> {
  const { membership, next } = proposal;
  const chain = new Chain(membership, (later) => committeeOf(later, crypto));
  const [{ epoch }, visited] = [chain, withOnly(membership, [...membership.servers, ...next.servers])];
  const links = splitLinks(
    await transport.links(randomBytes(SEED_BYTES), { membership: visited }),
    epoch,
  ).across;
  const situations = new Map<number, OfType<ChangeMessage, 'situation'>>();
  const situationOf: Situations = ({ signingKey }) => situations.get(serverIndexOf(visited, signingKey));
  const tell = (to: Iterable<number>, message: ChangeMessage): void => {
    const bytes = changeWire.encode(message);
    for (const server of to) links.send(server, bytes);
  };
  const askSituation = { type: 'askSituation', ordering: next.ordering, app: next.app } as const;
  followOn(links, chain);
  links.connected$.subscribe((server) => tell([server], askSituation));
  links.received$.subscribe(({ from, bytes }) => {
    const message = changeWire.decode(bytes);
    if (message?.type === 'situation') situations.set(from, message);
  });

  /** Keeps asking until the condition holds, the epoch has ended, the signal aborts or the time is up. */
  async function askUntil(ask: () => void, holds: () => boolean, limitMs: number): Promise<void> {
    const endMs = clock.now() + limitMs;
    for (let tick = 0; !holds() && chain.epoch === epoch && !signal?.aborted && clock.now() < endMs; tick++) {
      if (tick % ASK_EVERY_TICKS === 0) {
        tell(visited.servers.keys(), askHandovers(chain));
        ask();
      }
      await new Promise<void>((resolve) => clock.after(TICK_MS, resolve));
    }
  }

  function checkNotAborted(outcome: 'not-sent' | 'unknown', message: string): void {
    if (signal?.aborted && chain.epoch === epoch)
      throw new ChopChopError('ABORTED', message, { outcome, cause: signal.reason });
  }

  try {
    const askAll = (): void => tell(visited.servers.keys(), askSituation);
    await askUntil(askAll, () => !obstacleTo(proposal, situationOf), PATIENCE_MS);
    await askUntil(askAll, () => situations.size === visited.servers.length, GRACE_MS);
    checkNotAborted('not-sent', 'Gave up before the change was sent.');
    if (chain.epoch === epoch) {
      const obstacle = obstacleTo(proposal, situationOf);
      if (obstacle)
        throw new ChopChopError('UNAVAILABLE', `The change was not sent. ${obstacle}`, {
          outcome: 'not-sent',
        });
      const lacking = next.servers.filter((server) => situationOf(server)?.canRun === false);
      if (lacking.length > 0)
        log.warn(
          {},
          `These lack the next application or backend, and will stop at the change until they are started with it: ${listed(lacking)}.`,
        );
    }
    const change = { type: 'change', epoch, payload: changeFormat.encode({ next, approvals }) } as const;
    while (chain.epoch === epoch) {
      await askUntil(
        () => tell(membership.servers.keys(), change),
        () => false,
        REMIND_EVERY_MS,
      );
      checkNotAborted(
        'unknown',
        'Gave up after the change was sent, so it may still take place. Submit it again to see.',
      );
      if (chain.epoch === epoch)
        log.warn({}, `Still waiting for a quorum to certify the handover. ${STATUS_HINT}`);
    }
  } finally {
    await links.close();
  }
  if (hasTakenPlace(proposal, chain.membership)) return chain.membership;
  throw badInput(
    `Another change has ended epoch ${epoch}, so this one's approvals are void. Update the cluster file with \`chopchop change update\`, and propose anew.`,
  );
}

/**
 * Has an approved change ordered, and resolves with the new membership once its handover is certified. It is
 * refused unless a quorum of the next servers answers.
 */
export async function submitChange(options: SubmitOptions): Promise<Membership> {
  const { membership, change, transport = socketTransport() } = options;
  const proposal = localProposal(parseProposal(change, 'The change'), membership);
  const approvals = gatherApprovals(
    proposal,
    options.approvals.map((text, i) => ({ text, source: `Approval ${i}` })),
  );
  return submitProposal(proposal, approvals, { ...systemEnvironment(), transport }, options);
}
