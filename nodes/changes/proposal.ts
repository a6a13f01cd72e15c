import { z } from 'zod';
import type { OrderingBackend } from '../../actors/ordering/port.js';
import type { Application } from '../../actors/server/support/application.js';
import { hash, hex } from '../../protocol/bytes.js';
import { changeFormat, NAME_BYTES } from '../../protocol/change.js';
import { type Crypto, SIGNATURE_BYTES } from '../../protocol/crypto.js';
import { LIMITS } from '../../protocol/limits.js';
import { allTerms } from '../../protocol/lineage.js';
import {
  committeeOf,
  epochNumberOf,
  epochOf,
  type Membership,
  serverIndexOf,
  type ServerMember,
  type Terms,
  termsDigest,
} from '../../protocol/membership.js';
import { approvalStatement } from '../../protocol/statements.js';
import { nameWithoutVersion, versionedName, versionOf, versionUnder } from '../applications.js';
import {
  clusterJson,
  clusterShape,
  FEWEST_SERVERS,
  termsJson,
  termsJsonShape,
  toJsonText,
  versionShape,
} from '../cluster-file.js';
import { checkMembers, checkMembership } from '../membership-check.js';
import { badInput, parseJson } from '../text.js';

/** A cluster as it is, and the terms that are to follow. */
export interface Proposal {
  readonly membership: Membership;
  readonly next: Terms;
}

/** What a change does. Whatever is left out stays as it is. */
export interface ChangeOptions {
  /** Indexes in `membership.servers`. The others keep their order. */
  readonly removeServers?: readonly number[];
  /** They follow those that stay. */
  readonly addServers?: readonly ServerMember[];
  /** The application's next version. Only its `version` is read, which must be new to this cluster. */
  readonly application?: Pick<Application, 'version'>;
  readonly ordering?: Pick<OrderingBackend, 'name'>;
}

const proposalShape = z.strictObject({ version: versionShape, next: termsJsonShape, cluster: clusterShape });

/** What an operator signs. */
export function statementOf({ membership, next }: Proposal): Buffer {
  return approvalStatement(epochOf(membership).id, termsDigest(next));
}

/** For operators to compare. It covers the cluster, its epoch and the terms. */
export function changeIdOf(proposal: Proposal): string {
  return hex(hash(statementOf(proposal)).subarray(0, 16));
}

/** Whether it was this change that ended its epoch, which has ended in `later`. */
export function hasTakenPlace({ membership, next }: Proposal, later: Membership): boolean {
  return termsDigest(allTerms(later)[epochNumberOf(membership) + 1]).equals(termsDigest(next));
}

function checkServers({ membership, next }: Proposal, refuse: (why: string) => never): void {
  const places = next.servers.map(({ signingKey }) => serverIndexOf(membership, signingKey));
  const staying = places.filter((place) => place >= 0);
  if (staying.some((place, i) => place !== places[i] || place <= (staying[i - 1] ?? -1)))
    refuse(
      'servers that stay must keep their order, and added ones must follow them. Is an added one a member already?',
    );
  if (staying.some((place, i) => !membership.servers[place].multiKey.equals(next.servers[i].multiKey)))
    refuse('a server that stays has another key. To rotate a key, remove the server and add it anew.');
  const hasSameServers = staying.length === places.length && staying.length === membership.servers.length;
  if (hasSameServers && next.app === membership.app && next.ordering === membership.ordering)
    refuse(
      'it changes nothing. Name a server to add or remove, another version of the application, or another backend.',
    );
}

/** Servers check no more than the approvals, so every operator checks all of this. */
function checkProposal(proposal: Proposal, source: string, crypto?: Crypto): Proposal {
  const { membership, next } = proposal;
  const refuse = (why: string): never => {
    throw badInput(`${source}: ${why}`);
  };
  if (epochNumberOf(membership) >= LIMITS.changes)
    refuse(`a cluster can change ${LIMITS.changes} times, and this one has.`);
  if (next.servers.length < FEWEST_SERVERS)
    refuse(
      `it leaves ${next.servers.length} servers, and it takes ${FEWEST_SERVERS} to outlast a faulty one. Add more in the same change.`,
    );
  // They are shown on a terminal.
  if ([next.app, next.ordering].some((name) => Buffer.byteLength(name) > NAME_BYTES || /\p{C}/u.test(name)))
    refuse(
      `the names of the application and the backend must be printable, and at most ${NAME_BYTES} bytes.`,
    );
  checkServers(proposal, refuse);
  const version = versionUnder(next);
  if (next.app !== membership.app && allTerms(membership).some((terms) => versionUnder(terms) === version))
    refuse(
      `this cluster has had version ${version} of its application already. Give the next one a new \`version\`.`,
    );
  const approval = { server: LIMITS.servers - 1, signature: Buffer.alloc(SIGNATURE_BYTES) };
  const approvals = Array.from({ length: committeeOf(membership).quorum }, () => approval);
  if (
    next.servers.length > LIMITS.servers ||
    changeFormat.encode({ next, approvals }).length > LIMITS.orderedPayloadBytes
  )
    refuse(
      `with its approvals it is over ${LIMITS.orderedPayloadBytes} bytes, which holds about 160 servers.`,
    );
  checkMembers({ ...membership, ...next }, source, crypto);
  return proposal;
}

/** `app` is what the cluster file is to call the application, if not what it does now. */
export function makeProposal(
  membership: Membership,
  {
    removeServers = [],
    addServers = [],
    application,
    ordering,
    app = nameWithoutVersion(membership.app),
  }: ChangeOptions & { app?: string },
  crypto?: Crypto,
): Proposal {
  const unknown = removeServers.find((index) => !membership.servers[index]);
  if (unknown !== undefined)
    throw badInput(
      `There is no server ${unknown} to remove; they count from 0 to ${membership.servers.length - 1}.`,
    );
  if (application && versionOf(application) === versionUnder(membership))
    throw badInput(
      `The cluster runs version ${versionOf(application)} of its application already. Give the next one a new \`version\`.`,
    );
  const next = {
    servers: [...membership.servers.filter((_, index) => !removeServers.includes(index)), ...addServers],
    ordering: ordering?.name ?? membership.ordering,
    app: application ? versionedName(app, { version: versionOf(application) }) : membership.app,
  };
  return checkProposal({ membership, next }, 'The change', crypto);
}

export function proposalText({ membership, next }: Proposal): string {
  return toJsonText({ next: termsJson(next), cluster: clusterJson(membership) });
}

export function parseProposal(text: string, source: string, crypto?: Crypto): Proposal {
  const { cluster, next } = parseJson(text, proposalShape, source);
  return checkProposal({ membership: checkMembership(cluster, source, crypto), next }, source, crypto);
}

/** The text of a change, for the operators to approve. It needs no network. */
export function proposeChange(membership: Membership, options: ChangeOptions): string {
  return proposalText(makeProposal(membership, options));
}
