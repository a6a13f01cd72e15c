/** From the membership of one epoch to that of another. */
import {
  epochNumberOf,
  epochOf,
  type Handover,
  lineageOf,
  type Membership,
  serverIndexOf,
  type ServerMember,
  type Terms,
} from './membership.js';

/** The terms of every epoch so far, as they were agreed. */
export function allTerms(membership: Membership): Terms[] {
  const { founding, handovers } = lineageOf(membership);
  return [founding, ...handovers.map(({ next }) => next)];
}

/** A server that is listed already keeps its address, which may be another here than where the terms were written. */
export function withTerms(membership: Membership, { servers, ordering, app }: Terms): Membership {
  const located = servers.map(({ address, signingKey, multiKey, possession }): ServerMember => {
    const { host, port } = membership.servers[serverIndexOf(membership, signingKey)]?.address ?? address;
    return { address: { host, port }, signingKey, multiKey, possession };
  });
  return { ...membership, servers: located, ordering, app };
}

/** After a handover that the caller has checked. */
export function membershipAfter(membership: Membership, handover: Handover): Membership {
  const { founding, handovers } = lineageOf(membership);
  return {
    ...withTerms(membership, handover.next),
    lineage: { founding, handovers: [...handovers, handover] },
  };
}

/** As it was in an epoch up to its own. */
export function membershipAt(membership: Membership, epoch: number): Membership {
  if (epoch === epochNumberOf(membership)) return membership;
  const { founding, handovers } = lineageOf(membership);
  const lineage = { founding, handovers: handovers.slice(0, epoch) };
  return { ...withTerms(membership, allTerms(membership)[epoch]), lineage };
}

/** Whether a cluster has been through this epoch, or is in it. */
export function hasEpoch(membership: Membership, { number, id }: { number: number; id: Buffer }): boolean {
  return number <= epochNumberOf(membership) && epochOf(membershipAt(membership, number)).id.equals(id);
}

/** `own` with the further handovers of a checked membership. Undefined if the two are not of one history. */
export function mergeMemberships(own: Membership, other: Membership): Membership | undefined {
  if (hasEpoch(own, epochOf(other))) return own;
  if (!hasEpoch(other, epochOf(own))) return undefined;
  return lineageOf(other).handovers.slice(epochNumberOf(own)).reduce(membershipAfter, own);
}

/** For a transport alone: the same cluster, with just these servers to link to. */
export function withOnly(membership: Membership, servers: readonly ServerMember[]): Membership {
  const distinct = servers.filter(({ signingKey }, i) => serverIndexOf({ servers }, signingKey) === i);
  return { ...membership, servers: distinct, brokers: [], lineage: lineageOf(membership) };
}
