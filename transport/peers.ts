import { invariant } from '../protocol/errors.js';
import { LIMITS } from '../protocol/limits.js';
import { epochNumberOf, type Membership } from '../protocol/membership.js';
import type { Peer } from './ports.js';

/** Covers the links and everything that travels on them. */
export const PROTOCOL_VERSION = 2;
/** Its handshakes have the same form, but it knows nothing of changes. */
export const FIRST_VERSION = 1;

export function isKnownVersion(version: number): boolean {
  return version >= FIRST_VERSION && version <= PROTOCOL_VERSION;
}

/** Whether a node of this cluster lets in a caller that speaks this version. */
export function servesVersion(membership: Membership, version: number): boolean {
  return version === PROTOCOL_VERSION || (version === FIRST_VERSION && epochNumberOf(membership) === 0);
}

/** Undefined for a guest. */
export function memberOf({ servers, brokers }: Membership, signingKey: Buffer): Peer | undefined {
  const index = [...servers, ...brokers].findIndex((member) => member.signingKey.equals(signingKey));
  return index < 0 ? undefined : index;
}

export function checkFrameSize(bytes: Buffer): void {
  invariant(bytes.length <= LIMITS.frameBytes, 'a frame fits its limit');
}

export function checkClientMessageSize(bytes: Buffer): void {
  invariant(bytes.length <= LIMITS.clientMessageBytes, 'a message between client and broker fits its limit');
}
